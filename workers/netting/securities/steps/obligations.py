"""As soon as trades are in: net each segment, then publish the obligations of open cycles and the bulletin."""

from collections.abc import Callable, Iterable
from datetime import date
from itertools import islice

import polars as pl

from contracts.calendar import DAY
from contracts.kinds.bonds import AMORTISATIONS
from contracts.kinds.reference import INSTRUMENTS, RATES
from contracts.kinds.trading import TRADES
from contracts.reports.bonds import NEW_COUPONS
from contracts.reports.lots import LOT_LIST
from contracts.reports.securities import BULLETIN, CYCLES, FIRST_SETTLED, LATE_TRADES, OBLIGATIONS
from contracts.wording import plural
from workers.netting.flows import NETTING
from workers.netting.lots.sizes import lot_sizes, size_on, uses_lots
from workers.netting.securities.bulletin import (
    QUOTED,
    QUOTES,
    bulletin,
    bulletin_partial,
    merged_quotes,
    published_close,
)
from workers.netting.securities.explain import explain_bulletin, explain_position
from workers.netting.securities.multilateral import (
    NETTED,
    PARTIAL,
    cycle_totals,
    merged,
    net_positions,
    partial_sums,
    summed,
)
from workers.netting.securities.steps.intake import TRADE_KEY, join_cycle, restated
from workers.netting.securities.steps.messages import DaySums, announce_nets
from workers.netting.securities.steps.process import DAY_SUMS, SECOND_SUMS, sums_between_processes
from workers.netting.securities.steps.process import sums_due as sums_due
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import CONFIGURATION
from workers.runtime.toolkit.intake_context import IntakeContext
from workers.runtime.toolkit.registry import admit, step
from workers.runtime.toolkit.settlement_day import (
    STRAIGHT_TO_SECOND,
    is_among,
    is_between_processes,
    is_cavali,
    last_cut_off,
    pieces_due,
    put_off,
)
from workers.store.draft import Booking, Part, Span
from workers.store.snapshot import stack
from workers.store.threads import side_by_side

_SUMS, _QUOTES = "securities_sums", "bulletin_sums"
_DAY_QUOTES = "bulletin_day_sums"
_SHARD_ROWS, _MERGED_AT_ONCE = 1_400_000, 8
_NAMED_TRADES = 10


def first_open_day(books: Context) -> date:
    return books.today if books.now <= last_cut_off(books, books.today) else books.today + DAY


def has_sums_due(books: Context) -> bool:
    return str(books.today) in books.snapshot.parts("state", DAY_SUMS)


def _day_sums(books: Context, day: date, fresh: list[Part]) -> DaySums:
    """New segments add to what was announced, so a feed's thousandth file costs no more than its first."""
    before = sums_due(books, day)
    if all(part.first_seq > books.run.since for part in fresh):
        added = _added_up(books, day, fresh)
        return DaySums(before, merged([before, added]), added)
    if day == books.today and is_between_processes(books):
        return DaySums(before, sums_between_processes(books))
    return DaySums(before, _added_up(books, day, books.snapshot.parts("state", _SUMS).values()))


def _added_up(books: Context, day: date, parts: Iterable[Part]) -> pl.DataFrame:
    frames, sums = books.snapshot.frames((part for part in parts if part.due_within(day, day)), PARTIAL), merged([])
    while some := [frame.filter(settlement_date=day) for frame in islice(frames, _MERGED_AT_ONCE)]:
        sums = summed(pl.concat([sums, *some]))  # a frame may hold several segments' sums
    return sums


def left_by_first_process(books: Context, trades: pl.DataFrame) -> tuple[pl.Series, pl.Series]:
    """Between today's two processes: which of the trades the first has settled, and which it has put off."""
    if not is_between_processes(books):
        none = pl.repeat(False, trades.height, eager=True)
        return none, none
    was_in_it = trades.select((pl.col("settlement_date") == books.today) & ~STRAIGHT_TO_SECOND).to_series()
    withdrawn = is_among(trades, put_off(books, books.today))
    return was_in_it & ~withdrawn, was_in_it & withdrawn


def restate_pending(books: Context) -> None:
    """Work pending trades' terms out again, so that it does not matter whether they or their instruments came first."""

    def afresh(trades: pl.DataFrame) -> pl.DataFrame:
        after = restated(books, trades)
        staying, free = after.filter("is_put_off"), after.filter(~pl.col("is_put_off"))
        placed = join_cycle(books, free, pl.max_horizontal("effective", pl.lit(books.now))) if free.height else free
        return pl.concat([placed.select(trades.columns), staying.select(trades.columns)])

    rewrite_pending(books, books.input_parts(TRADES), afresh)


