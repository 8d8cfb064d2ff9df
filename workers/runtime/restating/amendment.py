"""Puts the books right after a rerun: figures are replaced, demands withdrawn, postings reversed and posted again."""

import re
from collections import Counter
from collections.abc import Iterable

import polars as pl

from contracts.amending import TITLES
from contracts.reports import Report, report_named
from contracts.reports.bonds import BOND_PAYMENTS
from contracts.reports.corrections import OPEN_ADJUSTMENTS, RESTATEMENTS
from contracts.reports.general import ATTENTION, NOTICES
from contracts.reports.securities import ADJUSTMENTS
from workers.runtime.restating.history import History
from workers.runtime.restating.kept import KEPT
from workers.runtime.restating.postings import DIFFERENCES, repost
from workers.runtime.restating.rerun import Rerun
from workers.runtime.toolkit.adjustments import raise_adjustments
from workers.runtime.toolkit.context import Context, RecordsDerived, Restated
from workers.runtime.toolkit.past import BEGINNING, RestatementDue
from workers.store.balances import CARRIED
from workers.store.draft import Part
from workers.store.snapshot import Snapshot, stack

# Records of what was said, paid or moved. A restatement only adds to these.
_HISTORICAL = (NOTICES, ATTENTION, BOND_PAYMENTS, ADJUSTMENTS, OPEN_ADJUSTMENTS, RESTATEMENTS)
_UNSAID = "restated_unsaid"  # a state frame: the notices and lines of attention that a restatement withdrew
_ADDED_KEY = re.compile(r"\d{9}\.\d{4,}")  # of rows that were added to a report, and not published under a key
_WITHDRAWN = "withdrawn_notice"


def amend(books: Context, history: History, rerun: Rerun, kinds: list[str]) -> None:
    cause = ", ".join(kinds)
    changed = _replace_figures(books, history, rerun)
    _replace_records(books, history, rerun)
    books.snapshot.draft.bookings += dict.fromkeys(rerun.bookings)
    changes = rerun.dues.changes()
    for book, movements in changes.items():
        books.dues.add(book, movements)
    reposted = repost(books, history, rerun, changes)
    withdrawn = _say_again(books, history, rerun, NOTICES)
    _say_again(books, history, rerun, ATTENTION)
    for book in sorted(books.dues.recorded):
        raise_adjustments(books, book, f"a change to {cause} came after a payment")
    if not (changed or reposted.books or withdrawn):
        return
    since = history.since if history.since > BEGINNING else None
    counts = {"reversed": reposted.reversed, "posted": reposted.posted, "withdrawn": withdrawn}
    row = {"at": books.now, "part": str(history.part), "since": since, "kinds": cause}
    books.publish(RESTATEMENTS, [row | counts | {"reports": ", ".join(changed) or None}])
    replaces_earlier_results = reposted.reversed or withdrawn or (changed and history.own)
    if replaces_earlier_results:
        books.attention("restated", f"After a change to {cause}, {TITLES[history.part]} had to be worked out again.")
    if books.trace.report:
        books.trace.say(f"It was worked out again on {books.now:%Y-%m-%d %H:%M}, after a change to {cause}.")


def _is_figure(part: Part) -> bool:
    if part.shelf == "state":
        return not part.name.startswith((f"{CARRIED}/", DIFFERENCES, KEPT, _UNSAID))
    return part.shelf == "report" and report_named(part.name) not in _HISTORICAL


def _replace_figures(books: Context, history: History, rerun: Rerun) -> list[str]:
    """Give every report and state frame the rerun's version. Returns the names of the reports that changed."""
    touched: dict[tuple[str, str], set[str]] = {}
    for part in (*(part for entry in history.own for part in entry.parts), *rerun.written.values()):
        if _is_figure(part):
            touched.setdefault((part.shelf, part.name), set()).add(part.key)
    changed = []
    for (shelf, name), keys in sorted(touched.items()):
        if shelf == "state":
            _replace_state(books, rerun.snapshot, name, keys)
        elif _replace_report(books, rerun.snapshot, report_named(name), keys):
            changed.append(name)
    return changed


