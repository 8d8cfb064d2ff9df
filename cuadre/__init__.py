"""cuadre for programs."""