def rewrite_pending(books: Context, parts: Iterable[Part], change: Callable[[pl.DataFrame], pl.DataFrame]) -> None:
    """Store those segments again if `change` alters a pending trade. `is_put_off` marks what left the first process."""
    open_from = first_open_day(books)
    for part in parts:
        if not part.due_within(open_from, date.max):
            continue
        rows = books.snapshot.load(part, TRADES.schema)
        has_settled, is_put_off = left_by_first_process(books, rows)
        pending = (rows["settlement_date"] >= open_from) & rows["superseded"].is_null() & ~has_settled
        if not pending.any():
            continue
        before = rows.filter(pending)
        after = change(before.with_columns(is_put_off=is_put_off.filter(pending))).select(before.columns)
        if not after.equals(before) and not after.sort("file", "line").equals(before.sort("file", "line")):
            rows = pl.concat([rows.filter(~pending), after]).sort("file", "line")
            days = pl.concat([before["settlement_date"], rows["settlement_date"]]).unique().to_list()
            span = part.span._replace(first_due=min(days), last_due=max(days))
            books.snapshot.draft.put("input", TRADES.name, part.key, rows, span)


def _has_indexed_bonds(books: Context) -> bool:
    return books.instrument_versions["index_series"].is_not_null().any()


@admit(RATES)
def net_indexed_bonds_again(books: IntakeContext, rates: pl.DataFrame) -> pl.DataFrame:
    if books.has_rows(TRADES) and _has_indexed_bonds(books):
        books.snapshot.draft.bookings.append(Booking(NETTING.name, "arrival", None))
    return rates


def _terms_may_have_changed(books: Context) -> bool:
    """Whether anything that a trade's terms follow from has come in since the last netting, after some trades."""
    older = [part for part in books.input_parts(TRADES) if part.seq <= books.run.through]
    changed = [part.seq for part in books.input_parts(INSTRUMENTS)] + [books.snapshot.record_seq(CONFIGURATION, "")]
    changed += [part.seq for part in books.input_parts(AMORTISATIONS)]
    changed += [
        part.seq for each in (LOT_LIST, NEW_COUPONS) for part in books.snapshot.parts("report", each.name).values()
    ]
    changed += [part.seq for part in books.input_parts(RATES)] if _has_indexed_bonds(books) else []
    return bool(older) and max(changed) > max(books.run.since, older[0].first_seq)


@step(NETTING, 10, wanted=_terms_may_have_changed)
def restate_terms(books: Context) -> None:
    if _terms_may_have_changed(books):
        restate_pending(books)


def _changed(books: Context) -> list[Part]:
    """Segments written or rewritten since the last run, which is all that has to be netted."""
    netted = books.snapshot.parts("state", _SUMS)
    parts = (part for part in books.input_parts(TRADES) if part.first_seq <= books.run.through)
    return [
        part
        for part in parts
        if part.seq > books.run.since or part.key not in netted or netted[part.key].seq < part.seq
    ]


def _shards(books: Context) -> list[str]:
    """Ranges of segment keys. Segments go in pairs, since an odd one would leave a worker's second thread idle."""
    groups: list[list[Part]] = []
    changed = iter(_changed(books))
    while pair := list(islice(changed, 2)):
        if not groups or sum(part.rows for part in groups[-1] + pair) > _SHARD_ROWS:
            groups.append([])
        groups[-1] += pair
    return [f"{group[0].key}-{group[-1].key}" for group in groups]


@step(NETTING, 20, shards=_shards)
def net_segments(books: Context) -> None:
    first, last = str(books.shard).split("-")
    columns = list(dict.fromkeys([*NETTED, *QUOTED, "due_date"]))
    if uses_lots(books):
        columns.append("fraction_code")
    with_second = books.snapshot.parts("state", SECOND_SUMS)
    if is_cavali(books) or with_second or is_between_processes(books):
        columns.append("process")

    def net(part: Part) -> None:
        trades = next(pieces_due(books, None, columns, [part]))
        due = Span(first_due=part.first_due, last_due=part.last_due)
        books.save_frame(_SUMS, part.key, partial_sums(trades), due)
        if "process" in columns and (trades["process"].max() or part.key in with_second):
            books.save_frame(SECOND_SUMS, part.key, partial_sums(trades.filter(STRAIGHT_TO_SECOND)), due)
        books.save_frame(_QUOTES, part.key, bulletin_partial(trades), Span(part.first_at, part.last_at))
        books.publish(LATE_TRADES, trades.filter(pl.col("settlement_date") > pl.col("due_date")), key=part.key)

    list(side_by_side(net, (part for part in _changed(books) if first <= part.key <= last)))


