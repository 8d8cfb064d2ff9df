"""Grades from ratings (BNV, Reglas, Título Segundo, Cap. 1, Sección 6)."""
