"""Base and adjusted prices (BNV, Reglas, Título Segundo, Cap. 1, Sección 2)."""
