"""What `cuadre.toml` says: the market, its calendar, other systems' layouts and parameter overrides."""

import tomllib
from datetime import date, datetime
from decimal import Decimal
from fnmatch import fnmatch
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import BaseModel, ConfigDict, ValidationError, field_validator, model_validator

from contracts.calendar import WEEKDAYS, Calendar
from contracts.errors import UsageError
from contracts.kinds import kind_named
from contracts.money import currencies
from contracts.parameters import Setting, parameter_named

MARKETS: dict[str, dict[str, Any]] = {
    "PE": {"currency": "PEN", "timezone": "America/Lima", "holidays": "PE"},
    "CR": {"currency": "CRC", "timezone": "America/Costa_Rica", "holidays": "CR"},
}
FIXED = ("market", "currency", "timezone")  # stored rows would change their meaning with these
_IN_ORDER = ("securities.cut_off", "cavali.second_cut_off")


class Feed(BaseModel):
    """How to read the files whose names match `files`."""

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)

    files: str = "*"
    kind: str | None = None
    columns: dict[str, str] = {}  # our column: their header
    constants: dict[str, str] = {}  # our column: its value where the file has none
    from_name: dict[str, str] = {}  # our date column: where the file's name has it, such as "%d.%m.%Y"
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None

    @field_validator("constants", mode="before")
    @classmethod
    def _as_text(cls, given: Any) -> Any:
        return {name: str(value) for name, value in given.items()} if isinstance(given, dict) else given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.kind is not None:
            known = [column.name for column in kind_named(self.kind).columns]
            if unknown := sorted({*self.columns, *self.constants, *self.from_name} - set(known)):
                raise ValueError(f"{self.kind} has no column {unknown[0]!r}; its columns are {', '.join(known)}")
        if self.separator is not None and len(self.separator.encode()) != 1:
            raise ValueError("a separator is one plain character")
        try:
            "a".encode(self.encoding or "utf-8")
        except LookupError:
            raise ValueError(f"there is no encoding named {self.encoding!r}") from None
        return self


class Configuration(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    market: Literal["PE", "CR"]
    currency: str
    timezone: str
    weekend: list[str] = ["sat", "sun"]
    holidays: str | list[date]
    extra_holidays: list[date] = []
    procedure: Literal["plain", "cavali"] = "plain"  # of the securities cycle
    withdrawal: Literal["rule", "optimal"] = "rule"
    language: Literal["en", "es"] = "en"  # of what is shown; the books hold English
    unlisted_codes: Literal["learn", "reject"] = "learn"  # participants and instruments that no reference file lists
    feeds: list[Feed] = []
    parameters: dict[str, Any] = {}

    @classmethod
    def of(cls, given: dict[str, Any], source: str = "cuadre.toml") -> Self:
        """The built-in market with the given keys over it."""
        market = str(given.get("market", "PE")).upper()
        if market not in MARKETS:
            raise UsageError(f'{source}: market must be "PE" or "CR"; for another, set currency, timezone and holidays')
        try:
            return cls.model_validate(MARKETS[market] | given | {"market": market})
        except ValidationError as error:
            first = error.errors()[0]
            where = ".".join(str(part + 1 if isinstance(part, int) else part) for part in first["loc"])
            cause = "there is no such setting" if first["type"] == "extra_forbidden" else first["msg"]
            raise UsageError(f"{source}: {where}: {cause.removeprefix('Value error, ')}") from None
        except UsageError as error:
            raise UsageError(f"{source}: {error}") from None

    def updated(self, given: dict[str, Any], source: str = "cuadre.toml") -> Self:
        """These settings with a later file's over them. Feeds and parameters that it does not name are kept."""
        kept = self.model_dump(mode="json")
        new = self.of(kept | given, source)
        for key in FIXED:
            if getattr(new, key) != kept[key]:
                raise UsageError(f"{source}: these books have {key} {kept[key]}; use another --home for another market")
        feeds = new.feeds + [feed for feed in self.feeds if feed.files not in {each.files for each in new.feeds}]
        return self.of(new.model_dump(mode="json") | {"feeds": feeds, "parameters": self.parameters | new.parameters})

    @field_validator("currency")
    @classmethod
    def _currency(cls, code: str) -> str:
        if code.upper() not in currencies():
            raise ValueError(f"{code!r} is not an ISO 4217 code")
        return code.upper()

    @field_validator("timezone")
    @classmethod
    def _timezone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f"{name!r} is not a time zone such as America/Lima") from None
        return name

    @field_validator("weekend")
    @classmethod
    def _weekend(cls, days: list[str]) -> list[str]:
        days = [day.lower()[:3] for day in days]
        if not set(days) < set(WEEKDAYS):
            raise ValueError(f"name some, not all, of {', '.join(WEEKDAYS)}")
        return days

    @field_validator("holidays")
    @classmethod
    def _country(cls, given: str | list[date]) -> str | list[date]:
        if isinstance(given, str) and given not in MARKETS:
            try:
                Calendar((), given).is_business_day(date(2025, 1, 1))
            except NotImplementedError:
                raise ValueError(f"no holidays are known for {given!r}; give a country code or dates") from None
        return given

    @field_validator("parameters")
    @classmethod
    def _parameters(cls, given: dict[str, Any]) -> dict[str, Any]:
        flat: dict[str, Any] = {}
        for name, value in given.items():
            nested = "." not in name and isinstance(value, dict)
            flat |= {f"{name}.{short}": each for short, each in value.items()} if nested else {name: value}
        for name, value in flat.items():
            parameter_named(name).read_override(value)
        return flat

    @model_validator(mode="after")
    def _processes_in_order(self) -> Self:
        if self.procedure == "cavali":
            given = (
                parameter_named(name).read_override(self.parameters[name])
                for name in _IN_ORDER
                if name in self.parameters
            )
            for day in {date.min, *(since or date.min for dated in given for since, _ in dated)}:
                for earlier, later in pairwise(_IN_ORDER):
                    if self.setting(later, day).value <= self.setting(earlier, day).value:
                        raise UsageError(f"parameter {later} must be later than {earlier}")
        return self

    @cached_property
    def calendar(self) -> Calendar:
        if isinstance(self.holidays, str):
            return Calendar(self.weekend, self.holidays, self.extra_holidays)
        return Calendar(self.weekend, None, [*self.holidays, *self.extra_holidays])

    def setting(self, name: str, day: date) -> Setting:
        parameter = parameter_named(name)
        overrides = parameter.read_override(self.parameters[name]) if name in self.parameters else []
        return parameter.on(day, self.market, overrides)

    def feed_for(self, file_name: str) -> Feed:
        return next((feed for feed in self.feeds if fnmatch(file_name.lower(), feed.files.lower())), Feed())

    def present(self) -> datetime:
        """The wall clock, in market time."""
        return datetime.now(ZoneInfo(self.timezone)).replace(tzinfo=None)


def parse_toml(content: bytes, source: str) -> dict[str, Any]:
    try:
        return tomllib.loads(content.decode("utf-8-sig"), parse_float=Decimal)
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise UsageError(f"{source} is not valid TOML in UTF-8: {error}") from None
