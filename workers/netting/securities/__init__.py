"""The securities cycle (compensación y liquidación de valores), and the settlement of awards."""
