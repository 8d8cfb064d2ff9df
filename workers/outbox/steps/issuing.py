"""As a step ends, issues what its changes call for. The securities cycle hands in its nets itself."""

from datetime import date

import polars as pl

from contracts.accounts import MARGIN
from contracts.dues import PAYMENT, PAYMENTS_OF
from contracts.outbox import Wording
from contracts.reports.collateral import COLLATERAL_CALLS
from contracts.reports.securities import CYCLES, FAILED_TRADES, WITHDRAWALS
from contracts.trace import Trace
from workers.outbox import inherited as inherited
from workers.outbox.calls import issue_calls
from workers.outbox.orders import issue_orders
from workers.outbox.record import derive_inherited
from workers.outbox.trade_sides import advise_trades
from workers.runtime.steps.upgrade import UPGRADE
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.registry import after_step
from workers.store.draft import Part
from workers.store.snapshot import stack


@after_step(90)
def issue_messages(books: Context) -> None:
    """It comes last, after the payments that were waiting for this step."""
    books.flush()
    draft = books.snapshot.draft
    written = [part for part in draft.parts.values() if part.seq == draft.seq]
    trace, books.trace = books.trace, Trace()  # no explanation is about a message

    if books.flow is UPGRADE:
        derive_inherited(books)
    for day in _days_with_trades_out(books, written):
        advise_trades(books, day)
    if any(part.is_of("dues", MARGIN) or part.is_of("report", COLLATERAL_CALLS.name) for part in written):
        issue_calls(books)
    paid = [part for part in written if part.shelf == "facts" and part.name.startswith(PAYMENTS_OF.format(""))]
    if paid:
        payments = stack(books.snapshot.frames(sorted(paid), PAYMENT), PAYMENT)
        new = payments.filter(pl.col("seq") > books.snapshot.database.inherited_through)
        issue_orders(books, new, books, Wording.BY_THE_RULES)
    books.trace = trace


def _days_with_trades_out(books: Context, written: list[Part]) -> list[date]:
    changed = {
        part.key for part in written if part.shelf == "report" and part.name in (CYCLES.name, FAILED_TRADES.name)
    }
    withdrawals = books.snapshot.parts("report", WITHDRAWALS.name) if changed else {}
    return [date.fromisoformat(key) for key in sorted(changed) if key in withdrawals and withdrawals[key].rows]
