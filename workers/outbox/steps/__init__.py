"""What the outbox does as each step ends."""
