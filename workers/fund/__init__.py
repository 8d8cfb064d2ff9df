"""The settlement fund (Fondo de Liquidación) and the guarantee fund (FOGABONA)."""
