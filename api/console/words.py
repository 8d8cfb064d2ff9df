"""The console's words by language. `api.language` does the work."""

from api.language import LANGUAGES, heading, say
from api.language.catalogue import HEADING, MESSAGE
from api.language.catalogue import spanish as catalogue

__all__ = ["LANGUAGES", "phrase", "spanish", "term"]


def spanish() -> dict[str, dict[str, str]]:
    return {"phrases": catalogue()[MESSAGE], "terms": catalogue()[HEADING]}


def phrase(language: str, text: str) -> str:
    return say(text, language)


def term(language: str, name: str) -> str:
    return heading(name, language)
