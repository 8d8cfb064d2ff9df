"""Recovers a message's key and arguments from its English text, and renders them in Spanish.

An argument may be a message itself, and sentences may follow each other. Of all the ways to read a text, the one
that leaves the fewest English letters unexplained is taken.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from functools import cache, lru_cache
from itertools import islice

from api.language.catalogue import HEADING, MESSAGE, PLACEHOLDER, VALUE, spanish

_WORD = re.compile(r"(?<![^\s(])[A-Za-z][a-z_'-]*[a-z](?=[.,;:)]*(?:\s|$))")  # not a code, a figure or a file's name
_QUOTED = re.compile(r"'[^']*'|\"[^\"]*\"|`[^`]*`")
_DATE = re.compile(r"(?<![^\s(])\d{4}-\d\d-\d\d(?=[.,;:)]*(?:\s|$))")
# Alike in both languages.
_JOINS = ("{0}  {1}", "{0}\n{1}", "{0}; {1}", "{0}: {1}", "{0}, {1}", "{0} = {1}", "{0} + {1}", "{0} ({1})", "{0}.")
_NAMES = re.compile(r"([\w./-]+: )?\w+(, \w+)+")
_BREAK = re.compile(r"[.;:] |  |\n")
_HOUR_AND_DAY = re.compile(r"(\d\d:\d\d) on (\d{4}-\d\d-\d\d)")
_SPACED = "{0} {1}"
_LONGEST, _DEEPEST, _MOST_WAYS, _MOST_PARTS = 1500, 20, 12, 600
_TELLING_LETTERS = 10  # a template with so many is trusted whatever its arguments hold


@dataclass(frozen=True)
class Message:
    text: str
    key: str | None = None  # None for a text that is no message: a code, a figure, or somebody's own words
    spanish: str = ""  # the key's translation
    arguments: tuple["Message", ...] = ()
    unexplained: int = 0  # letters of English words that no key accounts for

    def given(self) -> Iterator[str]:
        """All that was filled into its templates."""
        if self.key is None:
            yield self.text
        for argument in self.arguments:
            yield from argument.given()


@dataclass(frozen=True)
class _Template:
    key: str
    spanish: str
    literals: tuple[str, ...]  # what stands around its arguments
    letters: int


def _template(key: str, translation: str) -> _Template:
    literals = tuple(re.split(r"\{\d+\}", key))
    return _Template(key, translation, literals, len(re.findall("[A-Za-z]", "".join(literals))))


@cache
def _templates_by_word() -> dict[str, list[_Template]]:
    """Each template under its longest word, so that a text is tried against few."""
    index = defaultdict(list)
    for key, translation in spanish()[MESSAGE].items():
        if PLACEHOLDER.search(key):
            word = max(re.findall("[A-Za-z]+", key), key=len, default="")
            index[word].append(_template(key, translation))
    return dict(index)


def _fillings(literals: tuple[str, ...], text: str) -> Iterator[tuple[str, ...]]:
    """Each set of arguments that makes the text when it is put between the literals."""
    first, *rest = literals
    if not text.startswith(first):
        return
    text = text.removeprefix(first)
    if len(rest) == 1:
        if text.endswith(rest[0]):
            yield (text.removesuffix(rest[0]),)
        return
    for found in islice(re.finditer(re.escape(rest[0]), text), _MOST_WAYS):
        for later in _fillings(tuple(rest), text[found.start() :]):
            yield text[: found.start()], *later


def _fits(template: _Template, text: str) -> bool:
    place = 0
    for literal in template.literals:
        place = text.find(literal, place)
        if place < 0:
            return False
        place += len(literal)
    return text.startswith(template.literals[0]) and text.endswith(template.literals[-1])


class _Reader:
    """Reads one text. Its effort is bounded, since users' own words come here too."""

    def __init__(self) -> None:
        self._known: dict[str, Message] = {}
        self._depth = 0

    def read(self, text: str) -> Message:
        for context in (MESSAGE, VALUE, HEADING):
            if text in spanish()[context]:
                return Message(text, text, spanish()[context][text])
        if text not in self._known:
            self._depth += 1
            self._known[text] = self._best(text)
            self._depth -= 1
        return self._known[text]

    def _best(self, text: str) -> Message:
        letters = 0 if _QUOTED.fullmatch(text) else sum(map(len, _WORD.findall(text)))
        best = Message(text, unexplained=letters)
        is_too_much = len(text) > _LONGEST or self._depth > _DEEPEST or len(self._known) > _MOST_PARTS
        for reading in self._readings(text) if letters and not is_too_much else ():
            if reading.unexplained < best.unexplained:
                best = reading
            if not best.unexplained or len(self._known) > 2 * _MOST_PARTS:
                break
        return best

    def _filled(self, text: str, key: str, translation: str, arguments: tuple[str, ...]) -> Message:
        read = tuple(map(self.read, arguments))
        verbatim = {int(number) for number, is_code in PLACEHOLDER.findall(translation) if is_code}
        unexplained = sum(each.unexplained for number, each in enumerate(read) if number not in verbatim)
        return Message(text, key, translation, read, unexplained)

    def _joined(self, text: str, join: str, *arguments: str) -> Message:
        return self._filled(text, join, join, arguments)

    def _readings(self, text: str) -> Iterator[Message]:
        """The likeliest first."""
        if moment := _HOUR_AND_DAY.fullmatch(text):
            yield self._filled(text, "{0} on {1}", "{1} a las {0}", moment.groups())
        index = _templates_by_word()
        candidates = [each for word in set(re.findall("[A-Za-z]+", text)) for each in index.get(word, ())]
        fitting = [each for each in candidates if _fits(each, text)]
        unlikely = []  # a first argument that holds a break has probably swallowed the text before the message
        for template in sorted(fitting, key=lambda each: (-each.letters, each.key.startswith("{"), each.key)):
            for arguments in islice(_fillings(template.literals, text), _MOST_WAYS):
                reading = self._filled(text, template.key, template.spanish, arguments)
                if template.letters < min(reading.unexplained, _TELLING_LETTERS):
                    continue
                if template.key.startswith("{0} ") and _BREAK.search(arguments[0]):
                    unlikely.append(reading)
                else:
                    yield reading
        yield from self._in_parts(text)
        yield from unlikely

    def _in_parts(self, text: str) -> Iterator[Message]:
        bare = text.strip()
        if bare != text:
            yield self._joined(text, text.replace(bare, "{0}"), bare)
        for stop in islice(re.finditer(r"(?<=\.) (?=\S)", text), _MOST_WAYS):
            yield self._joined(text, _SPACED, text[: stop.start()], text[stop.end() :])
        for join in _JOINS:
            for arguments in islice(_fillings(_template(join, join).literals, text), _MOST_WAYS):
                reading = self._joined(text, join, *arguments)
                is_half_a_list_of_names = reading.unexplained and _NAMES.fullmatch(text)
                if not is_half_a_list_of_names:
                    yield reading
        is_one_word_and_figures = " " in bare and len(_WORD.findall(text)) == 1  # such as "paid PEN 5.00"
        for first, _, last in (text.partition(" "), text.rpartition(" ")) if is_one_word_and_figures else ():
            if _WORD.fullmatch(first) or _WORD.fullmatch(last):
                yield self._joined(text, _SPACED, first, last)
        if re.match("[A-Z][a-z]", text):  # a phrase that was given a capital to open a sentence
            lower = self.read(text[0].lower() + text[1:])
            if lower.key and not lower.spanish.startswith("{"):
                opened = lower.spanish[0].upper() + lower.spanish[1:]
                yield Message(text, lower.key, opened, lower.arguments, lower.unexplained)


@lru_cache(maxsize=20_000)
def recover(text: str) -> Message:
    return _Reader().read(text)


def render(message: Message) -> str:
    def argument(placeholder: re.Match[str]) -> str:
        number, is_code = placeholder.groups()
        given = message.arguments[int(number)]
        if is_code or _QUOTED.fullmatch(given.text):
            return given.text
        return render(given) if given.key else _DATE.sub(lambda found: spanish_date(found[0]), given.text)

    return PLACEHOLDER.sub(argument, message.spanish) if message.key else message.text


def in_spanish(text: str) -> str:
    return spanish_date(text) if _DATE.fullmatch(text) else render(recover(text))


@lru_cache(maxsize=4096)
def spanish_date(iso: str) -> str:
    """05/09/2025, as both countries write it."""
    from babel.dates import format_date

    try:
        return format_date(date.fromisoformat(iso), "dd/MM/y", locale="es")
    except ValueError:
        return iso
