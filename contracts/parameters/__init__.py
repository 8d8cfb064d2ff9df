"""Dated parameters: each number of a rule, the day from which it applies, and its article.

The TOML files beside this module declare them. A table `[service.name]` has `about`, `article` and `value`. It may
have `markets = { CR = ... }` for a market that differs, `changes = [{ from = DATE, value = ... }]`, and the bounds
`least`, `most` or `choices` that an override must respect. Numbers are not negative unless `least` says so.
"""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, time
from decimal import Decimal, InvalidOperation
from difflib import get_close_matches
from functools import cache
from importlib.resources import files
from typing import Any

from contracts.errors import UsageError

Dated = list[tuple[date | None, Any]]


@dataclass(frozen=True)
class Setting:
    """A parameter's value on one day."""

    name: str
    value: Any
    since: date | None
    article: str
    overridden: bool


@dataclass(frozen=True)
class Parameter:
    name: str
    about: str
    article: str
    declared: Mapping[str, Any]

    def on(self, day: date, market: str, overrides: Dated) -> Setting:
        built_in = [(None, self.declared.get("markets", {}).get(market, self.declared["value"]))]
        built_in += [(change["from"], change["value"]) for change in self.declared.get("changes", ())]
        for dated, overridden in ((overrides, True), (built_in, False)):
            if begun := [(since, value) for since, value in dated if (since or date.min) <= day]:
                since, value = max(reversed(begun), key=lambda entry: entry[0] or date.min)
                return Setting(self.name, value, since, self.article, overridden)
        raise AssertionError("a built-in value has no first day")

    def read_override(self, given: Any) -> Dated:
        """A value, or one or more `{ from = DATE, value = ... }`."""
        entries = given if isinstance(given, list) and given else [given]
        if not all(isinstance(entry, dict) and set(entry) == {"from", "value"} for entry in entries):
            return [(None, self._checked(given))]
        try:
            return [(date.fromisoformat(str(entry["from"])), self._checked(entry["value"])) for entry in entries]
        except ValueError:
            raise UsageError(f"parameter {self.name}: `from` must be a date such as 2025-03-14") from None

    def _checked(self, given: Any) -> Any:
        example = self.declared["value"]
        try:
            value = _like(example, given)
        except (ValueError, InvalidOperation):
            raise UsageError(f"parameter {self.name}: {given!r} is not a value like {example}") from None
        if value not in self.declared.get("choices", [value]):
            raise UsageError(f"parameter {self.name} must be one of {', '.join(map(str, self.declared['choices']))}")
        if isinstance(value, int | Decimal):
            least, most = self.declared.get("least", 0), self.declared.get("most", 10**15)
            if not least <= value <= most:
                raise UsageError(f"parameter {self.name} must be from {least} to {most}, not {value}")
        return value


def _like(example: Any, given: Any) -> Any:
    """`given` in the type of `example`. Text is accepted for any scalar, as the books and the command line hold it."""
    if isinstance(example, dict) and isinstance(given, dict):
        other = next(iter(example.values()), None)
        return example | {key: _like(example.get(key, other), value) for key, value in given.items()}
    if isinstance(example, list) and isinstance(given, list):
        return [_like(example[0] if example else None, value) for value in given]
    if example is None:
        return given
    if isinstance(example, dict | list) or isinstance(given, dict | list):
        raise ValueError(given)
    text = str(given)
    if isinstance(example, bool):
        return bool(("false", "true").index(text.lower()))
    if isinstance(example, date | time):
        return type(example).fromisoformat(text)
    value = type(example)(text)
    if isinstance(value, Decimal) and not value.is_finite():
        raise ValueError(given)
    return value


@cache
def all_parameters() -> dict[str, Parameter]:
    found = {}
    for file in sorted(files(__name__).iterdir(), key=lambda file: file.name):
        if file.name.endswith(".toml"):
            for service, table in tomllib.loads(file.read_text(encoding="utf-8"), parse_float=Decimal).items():
                for short, declared in table.items():
                    name = f"{service}.{short}"
                    found[name] = Parameter(name, declared["about"], declared["article"], declared)
    return found


def parameter_named(name: str) -> Parameter:
    parameters = all_parameters()
    if name not in parameters:
        near = get_close_matches(name, parameters, 1)
        raise UsageError(f"there is no parameter named {name!r}" + (f"; did you mean {near[0]}?" if near else ""))
    return parameters[name]


def shown(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {shown(each)}" for key, each in value.items()) + "}"
    return "[" + ", ".join(map(shown, value)) + "]" if isinstance(value, list) else str(value)
