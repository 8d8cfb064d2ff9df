"""Sovereign bonds, from announcement to redemption."""
