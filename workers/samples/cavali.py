"""What CAVALI's procedure adds to a week: coverage, holders, a mandate, an early settlement, and a default to its end.

Its trades are in a share of their own, and are funded apart, so that they leave the other samples' nets as they are.
"""

from collections.abc import Iterator, Sequence
from datetime import date, datetime, time
from typing import Any

import polars as pl

from workers.samples import Plan, sample

SHARE = "VALLEC1"
_PRICE, _IMC = 4, 1000
Table = tuple[str, pl.DataFrame]


def _table(name: str, header: str, rows: Sequence[Sequence[Any]]) -> Table:
    return f"{name}.csv", pl.DataFrame(rows, header.split(), orient="row")


def _at(day: date, hour: int, minute: int = 0) -> datetime:
    return datetime.combine(day, time(hour, minute))


@sample("cavali")
def cavali(plan: Plan) -> Iterator[Table]:
    if plan.procedure != "cavali":
        return
    yield from _coverage(plan)
    if plan.participants < 4:
        return
    day, (first, second, third, last) = plan.dates[0], (*plan.members[:3], plan.members[-1])
    eve, due, after, later = (plan.config.calendar.add(day, days) for days in (1, 2, 3, 4))
    # The smallest broker sells to three others, and never delivers.
    deals = [("C1", first, last, 300), ("C2", second, last, 100), ("C3", third, last, 50)]
    deals += [("C4", second, first, 200), ("C5", third, first, 80)]
    trades = [(id, day, time(10, minute), SHARE, *deal, _PRICE) for minute, (id, *deal) in enumerate(deals)]
    yield _table("instruments-cavali", "instrument class reference_table", [(SHARE, "equity", True)])
    yield _table("trades-cavali", "trade_id trade_date time instrument buyer seller quantity price", trades)
    paid_for = [(eve, third, 80), (due, first, 500), (due, second, 100), (due, third, 50)]
    funding = [(on, who, plan.config.currency, shares * _PRICE) for on, who, shares in paid_for]
    funding += [(eve, first, SHARE, 80), (due, first, SHARE, 200), (due, last, SHARE, 0)]
    yield _table("funding-cavali", "at participant asset amount", [(_at(on, 10), *rest) for on, *rest in funding])

    holders = [(_at(day, 17), second, day, "C4", "buy", *each) for each in (("CLIENT1", 120), ("CLIENT2", 50))]
    yield _table("share_allocations", "at participant trade_date trade_id side holder quantity", holders)
    mandate = [("M1", _at(day, 17), second, first, day, "C4")]
    yield _table("settlement_mandates", "mandate_id at participant settles_through trade_date trade_id", mandate)
    yield _table(
        "mandate_confirmations", "at participant broker mandate_id accepts", [(_at(eve, 9), first, second, "M1", True)]
    )
    requests = [(_at(day, 17), who, day, "C5", eve) for who in (first, third)]
    yield _table("early_settlements", "at participant trade_date trade_id settle_on", requests)
    yield _table("withdrawal_choices", "at participant trade_id", [(_at(due, 12), last, "C1")])
    choices = [(_at(due, 17), third, "C3", "abandon"), (_at(due, 17), second, "C2", "consent")]
    yield _table("default_choices", "at participant trade_id choice", choices)
    yield _table("default_extensions", "at trade_id ground hours", [(_at(due, 17, 30), "C2", "non_resident", 12)])
    parts = [("E1", _at(after, 11), 240, "4.10"), ("E2", _at(later, 11), 160, "3.75")]
    executions = [(id, at, last, "sell", SHARE, quantity, price, "0.40") for id, at, quantity, price in parts]
    yield _table(
        "forced_executions", "execution_id at participant side instrument quantity price commission", executions
    )


def _coverage(plan: Plan) -> Iterator[Table]:
    """The largest brokers hold a credit line, and the others cash."""
    day, half = plan.dates[0], len(plan.members) // 2
    yield _table("coverage_requirements", "date participant imc", [(day, member, _IMC) for member in plan.members])
    movements = [
        (f"V{number}", _at(day, 8), member, "add_line" if number <= half else "add_cash", _IMC)
        for number, member in enumerate(plan.members, 1)
    ]
    yield _table("coverage_movements", "movement_id at participant action amount", movements)
