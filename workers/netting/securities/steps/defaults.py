"""A default's notice, the affected party's choice, and its deadlines (Cap. VII, arts. 9 and 10; BVL, art. 49)."""

from collections.abc import Iterator
from datetime import date, datetime, timedelta

import polars as pl

from contracts.correctable import SPENT
from contracts.cover import DEFAULT_REVIEW, EXCHANGE, REGULATOR, RESOLUTION_FLOW
from contracts.deadlines import Deadline
from contracts.kinds.cavali import DEFAULT_CHOICES, DEFAULT_EXTENSIONS
from contracts.kinds.trading import TRADE_KEY
from contracts.lifecycles import DEFAULT, TRADE, NotAllowed
from contracts.reports.cavali import EXECUTION_SHARES, TRADE_DEFAULTS
from contracts.reports.general import NOTICES
from workers.netting.securities.explain_default import explain_default
from workers.netting.securities.steps.default_book import (
    Default,
    await_execution,
    default_of,
    failed_of,
    has_defaults,
    keep,
    review_at,
    tell,
)
from workers.netting.securities.steps.execution_account import follow_payments, read_dues_of, shares_of, still_owed
from workers.netting.securities.steps.failed import Row, named_failed_trade, update_failed
from workers.netting.securities.steps.suspensions import review_suspensions
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.intake_context import IntakeContext, refuse
from workers.runtime.toolkit.overdue import overdue
from workers.runtime.toolkit.registry import prepare, states, step, summary, view
from workers.runtime.toolkit.settlement_day import broker_of

REVIEW = Flow(DEFAULT_REVIEW, "securities", "Deadlines of failed trades", after=("fund",), rank=60)
_NAMED = 5
_TO_BE_EXECUTED = ["to_execute", "executing"]


def open_defaults(books: Context, failed: pl.DataFrame) -> None:
    """For the withdrawals from the second process. Nobody is affected where one participant settles both sides."""
    failed = failed.filter(pl.col("cause") != "not_deliverable", pl.col("buyer") != pl.col("seller"))
    if failed.is_empty():
        return
    lacked_cash, choose_by = (
        pl.col("short_asset") == pl.col("currency"),
        max(books.moment("cavali.choice_deadline"), books.now),
    )
    defaults = failed.with_columns(
        defaulter="short_participant",
        affected=pl.when(lacked_cash).then(broker_of(failed, "seller")).otherwise(broker_of(failed, "buyer")),
        side=pl.when(lacked_cash).then(pl.lit("buy")).otherwise(pl.lit("sell")),
        status=pl.lit(DEFAULT.first),
        choose_by=choose_by,
        executed=0,
    )
    defaults = TRADE_DEFAULTS.conform(defaults).sort(TRADE_KEY)
    books.publish(TRADE_DEFAULTS, defaults, key=books.today)
    for affected, ids in _ids_by(defaults, "affected"):
        text = (
            f"The other side has failed your trades {ids}. "
            f"They go to forced execution unless you abandon them by {choose_by:%H:%M}."
        )
        books.notify(affected, "choose", text)
    details = pl.format(
        "Trade {} of {} has failed: {} did not settle {} {} for {} {} with {}.",
        *("trade_id", "trade_date", "defaulter", "quantity", "instrument", "currency", "amount", "affected"),
    )
    to_exchange = {"participant": pl.lit(EXCHANGE), "service": pl.lit("securities"), "subject": pl.lit("default")}
    books.publish(NOTICES, defaults.select(at=books.now, text=details, **to_exchange))
    review_at(books, choose_by)
    review_suspensions(books)


def _ids_by(defaults: pl.DataFrame, party: str) -> Iterator[tuple[str, str]]:
    for who, ids, count in (
        defaults.group_by(party).agg(pl.col("trade_id").head(_NAMED), pl.len()).sort(party).iter_rows()
    ):
        yield who, ", ".join(ids) + (f" and {count - _NAMED:,} more" if count > _NAMED else "")


