"""Currency settlement (Reglamento Interno de CAVALI, Cap. VII, Sub Capítulo III)."""
