"""Shows text in the reader's language.

The books hold English, and the code writes plain English. A message's template is its key, as in gettext; the key and
the arguments are recovered from the text when it is shown, and rendered from the Babel catalogue `es.po`.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from api.language.catalogue import HEADING, VALUE, spanish
from api.language.messages import in_spanish

LANGUAGES = ("es", "en")
_ENGLISH_HEADINGS = {"fx": "currencies", "auction": "auctions"}
_ENGLISH_VALUES = {"true": "yes", "false": "no", "knock_on": "knock-on", "fx": "currencies"}


@dataclass
class Choice:
    """What decides the language of one command or request."""

    asked: str | None = None  # by --language, a cookie or Accept-Language
    setting: str | None = None  # of the books, once they are open


_OF_THE_PROCESS = Choice()
_OF_THE_REQUEST: ContextVar[Choice] = ContextVar("language")


def choice() -> Choice:
    return _OF_THE_REQUEST.get(_OF_THE_PROCESS)


def current() -> str:
    return choice().asked or choice().setting or "en"


@contextmanager
def speaking(asked: str | None) -> Iterator[None]:
    token = _OF_THE_REQUEST.set(Choice(asked))
    try:
        yield
    finally:
        _OF_THE_REQUEST.reset(token)


def preferred(accept_language: str) -> str | None:
    """The language of ours that an Accept-Language header ranks highest."""
    weights: dict[str, float] = {}
    for entry in accept_language.lower().split(","):
        parts = re.fullmatch(r"\s*([a-z]+)[\w-]*\s*(?:;\s*q\s*=\s*(\d(?:\.\d*)?)\s*)?", entry)
        name, weight = parts.groups() if parts else ("", None)
        if name in LANGUAGES:
            weights[name] = max(weights.get(name, 0), float(weight or 1))
    return max((name for name in weights if weights[name] > 0), key=weights.__getitem__, default=None)


def say(text: str, language: str | None = None) -> str:
    """A sentence or a label. One that the catalogue lacks stays in English."""
    return in_spanish(text) if (language or current()) == "es" else text


def heading(name: str, language: str | None = None) -> str:
    """The name of a column or a service, as a heading."""
    names = spanish()[HEADING] if (language or current()) == "es" else _ENGLISH_HEADINGS
    return as_label(names.get(name, name))


def value(code: str, language: str | None = None) -> str:
    """A state or a choice, such as `settled_gross`, as people read it."""
    if (language or current()) == "es":
        return as_label(spanish()[VALUE].get(code) or spanish()[HEADING].get(code, code))
    return as_label(_ENGLISH_VALUES.get(code, code))


def as_label(name: str) -> str:
    spaced = re.sub(r"\b(fx|rlt|isin)\b", lambda initials: initials[0].upper(), name.replace("_", " "))
    return spaced[:1].upper() + spaced[1:]
