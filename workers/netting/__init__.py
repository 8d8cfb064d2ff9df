"""Nets and settles securities and currency trades."""
