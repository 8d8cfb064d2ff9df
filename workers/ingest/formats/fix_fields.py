"""One FIX 4.4 TradeCaptureReport's fields, by tag and by side, and those that make it something we cannot settle."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from decimal import Decimal

from workers.ingest.formats.fix_framing import Fields
from workers.ingest.formats.table import shown

NAMES = {
    **{12: "Commission", 15: "Currency", 22: "SecurityIDSource", 31: "LastPx", 32: "LastQty", 39: "OrdStatus"},
    **{48: "SecurityID", 55: "Symbol", 60: "TransactTime", 63: "SettlType", 64: "SettlDate", 65: "SymbolSfx"},
    **{75: "TradeDate", 81: "ProcessCode", 118: "NetMoney", 119: "SettlCurrAmt", 120: "SettlCurrency"},
    **{137: "MiscFeeAmt", 150: "ExecType", 155: "SettlCurrFxRate", 159: "AccruedInterestAmt", 167: "SecurityType"},
    **{195: "LastForwardPoints", 201: "PutOrCall", 202: "StrikePrice", 226: "RepurchaseTerm", 227: "RepurchaseRate"},
    **{228: "Factor", 231: "ContractMultiplier", 232: "NoStipulations", 237: "TotalTakedown", 238: "Concession"},
    **{381: "GrossTradeAmt", 423: "PriceType", 442: "MultiLegReportingType", 487: "TradeReportTransType"},
    **{520: "ContAmtValue", 552: "NoSides", 555: "NoLegs", 571: "TradeReportID", 572: "TradeReportRefID"},
    **{573: "MatchStatus", 577: "ClearingInstruction", 711: "NoUnderlyings", 736: "AllocSettlCurrency"},
    **{738: "InterestAtMaturity", 752: "SideMultiLegReportingType", 753: "NoPosAmt", 759: "Nested2PartyRole"},
    **{788: "TerminationType", 818: "SecondaryTradeReportID", 828: "TrdType", 854: "QtyType", 855: "SecondaryTrdType"},
    **{856: "TradeReportType", 880: "TrdMatchID", 881: "SecondaryTradeReportRefID", 898: "MarginRatio"},
    **{917: "EndDate", 919: "DeliveryType", 920: "EndAccruedInterestAmt", 921: "StartCash", 922: "EndCash"},
}
CHARGES = (12, 137, 237, 238, 520)  # between a firm and its client, so they are not settled here
_SIDE, _PARTY, _ROLE, _ALTERNATIVE_ID, _ALTERNATIVE_SOURCE = 54, 448, 452, 455, 456
_OF_EACH_SIDE = frozenset({118, 119, *CHARGES})
_MAY_REPEAT = frozenset({81, 577, 736, 752, 759})
_ROLES_READ = frozenset({"1", "4", "14", "17", "18"})
NUMBER = re.compile(r"-?(?:[0-9]{1,30}\.?[0-9]{0,30}|\.[0-9]{1,30})")


class Unreadable(Exception):
    """Why a message is no trade."""


def named(tag: int) -> str:
    return f"{NAMES[tag]} ({tag})"


def _one_of(values: str) -> Callable[[str], bool]:
    return frozenset(values.split()).__contains__


def _none_of(values: str) -> Callable[[str], bool]:
    return lambda value: value not in values.split()


def _equals(number: int) -> Callable[[str], bool]:
    return lambda value: bool(NUMBER.fullmatch(value)) and Decimal(value) == number


def _never(value: str) -> bool:
    return False


_NOT_OUTRIGHT = "only outright trades in securities are taken, and not repos, loans, forwards or derivatives"
_ONE_SECURITY = "only a trade in one security is taken; report each leg by itself"
_PLAIN_TRADE = (_one_of("0 1 4 5 6 7 8 9 10"), "a transfer or an exchange for physical is no trade to settle")
_UNSCALED = "the amount must be the quantity times the price"
# For each field that can change who owes what: which values leave a plain trade, and why the others are refused.
_LIMITS: dict[int, tuple[Callable[[str], bool], str]] = {
    39: (_none_of("8"), "its order was rejected"),
    423: (_one_of("1 2"), "a price must be per unit, or a percentage of face value"),
    854: (_one_of("0"), "a quantity must be in units, and not in contracts"),
    231: (_equals(1), _UNSCALED),
    228: (_equals(1), _UNSCALED),
    828: _PLAIN_TRADE,
    855: _PLAIN_TRADE,
    167: (_none_of("FUT OPT FOR MLEG REPO FORWARD BUYSELL SECLOAN SECPLEDGE"), _NOT_OUTRIGHT),
    **dict.fromkeys((201, 788, 917), (_never, _NOT_OUTRIGHT)),
    **dict.fromkeys((195, 202, 226, 227, 711, 738, 898, 920, 921, 922), (_equals(0), _NOT_OUTRIGHT)),
    555: (_equals(0), _ONE_SECURITY),
    442: (_one_of("1 2"), _ONE_SECURITY),
    752: (_one_of("1 2"), _ONE_SECURITY),
    919: (_one_of("0"), "trades settle by delivery against payment"),
    577: (_one_of("0 5 6 9 12 13"), "every trade that is taken is netted multilaterally"),
    81: (_one_of("0 1 6"), "a step-in or step-out changes who settles; report the trade with the firm that does"),
    759: (_none_of("4 14"), "an allocation may not name another clearing firm; report each part as a trade"),
    155: (_equals(1), "a trade settles in the currency of its price"),
    232: (_equals(0), "stipulations cannot be honoured"),
    753: (_equals(0), "only the trade's own amount is settled"),
}


@dataclass
class Side:
    code: str
    parties: dict[str, str] = field(default_factory=dict)  # by role
    values: dict[int, str] = field(default_factory=dict)  # the amounts that may differ from the other side's


class ReportFields:
    def __init__(self, fields: Fields) -> None:
        self.sides: list[Side] = []
        self.alternative_ids: dict[str, str] = {}  # of the security, by their source
        self.has_charges = False
        self.allocation_currencies: set[str] = set()
        self._values: dict[int, str] = {}
        party = alternative = ""
        for tag, value in fields:
            if tag in _LIMITS and value:
                _check(tag, value)
            if tag == _SIDE:
                self.sides.append(Side(value))
            elif tag == _PARTY:
                party = value
            elif tag == _ROLE and self.sides and party:
                if self.sides[-1].parties.setdefault(value, party) != party and value in _ROLES_READ:
                    raise Unreadable(f"one side names two firms with PartyRole (452) {value}")
                party = ""
            elif tag == _ALTERNATIVE_ID:
                alternative = value
            elif tag == _ALTERNATIVE_SOURCE:
                self.alternative_ids[value] = alternative
            elif tag == 736:
                self.allocation_currencies.add(value)
            elif tag in _OF_EACH_SIDE and self.sides:
                self._add_to_side(tag, value)
            elif tag in NAMES and tag not in _MAY_REPEAT and not _same(self._values.setdefault(tag, value), value, tag):
                raise Unreadable(f"{named(tag)} is given twice, with different values")

    def _add_to_side(self, tag: int, value: str) -> None:
        if tag not in CHARGES or not _equals(0)(value):
            self.sides[-1].values[tag] = value
            self.has_charges = self.has_charges or tag in CHARGES

    def get(self, tag: int) -> str | None:
        return self._values.get(tag) or None

    def required(self, tag: int) -> str:
        if (value := self.get(tag)) is None:
            raise Unreadable(f"it has no {named(tag)}")
        return value


def _check(tag: int, value: str) -> None:
    is_plain, reason = _LIMITS[tag]
    if not is_plain(value):
        raise Unreadable(f"{named(tag)} is {shown(value)}: {reason}")


def _same(one: str, other: str, tag: int) -> bool:
    """The two sides may write one amount as 985 and 985.00."""
    if one == other:
        return True
    are_amounts = tag in (159, 381) and NUMBER.fullmatch(one) and NUMBER.fullmatch(other)
    return bool(are_amounts) and Decimal(one) == Decimal(other)


def shaped(tag: int, value: str, shape: re.Pattern[str]) -> re.Match[str]:
    if not (found := shape.fullmatch(value)):
        raise Unreadable(f"{named(tag)} is {shown(value)}, which is not how FIX writes it")
    return found
