"""Guarantees, margin calls and the trust (BNV, Reglas, Título Segundo, Cap. 1, Sección 4, 5 and 7 to 11)."""
