"""What must be true of the business, beyond the sums: each check yields what it finds wrong."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date

import polars as pl

from contracts import accounts
from contracts.accounts import CYCLE_SETTLED, GROSS_SETTLED, ISSUER, REGISTER, REVERSED, SECURITIES
from contracts.causes import PRICE_DIFFERENCE
from contracts.custody import BID_KEY, STRIP_CODE
from contracts.dues import Change
from contracts.kinds.trading import TRADE_KEY
from contracts.lifecycles import DEFAULT
from contracts.money import cents, currencies, money
from contracts.reports import auctions, bonds, cavali, collateral, fund, fx, securities
from workers.fund.settlement.steps.treasury import Movement
from workers.netting.currencies import bilateral
from workers.netting.currencies.steps.day import settled_trades
from workers.netting.securities.multilateral import HOLDING, NETTED, legs_of, merged, net_positions, partial_sums
from workers.netting.securities.steps.delivery import settlements_in
from workers.netting.securities.steps.process import FIRST_SETTLED_SUMS
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.register import BROUGHT_IN, IssueSeen
from workers.runtime.toolkit.settlement_day import pieces_settled, processes_run
from workers.store.snapshot import Snapshot
from workers.valuation.margins.positions import POSITION, DefaultedContract, position_key
from workers.valuation.margins.steps.trust import Trust

_DAY = pl.col("at").dt.date()
_MEMO = pl.col("memo").str.strip_suffix(REVERSED)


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


def deliveries_have_their_payments(books: Context) -> Iterator[str]:
    """What each settlement posted is both sides of exactly the trades that it settled."""
    posted = books.ledger.postings(SECURITIES).with_columns(settlement_date=_DAY)
    cycles = books.snapshot.parts("report", securities.CYCLES.name)
    firsts = books.snapshot.parts("state", FIRST_SETTLED_SUMS)
    owed = [posted.select("settlement_date", *HOLDING, "amount").clear()]
    for day in map(date.fromisoformat, cycles):
        for process in processes_run(books, day):
            written = firsts.get(str(day), cycles[str(day)]) if process == 1 else cycles[str(day)]
            owed.append(_nets_of_process(books, day, process, written.seq))
    for which, has, due in _apart(posted.filter(memo=CYCLE_SETTLED), pl.concat(owed), ["settlement_date", *HOLDING]):
        yield f"the cycle moved {has} for {which}, and its settled trades come to {due}"

    in_register = books.ledger.postings(REGISTER).filter(memo=accounts.TRADE_SETTLED)
    through = posted.filter(pl.col("memo").is_in([CYCLE_SETTLED, GROSS_SETTLED]), account=accounts.THROUGH_REGISTER)
    for which, paid_for, moved in _apart(through, in_register.join(through, on="seq", how="semi"), ["seq", *HOLDING]):
        yield f"in journal entry {which}, {paid_for} was paid for and the register moved {moved}"

    awards = books.ledger.postings(REGISTER).filter(memo=CYCLE_SETTLED).group_by("reference")
    for (reference,) in (
        awards.agg(pl.n_unique("asset")).filter(pl.col("asset") != 2).select("reference").sort("reference").rows()
    ):
        yield f"award {reference} has a delivery without its payment"


def _nets_of_process(books: Context, day: date, process: int, seq: int) -> pl.DataFrame:
    """From the trades as they stood when it ran."""
    then, sums = Context(Snapshot(books.snapshot.database, seq), books.now), merged([])
    for piece in pieces_settled(then, day, process, NETTED):
        sums = merged([sums, partial_sums(piece)])
    return net_positions(sums).rename({"net": "amount"})


def trades_settle_at_most_once(books: Context) -> Iterator[str]:
    """Each trade is in exactly one state, and the ledger has moved it only if that state says so."""
    failed, withdrawn = books.stored(securities.FAILED_TRADES), books.stored(securities.WITHDRAWALS)
    withdrawn = withdrawn.filter(securities.HAS_FAILED)
    for which, states, times in _apart(
        failed.with_columns(amount=1), withdrawn.unique(TRADE_KEY).with_columns(amount=1), TRADE_KEY
    ):
        yield f"trade {which} was withdrawn {times} times, and has {states} states among the failed"
    gross = failed.filter(status="settled_gross").with_columns(
        day=pl.col("resolved_at").dt.date(), reference="trade_id"
    )
    posted = books.ledger.postings(SECURITIES).filter(memo=GROSS_SETTLED).with_columns(day=_DAY)
    for which, has, due in _apart(posted, legs_of(gross, "day", "reference"), ["day", "reference", *HOLDING]):
        yield f"gross settlement moved {has} for {which}, and the trade's state allows {due}"

    decided = pl.concat(each.select(TRADE_KEY) for each in (settled_trades(books), books.stored(fx.FX_FAILED_TRADES)))
    for day, trade_id in decided.filter(decided.is_duplicated()).unique().sort(TRADE_KEY).rows():
        yield f"currency trade {trade_id} of {day} has more than one outcome"


def register_adds_up(books: Context) -> Iterator[str]:
    """Holdings equal what is outstanding: opening balances, settled awards and exchanges, until it is redeemed."""
    posted = books.ledger.postings(REGISTER).filter(~pl.col("asset").is_in(sorted(currencies())))
    posted = posted.filter(~pl.col("asset").str.contains(STRIP_CODE))
    issuers = posted.filter(pl.col("account").is_in([ISSUER, accounts.ISSUER_STOCK]))
    opened = issuers.filter(_MEMO.is_in([accounts.OPENING_BALANCE, BROUGHT_IN, accounts.REDEEMED]))
    results = books.stored(auctions.AUCTION_RESULTS).select("auction_id", "operation", asset="instrument")
    awards = books.stored(auctions.AWARD_SETTLEMENTS).filter(status="settled").join(results, on="auction_id")
    face = pl.col("bonds") * books.parameter("bonds.face")
    exchanged = books.stored(bonds.BOND_EXCHANGES).filter(status="exchanged")
    outstanding = pl.concat(
        [
            opened.select("asset", -pl.col("amount")),
            awards.select("asset", amount=pl.when(operation="buyback").then(-face).otherwise(face)),
            exchanged.select(asset="instrument", amount=-pl.col("quantity")),
            exchanged.select(asset="new_instrument", amount="new_quantity"),
        ],
        how="vertical_relaxed",
    )
    owned = [*accounts.POSITIONS, accounts.STRIPPED, accounts.ADJUSTMENTS, accounts.WRITTEN_OFF]
    behind_strips = _MEMO.is_in(["strip", "reconstitute"])  # in the issuer's account, in books of format version 1
    held = posted.filter(pl.col("account").is_in(owned) | behind_strips | (_MEMO == accounts.UPGRADED))
    known = pl.col("asset").is_in(
        sorted({*books.recall_all(IssueSeen), *opened.filter(_MEMO == accounts.OPENING_BALANCE)["asset"]})
    )
    put_up = posted.filter(_MEMO == CYCLE_SETTLED, account=accounts.FUNDS)  # bought back from outside the register
    for which, has, due in _apart(pl.concat([held, put_up]).filter(known), outstanding.filter(known), ["asset"]):
        yield f"the register holds {has} of {which}, and {due} is outstanding"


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
    paid = ledger.postings(accounts.FX).filter(pl.col("memo").str.starts_with("payment against payment"))
    payments = bilateral.legs_of(books.stored(fx.FX_PAYMENTS), "settlement_date")
    yield "fx_payments", payments, paid.with_columns(settlement_date=_DAY), ["settlement_date", *HOLDING]

    register = ledger.postings(REGISTER)
    cash = register.filter(pl.col("asset").is_in(sorted(currencies())), account=ISSUER, memo=CYCLE_SETTLED)
    awards = books.stored(auctions.AWARD_SETTLEMENTS).filter(status="settled")
    awards = awards.with_columns(reference=pl.format("{} {} {}", *BID_KEY))
    yield "award_settlements", awards, cash.with_columns(pl.col("amount").abs()), ["reference"]

    is_coupon = pl.col("memo").str.contains(r" due on \d{4}-\d\d-\d\d$") & (pl.col("account") == accounts.OUTSIDE)
    coupons = books.stored(bonds.BOND_PAYMENTS).with_columns(asset="currency")
    yield "bond_payments", coupons, register.filter(is_coupon), HOLDING

    accrued = ledger.postings(accounts.FUND_BILLING).filter(
        _MEMO == "contribution accrued", account=accounts.RECEIVABLE
    )
    contributions = books.stored(fund.FUND_CONTRIBUTIONS).with_columns(asset="currency")
    yield "fund_contributions", contributions, accrued.with_columns(date=_DAY), ["date", *HOLDING]

    lent = ledger.postings(accounts.FUND).filter(Movement.USE.value == _MEMO, account=accounts.OWED)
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
    deliveries_have_their_payments,
    trades_settle_at_most_once,
    register_adds_up,
    reports_match_the_ledger,
    defaults_add_up,
)


def findings(books: Context) -> list[str]:
    return [finding for check in CHECKS for finding in check(books)]
