"""The settlement bank's statements, and their reconciliation with the books."""
