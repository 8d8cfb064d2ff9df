"""The console in Spanish. Its English text is the key; a phrase that has no entry is shown in English."""

import tomllib
from functools import cache
from importlib.resources import files

LANGUAGES = ("es", "en")


@cache
def spanish() -> dict[str, dict[str, str]]:
    return tomllib.loads(files(__package__).joinpath("spanish.toml").read_text(encoding="utf-8"))


def phrase(language: str, text: str) -> str:
    return spanish()["phrases"].get(text, text) if language == "es" else text


def term(language: str, name: str) -> str:
    """The name of a column, a service or a state, as a heading."""
    shown = (spanish()["terms"].get(name, name) if language == "es" else name).replace("_", " ")
    return shown[:1].upper() + shown[1:]
