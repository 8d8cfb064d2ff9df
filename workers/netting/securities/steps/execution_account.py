"""Works out what a forced execution leaves to pay or to return, and posts it (BVL, art. 49, 5)."""

from collections.abc import Iterable, Sequence
from datetime import date, datetime
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import Any

from contracts.accounts import SECURITIES
from contracts.causes import EXECUTION_EXCESS, LATE_INTEREST, PRICE_DIFFERENCE, Cause
from contracts.cover import EXCHANGE, difference_due, time_to_pay
from contracts.dues import MAKE_PAID, Change, Due
from contracts.kinds.adjustments import ADJUSTMENT_ORDERS
from contracts.lifecycles import DEFAULT
from contracts.money import ZERO, round_half_up, show_amount
from contracts.reports.cavali import EXECUTION_SHARES
from workers.netting.securities.execution import account_of
from workers.netting.securities.steps.default_book import Default, failed_of, keep, tell, undecided_state
from workers.netting.securities.steps.failed import Row, update_failed
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.dues import restate
from workers.runtime.toolkit.late_interest import interest_in, interest_series
from workers.runtime.toolkit.staleness import note_stale_rate

_UNBILLED = dict.fromkeys(("replacement", "commission", "interest", "owed", "excess", "pay_by"))


def shares_of(books: Context, default: Row) -> list[dict[str, Any]]:
    return books.edit(EXECUTION_SHARES, default["settlement_date"]).rows_of(default)


def set_shares(books: Context, default: Row, shares: Sequence[Row]) -> None:
    books.edit(EXECUTION_SHARES, default["settlement_date"]).replace(default, shares)


def _causes(default: Row) -> list[Cause]:
    return [
        ground.of(default["trade_date"], default["trade_id"])
        for ground in (PRICE_DIFFERENCE, LATE_INTEREST, EXECUTION_EXCESS)
    ]


def read_dues_of(books: Context, defaults: Iterable[Row]) -> None:
    """Before a loop over many, so that their dues are read in one go."""
    books.dues.history(SECURITIES, [cause for default in defaults for cause in _causes(default)])


def settle_up(books: Context, default: Default) -> None:
    """Bring a default, its trade and its dues into line with its shares of executions as they now stand."""
    before, shares, failed = dict(default), shares_of(books, default), failed_of(books, default)
    default["executed"] = min(sum(share["quantity"] for share in shares), default["quantity"])
    if shares and (default["executed"] == default["quantity"] or default["rest_annulled_at"]):
        executed_at = max(filter(None, (default["rest_annulled_at"], *(share["at"] for share in shares))))
        default |= _bill(books, default, shares, executed_at)
        changes = {"status": "executed", "resolved_at": executed_at, "price_difference": default["owed"]}
    else:
        default |= _UNBILLED | {"status": "executing" if shares else undecided_state(books, default)}
        changes = {"status": "withdrawn", "resolved_at": None, "price_difference": None}
    update_failed(books, failed, changes | {"short_participant": default["defaulter"]})
    _state_excess(books, default)
    if default["pay_by"]:
        if any(default[name] != before[name] for name in ("owed", "excess")):
            _tell_of_account(books, default)
        default["status"] = "difference_due"
        follow_payments(books, default)
    else:
        _bill_further_interest(books, default)
    keep(books, default)


def _bill(books: Context, default: Row, shares: Sequence[Row], executed_at: datetime) -> Row:
    """Interest runs on the agreed amount, from the day of the default to the day on which the difference is due."""
    agreed = round_half_up(Fraction(default["amount"]) * default["executed"] / default["quantity"])
    # Less than all of the shares counts only once the trade has been corrected to less than was executed.
    counted = Fraction(default["executed"], sum(share["quantity"] for share in shares))
    replacement, commission = (
        round_half_up(Fraction(sum(share[name] for share in shares)) * counted) for name in ("amount", "commission")
    )
    executed_on, pay_by = executed_at.date(), books.due_at(time_to_pay(executed_at))
    interest = interest_in(books, default["currency"], executed_on)(agreed, default["settlement_date"], pay_by.date())
    if not default["pay_by"]:
        _note_doubtful_rate(books, default, executed_on, is_missing=interest is None)
    account = account_of(agreed, replacement, commission + (interest or ZERO), buyer_failed=default["side"] == "buy")
    return {
        "replacement": replacement,
        "commission": commission,
        "interest": interest,
        "pay_by": pay_by,
        **account._asdict(),
    }