def _just_netted(books: Context, name: str = _SUMS) -> list[Part]:
    """The partial sums that this run's shards wrote."""
    return [part for part in books.snapshot.parts("state", name).values() if part.seq > books.run.through]


def _has_netted(books: Context) -> bool:
    return bool(_just_netted(books))


@step(NETTING, 30, revision=2, wanted=_has_netted)
def publish_obligations(books: Context) -> None:
    fresh = _just_netted(books)
    open_from = first_open_day(books)
    days = {
        day
        for frame in books.snapshot.frames(fresh, PARTIAL, ["settlement_date"])
        for day in frame.to_series().unique()
    }
    announced = map(date.fromisoformat, books.snapshot.parts("report", OBLIGATIONS.name))
    days |= {day for day in announced if any(part.due_within(day, day) for part in fresh)}
    for day in sorted(day for day in days if day >= open_from):
        change = _day_sums(books, day, fresh)
        announce_nets(books, day, change)
        sums = change.now
        books.save_frame(DAY_SUMS, day, sums)
        books.publish(OBLIGATIONS, net_positions(sums), key=day)
        status = FIRST_SETTLED if day == books.today and is_between_processes(books) else "pending"
        books.publish(CYCLES, cycle_totals(sums).with_columns(status=pl.lit(status)), key=day)
    if row := books.trace.focus(OBLIGATIONS):
        explain_position(books, row)
    _announce_late(books, fresh)


def _announce_late(books: Context, fresh: list[Part]) -> None:
    keys = [part.key for part in fresh if part.first_seq > books.run.since]
    late = [books.stored(LATE_TRADES, key) for key in keys if key in books.snapshot.parts("report", LATE_TRADES.name)]
    for (due, joined), trades in pl.concat(late or [LATE_TRADES.conform([])]).group_by("due_date", "settlement_date"):
        books.attention(
            "late_trades",
            f"{plural(trades.height, 'trade')} due on {due} missed that cycle and will settle on {joined}.",
        )
        for participant in {*trades["buyer"], *trades["seller"]}:
            own = trades.filter((pl.col("buyer") == participant) | (pl.col("seller") == participant)).sort(TRADE_KEY)
            ids = ", ".join(own["trade_id"].head(_NAMED_TRADES))
            if own.height > _NAMED_TRADES:
                ids += ", ..."
            books.notify(participant, "late_trades", f"Your trades {ids}, due on {due}, settle on {joined}.")


def _quotes_of(books: Context, first: date, last: date) -> pl.DataFrame:
    """The bulletin's sums for those days. New segments of one day add to its running total, if it has one."""
    parts = [part for part in books.snapshot.parts("state", _QUOTES).values() if part.dated_within(first, last)]
    total = books.snapshot.parts("state", _DAY_QUOTES).get(str(first)) if first == last else None
    if total is not None:
        later = [part for part in parts if part.seq > total.seq]
        if all(part.first_seq > books.run.since for part in later):
            parts = [total, *later]
    partials = stack(books.snapshot.frames(parts, QUOTES), QUOTES)
    return merged_quotes(partials.filter(pl.col("trade_date").is_between(first, last)))


@step(NETTING, 40, revision=2, wanted=_has_netted)
def publish_bulletin(books: Context) -> None:
    fresh = _just_netted(books, _QUOTES)
    days_traded = [moment.date() for part in fresh for moment in (part.first_at, part.last_at) if moment]
    if not days_traded:
        return
    first, last = min(days_traded), max(days_traded)
    quotes = _quotes_of(books, first, last)
    books.save_frame(_DAY_QUOTES, last, quotes.filter(trade_date=last))
    totals = bulletin(quotes)
    close = published_close(books.parameter("lots.quote_decimals", last))
    if uses_lots(books):
        listed = size_on(totals, "date", lot_sizes(books)).is_not_null()
        close = pl.when(listed).then(published_close(books.parameter("lots.listed_decimals", last))).otherwise(close)
    rows = BULLETIN.conform(totals.with_columns(close=close))
    days = {day: frame for (day,), frame in rows.partition_by("date", as_dict=True).items()}
    published = (
        day for day in map(date.fromisoformat, books.snapshot.parts("report", BULLETIN.name)) if first <= day <= last
    )
    for day in sorted({*days, *published}):
        books.publish(BULLETIN, days.get(day, rows.clear()), key=day)
    if row := books.trace.focus(BULLETIN):
        explain_bulletin(books, row)
