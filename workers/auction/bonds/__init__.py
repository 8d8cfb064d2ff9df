"""A sovereign bond from issue to redemption (Reglamento de Bonos Soberanos, 1 and 5)."""
