"""The Spanish catalogue: messages by their English template, and headings and values by their name."""

import re
from functools import cache
from pathlib import Path

CATALOGUE = Path(__file__).with_name("es.po")
MESSAGE, HEADING, VALUE = "", "heading", "value"  # the entries' contexts
# In a translation, {0:code} keeps the argument as it was written: the names of columns to be typed, say.
PLACEHOLDER = re.compile(r"\{(\d+)(:code)?\}")


@cache
def spanish() -> dict[str, dict[str, str]]:
    """By context, then by key. An entry that is not translated yet is left out."""
    from babel.messages.pofile import read_po  # English never pays for the import

    entries: dict[str, dict[str, str]] = {MESSAGE: {}, HEADING: {}, VALUE: {}}
    with CATALOGUE.open("rb") as file:
        for entry in read_po(file):
            if entry.id and entry.string:
                entries[entry.context or MESSAGE][str(entry.id)] = str(entry.string)
    return entries
