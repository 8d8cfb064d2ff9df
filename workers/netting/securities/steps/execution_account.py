"""Works out what a forced execution leaves to pay or to return, and posts it (BVL, art. 49, 5)."""

from datetime import date
from decimal import Decimal
from fractions import Fraction

import polars as pl

from contracts.accounts import ADJUSTMENTS, DIFFERENCE_RAISED, OUTSIDE, PRICE_DIFFERENCE, REVERSED, SECURITIES
from contracts.cover import EXCHANGE, difference_id
from contracts.kinds.adjustments import ADJUSTMENT_ORDERS
from contracts.lifecycles import DEFAULT
from contracts.money import ZERO, round_half_up, show_amount
from contracts.reports.cavali import EXECUTION_SHARES
from workers.netting.securities.execution import account_of
from workers.netting.securities.steps.default_book import Default, failed_of, keep, tell, undecided_state
from workers.netting.securities.steps.failed import Row, is_trade, update_failed
from workers.runtime.toolkit.adjustments import Debt, note_debts, open_debts
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.late_interest import interest_in, interest_series
from workers.runtime.toolkit.settling_adjustments import PAID, WAIVED
from workers.runtime.toolkit.staleness import note_stale_rate
from workers.store.ledger import Account

_UNBILLED = dict.fromkeys(("replacement", "commission", "interest", "owed", "excess", "pay_by"))


def shares_of(books: Context, default: Row) -> pl.DataFrame:
    return books.stored(EXECUTION_SHARES, default["settlement_date"]).filter(is_trade(default))


def set_shares(books: Context, default: Row, shares: pl.DataFrame) -> None:
    others = books.stored(EXECUTION_SHARES, default["settlement_date"]).filter(~is_trade(default))
    books.publish(EXECUTION_SHARES, pl.concat([others, shares]), key=default["settlement_date"])


def settle_up(books: Context, default: Default) -> None:
    """Bring a default, its trade and the ledger into line with its shares of executions as they now stand."""
    before, shares, failed = dict(default), shares_of(books, default), failed_of(books, default)
    default["executed"] = min(int(shares["quantity"].sum()), default["quantity"])
    if shares.height and (default["executed"] == default["quantity"] or default["rest_annulled_at"]):
        executed_at = max(default["rest_annulled_at"] or shares["at"][0], *shares["at"])
        default |= _bill(books, default, shares, executed_at.date())
        changes = {"status": "executed", "resolved_at": executed_at, "price_difference": default["owed"]}
    else:
        default |= _UNBILLED | {"status": "executing" if shares.height else undecided_state(books, default)}
        changes = {"status": "withdrawn", "resolved_at": None, "price_difference": None}
    update_failed(books, failed, changes | {"short_participant": default["defaulter"]})
    _post_excess(books, before, default)
    if default["pay_by"]:
        if any(default[name] != before[name] for name in ("owed", "excess")):
            _tell_of_account(books, default)
        default["status"] = "difference_due"
        follow_payments(books, default)
    keep(books, default)


def _bill(books: Context, default: Row, shares: pl.DataFrame, executed_on: date) -> Row:
    """Interest runs on the agreed amount, from the day of the default to the day on which the difference is due."""
    agreed = round_half_up(Fraction(default["amount"]) * default["executed"] / default["quantity"])
    # Less than all of the shares counts only once the trade has been corrected to less than was executed.
    counted = Fraction(default["executed"], int(shares["quantity"].sum()))
    replacement, commission = (
        round_half_up(Fraction(sum(shares[name])) * counted) for name in ("amount", "commission")
    )
    pay_by = books.moment("fund.difference_due", books.calendar.add(executed_on, 1))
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


def _post_excess(books: Context, before: Row, default: Row) -> None:
    """The depository holds what the execution brought, so it is the house that owes the excess."""
    id, was, now = f"{difference_id(default)}/excess", before["excess"] or ZERO, default["excess"] or ZERO
    owner = Account(ADJUSTMENTS, default["defaulter"], id)
    books.ledger.transfer(
        SECURITIES, "excess of a forced execution", Account(OUTSIDE), owner, default["currency"], now - was, id
    )
    if now and not was:
        debt = Debt(None, default["defaulter"], default["currency"], now, SECURITIES, ADJUSTMENTS, id)
        note_debts(books, [debt], f"trade {default['trade_id']} of {default['trade_date']} was executed at a gain")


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
    ids = difference_id(default), f"{difference_id(default)}/interest"
    debts = (debt for debt in open_debts(books, SECURITIES) if debt.id in ids)
    return sum((debt.amount for debt in debts if debt.debtor == default["defaulter"]), ZERO)


def follow_payments(books: Context, default: Default) -> None:
    """It has ended once the affected party has its money with interest (art. 49, 2.1), whoever paid."""
    if not still_owed(books, default):
        _bill_further_interest(books, default)
    default["status"] = "difference_due" if still_owed(books, default) else DEFAULT.after("difference_due", "pay")


def _bill_further_interest(books: Context, default: Default) -> None:
    """Interest runs until the day of payment, so each part that was paid after its day bears more."""
    due, currency, id = default["pay_by"].date(), default["currency"], f"{difference_id(default)}/interest"
    if books.today <= due or default["further_interest"] is not None:
        return
    is_payment = ~pl.col("memo").str.strip_suffix(REVERSED).is_in([DIFFERENCE_RAISED, WAIVED])
    posted = books.ledger.postings(SECURITIES, first=default["settlement_date"]).filter(
        is_payment, account=PRICE_DIFFERENCE, participant=default["defaulter"], holder=difference_id(default)
    )
    ordered_at = dict(books.rows(ADJUSTMENT_ORDERS).select("order_id", "at").rows())
    figures = [
        interest_in(books, currency)(
            amount, due, (ordered_at.get(reference, at) if memo.startswith(PAID) else at).date()
        )
        for at, memo, reference, amount in posted.select("at", "memo", "reference", "amount").iter_rows()
    ]
    further = sum(filter(None, figures), ZERO)
    if further <= 0:
        return
    default["further_interest"], failed = further, failed_of(books, default)
    creditor = failed["seller"] if default["side"] == "buy" else failed["buyer"]
    accounts = Account(ADJUSTMENTS, default["defaulter"], id), Account(ADJUSTMENTS, creditor, id)
    books.ledger.transfer(SECURITIES, "interest on a difference paid late", *accounts, currency, further, id)
    debt = Debt(default["defaulter"], creditor, currency, further, SECURITIES, ADJUSTMENTS, id)
    note_debts(books, [debt], f"the difference on trade {default['trade_id']} was paid late")
    more = show_amount(further, currency)
    text = f"The difference on trade {default['trade_id']} was paid late, so {more} more of interest is owed."
    for party in (default["defaulter"], EXCHANGE):
        books.notify(party, "execution_account", text)
