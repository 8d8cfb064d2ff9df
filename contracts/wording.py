"""Counts in sentences."""

from collections.abc import Iterable


def plural(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def some_of(codes: Iterable[str], most: int = 5) -> str:
    """The first few codes in order, and how many more there are."""
    listed = sorted(set(codes))
    named = ", ".join(listed[:most])
    return f"{named} and {len(listed) - most:,} more" if len(listed) > most else named
