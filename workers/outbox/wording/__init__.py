"""Puts stored lines into XML. It reads nothing else, and what it gives for a `Wording` never changes.

To say something differently, add a wording and leave the earlier ones as they are. `law.py` checks that.
"""
