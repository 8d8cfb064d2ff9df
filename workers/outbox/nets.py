"""secl.004, sese.024 and sese.025 of a cycle's nets. A step issues only what has changed.

A net is a participant's quantity and cash in one security and currency: the columns of `NET`.
"""

from collections.abc import Iterable
from datetime import date

import polars as pl

from contracts.money import cents
from contracts.outbox import NET_REPORTS, NETS, POSITION, Status, Wording, follow_up_id
from workers.outbox.record import derive_inherited, issue, issued, with_securities
from workers.runtime.toolkit.context import Context
from workers.store.draft import Span

NET: dict[str, pl.DataType] = {"participant": pl.String(), **POSITION}
NET_KEY = ["participant", "instrument", "currency"]
IS_SOMETHING = (pl.col("quantity") != 0) | (pl.col("cash_cents") != 0)
_LAST_REPORTS = "last_net_reports"  # for each day, the id of each member's newest secl.004
_SECOND_PROCESS = "second_process_advised"  # for each day of whose second process a net has been told
_NOT_YET_DUE, _BY_THE_SYSTEM = "FUTU", "CANS"


def nets_of(pieces: Iterable[pl.DataFrame]) -> pl.DataFrame:
    """Of trades, given a segment at a time."""
    sums = [pl.DataFrame(schema=NET)]
    for trades in pieces:
        for side, sign in (("buyer", 1), ("seller", -1)):
            groups = trades.rename({side: "participant"}).group_by(NET_KEY)
            summed = groups.agg(pl.sum("quantity") * sign, cash_cents=cents("amount").sum() * -sign)
            sums.append(summed.cast(pl.Schema(NET)))
    return pl.concat(sums).group_by(NET_KEY).sum().filter(IS_SOMETHING)


def changes(before: pl.DataFrame, now: pl.DataFrame) -> pl.DataFrame:
    """The nets that are new or differ, and those that are gone, as nothing."""
    if before.is_empty():
        return now
    both = now.join(before.select(list(NET)), on=NET_KEY, how="full", coalesce=True).fill_null(0)
    differs = (pl.col("quantity") != pl.col("quantity_right")) | (pl.col("cash_cents") != pl.col("cash_cents_right"))
    return both.filter(differs).select(list(NET))


def reported(books: Context, day: date) -> pl.DataFrame:
    """The nets as the newest secl.004 give them."""
    return issued(books, NET_REPORTS, day).unique(NET_KEY, keep="last").filter(IS_SOMETHING)


def report_nets(books: Context, day: date, changed: pl.DataFrame, wording: Wording = Wording.BY_THE_RULES) -> None:
    """A new secl.004 for each member that has one of those nets."""
    if changed.is_empty():
        return
    derive_inherited(books)
    part = books.snapshot.parts("facts", _LAST_REPORTS).get(str(day))
    last: dict[str, str] = dict(books.snapshot.load(part).iter_rows()) if part else {}
    ids = {member: f"NET-{day:%Y%m%d}-{member}" for member in changed["participant"].unique().sort()}
    again = changed.filter(pl.col("participant").is_in(list(last))).sort(NET_KEY)
    lines = again.group_by("participant").agg(pl.concat_str(list(POSITION), separator=",").str.join(";"))
    ids |= {member: follow_up_id(ids[member], last[member], text) for member, text in lines.iter_rows()}

    heads = pl.DataFrame({"participant": list(ids), "message_id": list(ids.values())})
    heads = heads.with_columns(replaces=pl.Series([last.get(member) for member in ids], dtype=pl.String))
    dated = changed.join(heads, on="participant").with_columns(day=day, report_date=min(day, books.today))
    issue(books, NET_REPORTS, with_securities(books, dated), wording)
    newest = pl.DataFrame(sorted((last | ids).items()), ["participant", "message_id"], orient="row")
    books.snapshot.draft.put("facts", _LAST_REPORTS, str(day), newest, Span())


def has_second_process(books: Context, day: date) -> bool:
    derive_inherited(books)
    return str(day) in books.snapshot.parts("facts", _SECOND_PROCESS)


def pending(books: Context, day: date, process: int) -> pl.DataFrame:
    """The nets of which the last word is that they are pending."""
    said = issued(books, NETS, day).filter(process=process)
    return said.unique(NET_KEY, keep="last").filter(status=Status.PENDING.value).select(list(NET))


def advise_pending(
    books: Context, day: date, process: int, changed: pl.DataFrame, wording: Wording = Wording.BY_THE_RULES
) -> None:
    """One that has come to nothing is cancelled."""

    def either(if_pending: str | None, if_gone: str) -> pl.Expr:
        return pl.when(IS_SOMETHING).then(pl.lit(if_pending, pl.String)).otherwise(pl.lit(if_gone))

    said = changed.with_columns(
        status=either(Status.PENDING.value, Status.CANCELLED.value),
        reason=either(_NOT_YET_DUE, _BY_THE_SYSTEM),
        remark=either(None, "nothing is due under it any more"),
    )
    _issue(books, day, process, said, wording)


def confirm(
    books: Context, day: date, process: int, settled: pl.DataFrame, wording: Wording = Wording.BY_THE_RULES
) -> None:
    _issue(books, day, process, settled.with_columns(status=pl.lit(Status.SETTLED.value)), wording)


def cancel_the_rest(books: Context, day: date, process: int, settled: pl.DataFrame) -> None:
    """Answer each net that was pending and of which nothing has settled."""
    left = pending(books, day, process).join(settled, on=NET_KEY, how="anti")
    said = {"status": Status.CANCELLED.value, "reason": _BY_THE_SYSTEM, "remark": "nothing settled under it"}
    _issue(books, day, process, left.with_columns(**{name: pl.lit(text) for name, text in said.items()}))


def _issue(
    books: Context, day: date, process: int, said: pl.DataFrame, wording: Wording = Wording.BY_THE_RULES
) -> None:
    if said.height:
        issue(books, NETS, with_securities(books, said.with_columns(day=day, process=process)), wording)
        if process == 2 and not has_second_process(books, day):
            books.snapshot.draft.put("facts", _SECOND_PROCESS, str(day), pl.DataFrame({"day": [day]}), Span())
