"""All that a step may use: its context, and the means to declare it."""
