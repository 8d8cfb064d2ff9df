"""Explains, verifies and rehearses by running recorded steps again without committing them."""
