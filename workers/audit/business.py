"""Checks that the reports say what the ledger and the dues do. The laws of the business are in `workers.auditor`."""

from collections.abc import Callable, Iterator, Sequence

import polars as pl

from contracts import accounts
from contracts.accounts import ISSUER, REGISTER, SECURITIES, Nature
from contracts.causes import PRICE_DIFFERENCE
from contracts.custody import BID_KEY
from contracts.dues import Change
from contracts.kinds.trading import TRADE_KEY
from contracts.lifecycles import DEFAULT
from contracts.money import cents, currencies, money
from contracts.reports import auctions, bonds, cavali, collateral, fund, fx, securities
from workers.fund.settlement.steps.treasury import Movement
from workers.netting.currencies import bilateral
from workers.netting.securities.multilateral import HOLDING
from workers.netting.securities.steps.delivery import settlements_in
from workers.runtime.toolkit.context import Context
from workers.valuation.margins.positions import POSITION, DefaultedContract, position_key
from workers.valuation.margins.steps.trust import Trust

_DAY = pl.col("at").dt.date()


def _apart(one: pl.DataFrame, other: pl.DataFrame, key: Sequence[str]) -> Iterator[tuple[str, str, str]]:
    """Each key under which the two `amount`s add up differently, in words, with the two sums."""
    sides = [
        side.group_by(key).agg(cents("amount").sum().alias(name)) for name, side in (("one", one), ("other", other))
    ]
    both = sides[0].join(sides[1], on=key, how="full", coalesce=True, nulls_equal=True)
    both = both.with_columns(pl.col("one", "other").fill_null(0)).filter(pl.col("one") != pl.col("other"))
    for *which, first, second in both.select(*key, money("one"), money("other")).sort(key).iter_rows():
        sums = (f"{amount:,}".removesuffix(".00") for amount in (first, second))
        yield " ".join(str(each) for each in which if each is not None), next(sums), next(sums)


def reports_match_the_ledger(books: Context) -> Iterator[str]:
    for name, reported, posted, key in _reports_of_movements(books):
        for which, says, has in _apart(reported, posted, key):
            yield f"{name} gives {says} for {which}, and the ledger {has}"


def _reports_of_movements(books: Context) -> Iterator[tuple[str, pl.DataFrame, pl.DataFrame, list[str]]]:
    """Each one's name, its rows, the postings that it reports, and what to compare them by."""
    ledger, as_amount = books.ledger, {"net": "amount"}
    moved = settlements_in(ledger.postings(SECURITIES)).rename(as_amount)
    yield "settlements", books.stored(securities.SETTLEMENTS).rename(as_amount), moved, ["settlement_date", *HOLDING]

    penalties = books.stored(cavali.WITHDRAWAL_PENALTIES).select(reference="adjustment_id", amount="penalty")
    cycle = ledger.postings(SECURITIES)
    yield "withdrawal_penalties", penalties, cycle.filter(account=accounts.PENALTIES), ["reference"]

    defaults = books.stored(cavali.TRADE_DEFAULTS)
    billed = defaults.select(cause=PRICE_DIFFERENCE.column(*TRADE_KEY), amount=pl.col("owed").fill_null(0))
    stated = books.dues.movements(SECURITIES).filter(change=Change.STATED.value).join(billed, on="cause", how="semi")
    yield "trade_defaults", billed, stated, ["cause"]
    paid = ledger.postings(accounts.FX).filter(Nature.EXCHANGED_NET.is_posted())
    payments = bilateral.legs_of(books.stored(fx.FX_PAYMENTS), "settlement_date")
    yield "fx_payments", payments, paid.with_columns(settlement_date=_DAY), ["settlement_date", *HOLDING]

    register = ledger.postings(REGISTER)
    cash = register.filter(pl.col("asset").is_in(sorted(currencies())), Nature.SETTLED_NET.is_posted(), account=ISSUER)
    awards = books.stored(auctions.AWARD_SETTLEMENTS).filter(status="settled")
    awards = awards.with_columns(reference=pl.format("{} {} {}", *BID_KEY))
    yield "award_settlements", awards, cash.with_columns(pl.col("amount").abs()), ["reference"]

    is_coupon = Nature.BOND_EVENT.is_posted() & (pl.col("account") == accounts.OUTSIDE)
    coupons = books.stored(bonds.BOND_PAYMENTS).with_columns(asset="currency")
    yield "bond_payments", coupons, register.filter(is_coupon), HOLDING

    accrued = ledger.postings(accounts.FUND_BILLING).filter(Nature.ACCRUED.is_posted(), account=accounts.RECEIVABLE)
    contributions = books.stored(fund.FUND_CONTRIBUTIONS).with_columns(asset="currency")
    yield "fund_contributions", contributions, accrued.with_columns(date=_DAY), ["date", *HOLDING]

    lent = ledger.postings(accounts.FUND).filter(nature=Movement.USE.nature, account=accounts.OWED)
    yield "fund_uses", books.stored(fund.FUND_USES).select(reference="use_id", amount="covered"), lent, ["reference"]

    has_not_defaulted = ~position_key().is_in(list(books.recall_all(DefaultedContract)))
    held = Trust(books).pledges.with_columns(amount=money("held")).filter(has_not_defaulted)
    movements = books.stored(collateral.COLLATERAL_MOVEMENTS).filter(has_not_defaulted)
    yield "collateral_movements", movements, held, [*POSITION, *HOLDING]


def defaults_add_up(books: Context) -> Iterator[str]:
    """A default's state is its trade's, and it is billed for just what its executions came to."""
    defaults = books.stored(cavali.TRADE_DEFAULTS)
    failed = books.stored(securities.FAILED_TRADES).select(*TRADE_KEY, "price_difference", failed_as="status")
    as_trade = pl.col("status").replace(
        {"difference_due": "executed"} | dict.fromkeys(DEFAULT.allowing("annul"), "withdrawn")
    )
    both = defaults.join(failed, on=TRADE_KEY, how="left", maintain_order="left")
    for day, id, state, other in (
        both.filter(as_trade.ne_missing(pl.col("failed_as"))).select(*TRADE_KEY, "status", "failed_as").rows()
    ):
        yield f"the default on trade {id} of {day} is {state}, and the trade is {other}"

    shares = books.stored(cavali.EXECUTION_SHARES).group_by(TRADE_KEY).agg(shared=pl.sum("quantity"))
    shared = defaults.join(shares, on=TRADE_KEY, how="left").with_columns(
        amount=pl.col("shared").fill_null(0).clip(upper_bound="quantity")
    )
    for which, says, has in _apart(defaults.with_columns(amount="executed"), shared, TRADE_KEY):
        yield f"of trade {which}, {says} are given as executed, and its shares of executions come to {has}"

    loss = (pl.col("replacement") - pl.col("amount")) * pl.when(side="buy").then(-1).otherwise(1)
    whole = both.filter(pl.col("executed") == pl.col("quantity"))
    billed = whole.with_columns(amount=pl.col("price_difference") - pl.col("excess"))
    worked_out = whole.with_columns(amount=loss + pl.col("commission") + pl.col("interest").fill_null(0))
    for which, says, has in _apart(billed, worked_out, TRADE_KEY):
        yield f"trade {which} is billed {says}, and its execution comes to {has}"


CHECKS: tuple[Callable[[Context], Iterator[str]], ...] = (
    reports_match_the_ledger,
    defaults_add_up,
)


def findings(books: Context) -> list[str]:
    return [finding for check in CHECKS for finding in check(books)]
