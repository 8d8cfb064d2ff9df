"""Lot trading (BVL, Negociación de Valores en Unidades de Negociación Mayores a Uno)."""