def _replace_state(books: Context, rerun: Snapshot, name: str, keys: set[str]) -> None:
    standing, right = books.snapshot.parts("state", name), rerun.parts("state", name)
    for key in sorted(keys):
        old, new = standing.get(key), right.get(key)
        if new and (old is None or old.digest != new.digest):
            books.save_frame(name, key, rerun.load(new), new.span)
        elif old and old.rows and new is None:
            books.save_frame(name, key, books.snapshot.load(old).clear(), old.span)


def _replace_report(books: Context, rerun: Snapshot, report: Report, keys: set[str]) -> bool:
    snapshot, schema = books.snapshot, report.schema
    standing, right = snapshot.parts("report", report.name), rerun.parts("report", report.name)
    olds = {key: standing[key] for key in sorted(keys) if key in standing and standing[key].rows}
    news = {key: right[key] for key in sorted(keys) if key in right and right[key].rows}
    for key, old in list(olds.items()):  # equal rows are left where they are, whatever key the rerun gave them
        candidates = [new for new in news.values() if new.key == key or _ADDED_KEY.fullmatch(new.key)]
        same = next((new for new in candidates if _same_rows(snapshot, old, rerun, new, report)), None)
        if same:
            del olds[key], news[same.key]
    for key, old in olds.items():
        snapshot.draft.put("report", report.name, key, pl.DataFrame(schema=schema), old.span)
    for key, new in news.items():
        place = books.next_key(report) if _ADDED_KEY.fullmatch(key) else key
        snapshot.draft.put("report", report.name, place, rerun.load(new, schema), new.span)
    return bool(olds or news)


def _same_rows(snapshot: Snapshot, old: Part, rerun: Snapshot, new: Part, report: Report) -> bool:
    if old.digest == new.digest:
        return True
    if (old.rows, old.first_at) != (new.rows, new.first_at):
        return False
    rounded = pl.col(pl.Float64).round_sig_figs(10)  # a statistic's last bits depend on the order of a sum
    before, after = (
        books.load(part, report.schema).with_columns(rounded) for books, part in ((snapshot, old), (rerun, new))
    )
    return before.equals(after)


def _replace_records(books: Context, history: History, rerun: Rerun) -> None:
    touched = {(record_type, key) for entry in history.own for record_type, key, _ in entry.records} | rerun.saved
    for record_type, key in sorted(touched):
        if record_type in (Restated.__name__, RestatementDue.__name__, RecordsDerived.__name__):
            continue
        right = rerun.snapshot.record(record_type, key)
        if right != books.snapshot.record(record_type, key):
            books.snapshot.draft.records[record_type, key] = right


def _rows(snapshot: Snapshot, parts: Iterable[Part], report: Report) -> pl.DataFrame:
    own = [part for part in parts if part.is_of("report", report.name)]
    return stack(snapshot.frames(own, report.schema), report.schema)


def _then_and_now(books: Context, history: History, rerun: Rerun, report: Report) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The rows that the part's steps really added to the report, and those that they add in the rerun."""
    really = (part for entry in history.own for part in entry.parts)
    return _rows(books.snapshot, really, report), _rows(rerun.snapshot, rerun.written.values(), report)


def _say_again(books: Context, history: History, rerun: Rerun, report: Report) -> int:
    """Say what the rerun said and the books never did, and withdraw the reverse. Returns how many were withdrawn."""
    columns = [name for name in report.schema if name != "at"]
    then, now = _then_and_now(books, history, rerun, report)
    then = then.filter(~pl.col("subject").is_in([_WITHDRAWN, "restated", "adjustment"]))
    said, right = Counter(then.select(columns).rows()), Counter(now.select(columns).rows())
    name = f"{_UNSAID}/{report.name}"
    for entry in history.own:
        for part in entry.parts:
            if part.is_of("state", name):
                said -= Counter(books.snapshot.load(part).rows())
    schema = {column: report.schema[column] for column in columns}
    new, wrong = (pl.DataFrame(list(rows.elements()), schema, orient="row") for rows in (right - said, said - right))
    books.publish(report, new.with_columns(at=books.now))
    if wrong.height:
        books.save_frame(name, f"{books.snapshot.draft.seq:09d}", wrong)
        text = pl.format("A correction withdraws this: {}", "text")
        books.publish(report, wrong.with_columns(at=books.now, subject=pl.lit(_WITHDRAWN), text=text))
    return wrong.height
