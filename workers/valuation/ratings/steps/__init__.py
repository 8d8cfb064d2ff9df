"""What loads from the books, calls the rules and saves."""