@prepare(DEFAULT_EXTENSIONS)
def check_extension(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    for day in rows["at"].dt.date().unique():
        most = books.parameter("cavali.extension_hours", day)
        reason = f"an extension is of at most {most} hours (BVL, art. 49, 2.3)"
        rows = refuse(rows, (pl.col("at").dt.date() == day) & (pl.col("hours") > most), "hours", reason)
    return rows


def _has_choices_or_extensions(books: Context) -> bool:
    return books.has_rows(DEFAULT_CHOICES) or books.has_rows(DEFAULT_EXTENSIONS)


@step(RESOLUTION_FLOW, 5, wanted=_has_choices_or_extensions)
def take_choices_and_extensions(books: Context) -> None:
    choices = books.new_rows(DEFAULT_CHOICES).sort("at", *TRADE_KEY, "choice")
    for choice in choices.iter_rows(named=True):
        try:
            _choose(books, choice)
        except NotAllowed as reason:
            books.decline(DEFAULT_CHOICES, choice, reason)
            text = f"Your choice on trade {choice['trade_id']} has no effect: {reason}."
            books.notify(choice["participant"], "choice_refused", text)
            text = f"The choice of {choice['participant']} on trade {choice['trade_id']} has no effect: {reason}."
            books.attention("choice_refused", text)
    replaced = books.replaced_rows(DEFAULT_EXTENSIONS)
    for extension in books.new_rows(DEFAULT_EXTENSIONS).sort("at", *TRADE_KEY).iter_rows(named=True):
        try:
            _extend(books, extension, replaced.filter(at=extension["at"], trade_id=extension["trade_id"]).height > 0)
        except NotAllowed as reason:
            books.decline(DEFAULT_EXTENSIONS, extension, reason)
            books.attention("extension_refused", f"Trade {extension['trade_id']} was not given more time: {reason}.")
    if choices.height:
        review_suspensions(books)


def _choose(books: Context, choice: Row) -> None:
    """One reason for a trade that is not there and for another's, so that a participant learns nothing of others."""
    named = {name: choice[name] for name in TRADE_KEY if choice[name]}
    own = books.stored(TRADE_DEFAULTS).filter(affected=choice["participant"], **named)
    still_open = own.filter(pl.col("ended_at").is_null())
    if own.is_empty():
        raise NotAllowed(f"no such trade has failed with {choice['participant']} as the affected party")
    if still_open.height > 1:
        raise NotAllowed("several withdrawn trades have that id; give its trade_date")
    default = (still_open if still_open.height else own).row(-1, named=True)
    if choice["choice"] == "abandon":
        end_default(books, default, "abandon")
        update_failed(
            books, failed_of(books, default), {"status": TRADE.after("withdrawn", "abandon"), "resolved_at": books.now}
        )
    elif choice["choice"] == "consent":
        _check_extensible(default)
        keep(books, default | {"consented_at": default["consented_at"] or books.now})
        tell(books, default, "consent", f"The affected party consents to more time for trade {default['trade_id']}.")
    elif default["status"] != "to_execute":
        _send_to_execution(books, TRADE_DEFAULTS.conform([default]), "choose_execution")


def end_default(books: Context, default: Default, move: str) -> None:
    """Without an execution, which the exchange therefore calls off (art. 49, 4)."""
    default["status"] = DEFAULT.after(default["status"], move)
    keep(books, default)
    text = (
        f"The default on trade {default['trade_id']} of {default['trade_date']} has ended: it is {default['status']}."
    )
    tell(books, default, "default_ended", text)


def _check_extensible(default: Row) -> None:
    if default["side"] != "sell":
        raise NotAllowed("only a delivery of securities can be given more time")
    if default["extended_until"]:
        raise NotAllowed("it has had its one extension")
    DEFAULT.after(default["status"], "extend")


def _extend(books: Context, extension: Row, is_correction: bool) -> None:
    default = default_of(books, named_failed_trade(books, extension))
    if default is None:
        raise NotAllowed("it is in no default under CAVALI's procedure")
    if not (is_correction and default["status"] in ("extended", "to_execute")):
        _check_extensible(default)
    if default["consented_at"] is None:
        raise NotAllowed("the affected party has not consented")
    extend_until(books, default, end_of_extension(books, extension), extension["ground"])


def end_of_extension(books: Context, extension: Row) -> datetime:
    hours = extension["hours"] or books.parameter("cavali.extension_hours", extension["at"].date())
    ends = extension["at"] + timedelta(hours=hours)
    return books.due_at(Deadline(ends.date(), 0, ends.time().isoformat()))


def extend_until(books: Context, default: Default, until: datetime, ground: str) -> None:
    keep(books, default | {"status": "extended", "extended_until": until, "ground": ground})
    review_at(books, until)
    id = default["trade_id"]
    text = f"The delivery of trade {id} is extended to {until:%H:%M on %Y-%m-%d}, on the ground {ground}."
    tell(books, default, "extended", text)
    books.notify(REGULATOR, "extended", text)


def _send_to_execution(books: Context, defaults: pl.DataFrame, move: str) -> None:
    """That decides and notifies. The execution is the exchange's, and an operator reports it."""
    if defaults.is_empty():
        return
    status = DEFAULT.after(defaults["status"][0], move)
    for (day,), moved in sorted(defaults.partition_by("settlement_date", as_dict=True).items()):
        others = books.stored(TRADE_DEFAULTS, day).join(moved, on=TRADE_KEY, how="anti")
        books.publish(TRADE_DEFAULTS, pl.concat([others, moved.with_columns(status=pl.lit(status))]), key=day)
        await_execution(books, {"settlement_date": day})
    for party in ("defaulter", "affected"):
        for who, ids in _ids_by(defaults, party):
            books.notify(who, "to_execute", f"Your trades {ids} go to forced execution.")
    orders = defaults.group_by("defaulter", "instrument", "side").agg(pl.sum("quantity"))
    for defaulter, instrument, side, quantity in orders.iter_rows():
        if side == "buy":
            text = f"Please order the sale of {quantity:,} {instrument} for which {defaulter} has not paid."
        else:
            text = f"Please order the purchase of {quantity:,} {instrument} that {defaulter} has not delivered."
        books.notify(EXCHANGE, "to_execute", text)
    books.attention(
        "to_execute", f"Failed trades that now go to forced execution: {defaults.height:,}. See trade_defaults."
    )


@step(REVIEW)
def review_defaults(books: Context) -> None:
    defaults = books.stored(TRADE_DEFAULTS)
    _send_to_execution(books, defaults.filter(pl.col("choose_by") <= books.now, status=DEFAULT.first), "lapse")
    _send_to_execution(books, defaults.filter(pl.col("extended_until") <= books.now, status="extended"), "expire")
    owing = defaults.filter(pl.col("owed") > 0).to_dicts()
    read_dues_of(books, owing)
    for default in owing:
        before = dict(default)
        follow_payments(books, default)
        if default != before:
            keep(books, default)
        if default["status"] != before["status"] and default["status"] in DEFAULT.ends:
            tell(books, default, "default_ended", f"The difference on trade {default['trade_id']} is no longer owed.")
    review_suspensions(books)


@overdue(DEFAULT, "securities")
def still_unexecuted(books: Context, day: str) -> str | None:
    defaults = books.stored(TRADE_DEFAULTS, date.fromisoformat(day))
    has_had_its_day = pl.coalesce("extended_until", "choose_by").dt.date() < books.today
    ids = defaults.filter(pl.col("status").is_in(_TO_BE_EXECUTED), has_had_its_day)["trade_id"]
    if ids.is_empty():
        return None
    return f"Trades that failed on {day} and have yet to be executed in full: {len(ids):,}, the first being {ids[0]}."


@view(TRADE_DEFAULTS)
def trade_defaults(books: Context) -> pl.DataFrame:
    if row := books.trace.focus(TRADE_DEFAULTS):
        explain_default(books, row, EXECUTION_SHARES.conform(shares_of(books, row)), still_owed(books, row))
    return books.stored(TRADE_DEFAULTS)


@summary(11)
def summarise_defaults(books: Context) -> Iterator[tuple[str, str]]:
    if has_defaults(books):
        states = books.stored(TRADE_DEFAULTS)["status"]
        still_open, waiting = (~states.is_in(DEFAULT.ends)).sum(), states.is_in(_TO_BE_EXECUTED).sum()
        yield (
            "Defaults",
            f"open: {still_open:,}, of which to be executed: {waiting:,}; ended: {len(states) - still_open:,}",
        )


@states(DEFAULT_CHOICES)
def choices_to_make_again(books: IntakeContext, rows: pl.DataFrame) -> pl.Series:
    """One that has had its turn is made again if an open default does not show it: it may have come too early."""
    defaults = books.stored(TRADE_DEFAULTS).filter(pl.col("ended_at").is_null())
    shows_it = (
        pl.when(choice="consent")
        .then(pl.col("consented_at").is_not_null())
        .otherwise((pl.col("choice") == "execute") & (pl.col("status") != DEFAULT.first))
    )
    named = rows.with_row_index().join(defaults, left_on=["participant", "trade_id"], right_on=["affected", "trade_id"])
    lacking = pl.int_range(pl.len()).is_in(named.filter(~shows_it)["index"].cast(pl.Int64).implode())
    return rows.select(pl.when(lacking, pl.col("effective") < books.now).then(pl.lit(SPENT))).to_series()
