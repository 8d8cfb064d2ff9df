"""Auctions of sovereign bonds (subastas; Reglamento de Bonos Soberanos, 2 and 3)."""
