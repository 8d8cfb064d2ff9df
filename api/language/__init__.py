"""Spanish and English."""
