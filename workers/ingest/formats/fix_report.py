"""What one TradeCaptureReport says of its trade, before other reports or the books are consulted."""

import re
from dataclasses import dataclass
from decimal import Decimal

from workers.ingest.formats.fix_fields import CHARGES, NUMBER, ReportFields, Side, Unreadable, named, shaped
from workers.ingest.formats.fix_framing import Fields
from workers.ingest.formats.table import shown

_BUYS, _SELLS = ("1", "3"), ("2", "4", "5", "6")
_EXECUTING, _CLEARING, _GIVE_UP, _CONTRA, _CONTRA_CLEARING = "1", "4", "14", "17", "18"
_ISIN = "4"
# For each field that says what a report does: the values for a new trade, and those for a cancellation.
_PURPOSES = {487: (("0",), ("1",)), 856: (("0", "2"), ("6", "7")), 150: (("0", "F"), ("4", "H"))}
_DATE = re.compile(r"([0-9]{4})([0-9]{2})([0-9]{2})")
_TIMESTAMP = re.compile(_DATE.pattern + r"-([0-9]{2}:[0-9]{2}:[0-9]{2}(?:\.[0-9]{1,6})?)[0-9]*")


@dataclass(slots=True)
class TradeReport:
    report_id: str | None
    secondary_id: str | None
    refers_to: str | None  # the id of an earlier report
    refers_to_secondary: str | None
    match_id: str | None
    cancels: bool
    trade_date: str
    time: str | None
    settlement_date: str | None
    symbol: str | None
    suffix: str | None
    security_id: str | None
    isin: str | None
    quantity: Decimal
    price: Decimal
    in_percent: bool | None  # nothing if the report does not say
    currency: str | None
    settlement_currencies: set[str]
    gross: Decimal | None
    accrued: Decimal | None
    nets: set[Decimal]  # what it says is to be paid in all
    has_charges: bool
    one_sided: bool = False
    buyer: str | None = None  # the firms that settle; nothing for a side known only by its broker
    seller: str | None = None
    contra_broker: str | None = None
    clears_through_another: bool = False  # whether the one side that it gives has a broker and a clearing firm


def read_report(fields: Fields) -> TradeReport:
    given = ReportFields(fields)
    cancels = _cancels(given)
    if given.get(573) not in (None, "0") and not cancels:
        raise Unreadable(f"MatchStatus (573) is {shown(given.required(573))}: a trade is taken only once it is matched")
    settles, at, symbol, price_type = given.get(64), given.get(60), given.get(55), given.get(423)
    if settles is None and given.get(63) not in (None, "0"):
        raise Unreadable("its SettlType (63) is not the regular one, so it needs a SettlDate (64)")
    if symbol in (None, "[N/A]") and given.get(48) is None:
        raise Unreadable("it has no Symbol (55) and no SecurityID (48)")
    may_be_an_isin = given.get(22) == _ISIN or (given.get(22) is None and len(given.get(48) or "") == 12)
    report = TradeReport(
        report_id=given.get(571),
        secondary_id=given.get(818),
        refers_to=given.get(572),
        refers_to_secondary=given.get(881),
        match_id=given.get(880),
        cancels=cancels,
        trade_date="-".join(shaped(75, given.required(75), _DATE).groups()),
        time=at and "{}-{}-{}T{}Z".format(*shaped(60, at, _TIMESTAMP).groups()),
        settlement_date=settles and "-".join(shaped(64, settles, _DATE).groups()),
        symbol=None if symbol == "[N/A]" else symbol,
        suffix=given.get(65),
        security_id=given.get(48),
        isin=given.get(48) if may_be_an_isin else given.alternative_ids.get(_ISIN),
        quantity=_number(32, given.required(32)),
        price=_number(31, given.required(31)),
        in_percent=None if price_type is None else price_type == "1",
        currency=given.get(15),
        settlement_currencies=set(filter(None, (given.get(120), *given.allocation_currencies))),
        gross=_optional_number(given, 381),
        accrued=_optional_number(given, 159),
        nets=_nets(given.sides),
        has_charges=given.has_charges,
    )
    _add_parties(report, given)
    return report


def _number(tag: int, text: str) -> Decimal:
    return Decimal(shaped(tag, text, NUMBER)[0])


def _optional_number(given: ReportFields, tag: int) -> Decimal | None:
    text = given.get(tag)
    return None if text is None else _number(tag, text)


def _nets(sides: list[Side]) -> set[Decimal]:
    """A side with commissions or fees states what its client pays, which is not what its firm settles."""
    uncharged = [side for side in sides if not any(tag in side.values for tag in CHARGES)]
    return {abs(_number(tag, value)) for side in uncharged for tag, value in side.values.items() if value}


def _cancels(given: ReportFields) -> bool:
    if given.get(856) == "1":
        raise Unreadable("TradeReportType (856) is '1': an alleged trade is taken only once it is accepted")
    if given.get(856) == "3":
        raise Unreadable("TradeReportType (856) is '3': it declines a trade. If that trade was taken, cancel it")
    for tag, (new, cancelling) in _PURPOSES.items():
        value = given.get(tag)
        if value is not None and value not in (*new, *cancelling):
            raise Unreadable(
                f"{named(tag)} is {shown(value)}: only new trades and cancellations are taken. "
                "To amend a trade, cancel it and report it anew"
            )
    return any(given.get(tag) in cancelling for tag, (_, cancelling) in _PURPOSES.items())


def _add_parties(report: TradeReport, given: ReportFields) -> None:
    sides = given.sides
    if str(len(sides)) != given.required(552).lstrip("0"):
        raise Unreadable(f"NoSides (552) does not count its {len(sides)} sides")
    buying = [side for side in sides if side.code in _BUYS]
    selling = [side for side in sides if side.code in _SELLS]
    each_buys_or_sells = len(buying) + len(selling) == len(sides)
    repeats_a_side = len(buying) > 1 or len(selling) > 1
    if not sides or repeats_a_side or not each_buys_or_sells:
        raise Unreadable("by its Side (54) values, it does not name one buying firm and one selling firm")
    report.one_sided = len(sides) == 1
    report.buyer = _settling_firm(buying, selling)
    report.seller = _settling_firm(selling, buying)
    if report.one_sided:
        parties = sides[0].parties
        report.contra_broker = parties.get(_CONTRA)
        brokers_own = parties.get(_CLEARING, parties.get(_EXECUTING))
        report.clears_through_another = parties.get(_EXECUTING, brokers_own) != brokers_own
    elif report.report_id is None:
        raise Unreadable(f"it has no {named(571)}")


def _settling_firm(own: list[Side], other: list[Side]) -> str | None:
    """A side's clearing firm, else its executing firm. Without that side, the other's contra clearing firm."""
    contra = other[0].parties.get(_CONTRA_CLEARING) if other else None
    if not own:
        return contra
    parties = own[0].parties
    firm = parties.get(_CLEARING) or contra or parties.get(_EXECUTING)
    if firm is None:
        raise Unreadable("a side names no firm as PartyID (448) with PartyRole (452) 4 or 1")
    if contra not in (None, firm):
        raise Unreadable(f"one side clears through {firm}, and the other names {contra} as its contra clearing firm")
    if parties.get(_GIVE_UP, firm) != firm:
        raise Unreadable(
            f"it is given up to {parties[_GIVE_UP]} (PartyRole 14); name the firm that settles with role 4"
        )
    return firm
