"""FIX 4.4 trade capture reports (35=AE), as rows of trades."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import IO

from contracts.kinds.trading import TRADES
from workers.ingest.formats.fix_framing import Fields, messages
from workers.ingest.formats.table import Chunk, Row, Table, chunk_of, native, shown

_COLUMNS = [
    *("trade_id", "trade_date", "time", "instrument", "buyer", "seller"),
    *("quantity", "price", "currency", "settlement_date", "amount", "status"),
]
_CHUNK_ROWS = 50_000
_NAMES = {
    15: "Currency",
    31: "LastPx",
    32: "LastQty",
    35: "MsgType",
    55: "Symbol",
    60: "TransactTime",
    63: "SettlType",
    64: "SettlDate",
    75: "TradeDate",
    150: "ExecType",
    381: "GrossTradeAmt",
    487: "TradeReportTransType",
    552: "NoSides",
    571: "TradeReportID",
    572: "TradeReportRefID",
    856: "TradeReportType",
    880: "TrdMatchID",
}
_SIDE, _PARTY, _ROLE, _SECURITY_ID, _ACCRUED, _PRICE_TYPE = 54, 448, 452, 48, 159, 423
_BUYS, _SELLS = ("1", "3"), ("2", "4", "5", "6")
_OWN_ROLES, _CONTRA_ROLES = ("4", "1"), ("18", "17")  # the clearing firm, else the executing one
# For each field that says what a report does: the values for a new trade, and those for a cancellation.
_PURPOSES = {487: (("0",), ("1",)), 856: (("0", "2"), ("6", "7")), 150: (("0", "F"), ("4", "H"))}
_NUMBER = re.compile(r"-?(?:[0-9]+\.?[0-9]*|\.[0-9]+)")
_DATE = re.compile(r"([0-9]{4})([0-9]{2})([0-9]{2})")
_TIMESTAMP = re.compile(_DATE.pattern + r"-([0-9]{2}:[0-9]{2}:[0-9]{2}(?:\.[0-9]{1,6})?)[0-9]*")


class Unreadable(Exception):
    """Why a message is no trade."""


@dataclass
class _Side:
    code: str
    parties: dict[str, str] = field(default_factory=dict)  # by role

    def party(self, roles: tuple[str, ...]) -> str | None:
        return next((self.parties[role] for role in roles if role in self.parties), None)


class _Report:
    def __init__(self, fields: Fields) -> None:
        self.sides: list[_Side] = []
        self._values: dict[int, str] = {}
        party = ""
        for tag, value in fields:
            if tag == _SIDE:
                self.sides.append(_Side(value))
            elif tag == _PARTY:
                party = value
            elif tag == _ROLE and self.sides and party:
                self.sides[-1].parties.setdefault(value, party)
                party = ""
            elif self._values.setdefault(tag, value) != value and tag in _NAMES:
                raise Unreadable(f"{_NAMES[tag]} ({tag}) is given twice, with different values")

    def get(self, tag: int, required: bool = False) -> str | None:
        if not (value := self._values.get(tag)) and required:
            raise Unreadable(f"it has no {_NAMES[tag]} ({tag})")
        return value or None

    def shaped(self, tag: int, shape: re.Pattern[str], template: str, required: bool = False) -> str | None:
        if (value := self.get(tag, required)) is None:
            return None
        if not (found := shape.fullmatch(value)):
            raise Unreadable(f"{_NAMES[tag]} ({tag}) is {shown(value)}, which is not how FIX writes it")
        return template.format(value, *found.groups())

    def number(self, tag: int, required: bool = False) -> str | None:
        text = self.shaped(tag, _NUMBER, "{0}", required)
        return text and native(text.removesuffix("."))

    def cancels(self) -> bool:
        for tag, (new, cancelling) in _PURPOSES.items():
            if (value := self.get(tag)) not in (None, *new, *cancelling):
                raise Unreadable(
                    f"{_NAMES[tag]} ({tag}) is {shown(str(value))}: only new trades and cancellations are taken. "
                    "To amend a trade, cancel it and report it anew"
                )
        return any(self.get(tag) in cancelling for tag, (_, cancelling) in _PURPOSES.items())

    def parties(self) -> tuple[str, str]:
        """The buyer and the seller: from both sides, or from one and its contra firm."""
        if str(len(self.sides)) != str(self.get(552, required=True)).lstrip("0"):
            raise Unreadable(f"NoSides (552) does not count its {len(self.sides)} sides")
        found = []
        for name, own, other in (("buying", _BUYS, _SELLS), ("selling", _SELLS, _BUYS)):
            codes = [side.party(_OWN_ROLES) for side in self.sides if side.code in own]
            codes = codes or [side.party(_CONTRA_ROLES) for side in self.sides if side.code in other]
            if len(codes) != 1 or codes[0] is None or len(self.sides) > 2:
                raise Unreadable(f"it does not name one {name} firm, as PartyID (448) with PartyRole (452) 4 or 1")
            found.append(codes[0])
        return found[0], found[1]


def trade_cells(fields: Fields) -> list[str | None]:
    report = _Report(fields)
    cancels, (buyer, seller) = report.cancels(), report.parties()
    if len(report.sides) == 1:  # the other side's own report must come out as the same trade
        if (trade_id := report.get(880)) is None:
            raise Unreadable("it has one side and no TrdMatchID (880), so the other side's report would repeat it")
    else:
        trade_id = (report.get(572) if cancels else None) or report.get(571, required=True)
    settles = report.shaped(64, _DATE, "{1}-{2}-{3}")
    if settles is None and report.get(63) not in (None, "0"):
        raise Unreadable("its SettlType (63) is not the regular one, so it needs a SettlDate (64)")
    symbol = report.get(55) if report.get(55) != "[N/A]" else None
    with_interest = report.get(_ACCRUED) or report.get(_PRICE_TYPE) == "1"  # ours includes it, and theirs does not
    return [
        trade_id,
        report.shaped(75, _DATE, "{1}-{2}-{3}", required=True),
        report.shaped(60, _TIMESTAMP, "{1}-{2}-{3}T{4}Z"),
        symbol or report.get(_SECURITY_ID) or report.get(55, required=True),
        buyer,
        seller,
        report.number(32, required=True),
        report.number(31, required=True),
        report.get(15),
        settles,
        None if with_interest else report.number(381),
        "cancelled" if cancels else "active",
    ]


def fix_table(open_stream: Callable[[], IO[bytes]]) -> Table:
    def body(header_line: int, width: int) -> Iterator[Chunk]:
        rows: list[Row] = []
        errors: dict[int, str] = {}
        others = Counter[str]()
        for line, fields, error in messages(open_stream()):
            try:
                if error or fields[0][0] != 35:
                    raise Unreadable(error or "MsgType (35) is not its third field")
                if fields[0][1] != "AE":
                    others[fields[0][1][:2]] += 1
                    continue
                rows.append((line, trade_cells(fields)))
            except Unreadable as reason:
                rows.append((line, ["?"]))
                errors[line] = str(reason)
            if len(rows) == _CHUNK_ROWS:
                yield partial(chunk_of, rows, width, errors)
                rows, errors = [], {}
        if others:
            types = ", ".join(shown(each) for each in sorted(others)[:8])
            table.notes[:] = [f"{others.total():,} messages that are no trade capture reports were left out: {types}"]
        if rows:
            yield partial(chunk_of, rows, width, errors)

    table = Table("FIX 4.4", [(0, _COLUMNS)], body, kind=TRADES.name)
    return table
