"""`python -m api.language` lists what lacks its Spanish; with `--add` it also gives each an empty entry in es.po."""

import sys

from babel.messages.pofile import read_po, write_po

from api.language.catalogue import CATALOGUE, spanish
from api.language.extraction import Key, wanted


def untranslated() -> dict[Key, str]:
    return {(context, key): file for (context, key), file in wanted().items() if key not in spanish()[context]}


def add_entries(translations: dict[Key, str]) -> None:
    """No entry is ever removed: books of an earlier release still hold its messages."""
    with CATALOGUE.open("rb") as file:
        catalogue = read_po(file)
    for (context, key), translation in translations.items():
        entry = catalogue.get(key, context or None) or catalogue.add(key, context=context or None)
        entry.string = translation
    for entry in catalogue:
        entry.flags.clear()  # Babel takes "5% of" for a format
    with CATALOGUE.open("wb") as file:
        write_po(file, catalogue, width=0, sort_output=True)


if __name__ == "__main__":
    missing = untranslated()
    for (context, key), file in missing.items():
        print(f"{file}: {context or 'message'}: {key}")
    if "--add" in sys.argv:
        add_entries(dict.fromkeys(missing, ""))
    print(f"{len(missing):,} untranslated.")
    sys.exit(1 if missing else 0)
