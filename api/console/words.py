"""The console in Spanish. Its English text is the key; a phrase that has no entry is shown in English."""

import re
import tomllib
from functools import cache
from importlib.resources import files

LANGUAGES = ("es", "en")
_ENGLISH = {"fx": "currencies", "auction": "auctions"}


@cache
def spanish() -> dict[str, dict[str, str]]:
    return tomllib.loads(files(__package__).joinpath("spanish.toml").read_text(encoding="utf-8"))


def phrase(language: str, text: str) -> str:
    return spanish()["phrases"].get(text, text) if language == "es" else text


def term(language: str, name: str) -> str:
    """The name of a column, a service or a state, as a heading."""
    shown = (spanish()["terms"] if language == "es" else _ENGLISH).get(name, name).replace("_", " ")
    shown = re.sub(r"\b(fx|rlt|isin)\b", lambda initials: initials[0].upper(), shown)
    return shown[:1].upper() + shown[1:]