def _note_doubtful_rate(books: Context, default: Row, executed_on: date, is_missing: bool) -> None:
    series, id = interest_series(books, default["currency"]), default["trade_id"]
    if is_missing:
        text = f"There is no {series} by {executed_on}, so trade {id} is billed without interest until it is in."
        books.attention("missing_rate", text)
    else:
        note_stale_rate(books, series, executed_on, f"the late interest of {default['defaulter']}", SECURITIES)


def _state_excess(books: Context, default: Row) -> None:
    """The depository holds what the execution brought, so it is the house that owes the excess."""
    due = Due(
        EXECUTION_EXCESS.of(default["trade_date"], default["trade_id"]), None, default["defaulter"], default["currency"]
    )
    reason = f"trade {default['trade_id']} of {default['trade_date']} was executed at a gain"
    restate(books, SECURITIES, due.cause, {due: default["excess"] or ZERO}, "excess of a forced execution", reason)


def _tell_of_account(books: Context, default: Row) -> None:
    id, owed, excess = (
        default["trade_id"],
        *(show_amount(default[name], default["currency"]) for name in ("owed", "excess")),
    )
    if default["owed"]:
        text = f"Trade {id} has been executed, and leaves {owed} to pay by {default['pay_by']:%H:%M on %Y-%m-%d}."
        tell(books, default, "execution_account", text)
    else:
        tell(books, default, "execution_account", f"Trade {id} has been executed, and leaves nothing to pay.")
    if default["excess"]:
        books.notify(
            default["defaulter"], "execution_excess", f"The excess of {excess} on trade {id} is returned to you."
        )


def still_owed(books: Context, default: Row) -> Decimal:
    difference = difference_due(failed_of(books, default))
    dues = difference, difference._replace(cause=LATE_INTEREST.of(default["trade_date"], default["trade_id"]))
    return sum((max(books.dues.open_of(SECURITIES, due), ZERO) for due in dues), ZERO)


def follow_payments(books: Context, default: Default) -> None:
    """It has ended once the affected party has its money with interest (art. 49, 2.1), whoever paid."""
    if default["further_interest"] is not None or not still_owed(books, default):
        _bill_further_interest(books, default)
    default["status"] = "difference_due" if still_owed(books, default) else DEFAULT.after("difference_due", "pay")


def _parts_paid(books: Context, difference: Due) -> list[tuple[date, Decimal]]:
    """Each part that stands, with its day. For an operator's order that is the day which the order gives."""
    parts: dict[tuple[Change, object], tuple[date, Decimal]] = {}
    for at, due, change, amount, _, reference, *_ in books.dues.history(SECURITIES, [difference.cause]):
        if due == difference and change in MAKE_PAID:
            ordered_at = _times_of_orders(books).get(reference or "", at) if change is Change.COLLECTED else at
            day, so_far = parts.get((change, reference or at), (ordered_at.date(), ZERO))
            parts[change, reference or at] = day, so_far + amount
    return sorted(parts.values())


@lru_cache(maxsize=1)
def _times_of_orders(books: Context) -> dict[str, datetime]:
    return dict(books.rows(ADJUSTMENT_ORDERS).select("order_id", "at").rows())


def _bill_further_interest(books: Context, default: Default) -> None:
    """Interest runs until the day of payment, on each part of what is owed that was paid after its day."""
    difference, further, left = difference_due(failed_of(books, default)), ZERO, default["owed"] or ZERO
    for day, amount in _parts_paid(books, difference) if left else ():
        further += interest_in(books, default["currency"])(min(amount, left), default["pay_by"].date(), day) or ZERO
        left -= min(amount, left)
    due, id = (
        difference._replace(cause=LATE_INTEREST.of(default["trade_date"], default["trade_id"])),
        default["trade_id"],
    )
    default["further_interest"], reason = further or None, f"the difference on trade {id} was paid late"
    if restate(books, SECURITIES, due.cause, {due: further}, "interest on a difference paid late", reason) and further:
        more = show_amount(further, due.asset)
        text = f"The difference on trade {default['trade_id']} was paid late, so {more} more of interest is owed."
        for party in (default["defaulter"], EXCHANGE):
            books.notify(party, "execution_account", text)
