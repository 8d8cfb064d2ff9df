"""From typed rows to the books."""
