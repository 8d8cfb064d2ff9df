"""Prices, ratings and margin calls."""
