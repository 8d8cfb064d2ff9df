"""The settlement fund (Fondo de Liquidación; Reglamento Interno de CAVALI, Cap. IX)."""
