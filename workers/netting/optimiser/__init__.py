"""The solver that both cycles use to lose the least value to a shortfall."""
