"""The HTTP door: routes, keys, limits and metrics."""
