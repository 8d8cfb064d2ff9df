"""Writes the reference pages and the feed schemas from the declarations: `python -m api.cli.reference docs`."""

import json
import sys
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from pathlib import Path

from contracts.access import ROLES, STAFF, Caller
from contracts.accounts import CHART
from contracts.causes import GROUNDS
from contracts.columns import Column
from contracts.feeds import FeedMessage, FeedReceipt
from contracts.kinds import Kind, all_kinds
from contracts.lifecycles import LIFECYCLES, Lifecycle
from contracts.parameters import Parameter, all_parameters, shown
from contracts.reports import Report, all_reports

_OUTSIDERS = [role for role in ROLES if role not in STAFF]
_NOTICE = "<!-- Written by `python -m api.cli.reference docs` from the declarations in contracts/. -->"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = (header, ["---"] * len(header), *rows)
    return "\n".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |" for line in lines)


def _codes(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _meaning(column: Column) -> str:
    choices = f" One of {_codes(column.choices)}." if column.choices else ""
    return (column.about + choices + (f" Default: `{column.default}`." if column.default else "")).strip()


def _kinds() -> Iterator[str]:
    yield "# Input kinds"
    yield "Optional columns are in brackets. An operator may send any kind. [Input](input.md) says how files are read."
    yield "[Corrections](corrections.md) says what it is to restate, and how adjustments are settled."
    for kind in all_kinds().values():
        yield f"## {kind.name}" + "".join(f" ({alias})" for alias in kind.aliases[:1])
        senders = [role for role in _OUTSIDERS if Caller("", role, kinds=(kind.name,)).may_send(kind)]
        facts = [kind.about, f"Identity: {_codes(kind.identity) or 'the whole row'}."]
        if senders:
            facts.append(f"Also sent by: {', '.join(senders)}.")
        if kind.needs_approval:
            facts.append("In live mode it needs a second operator.")
        yield " ".join(facts)
        amending = kind.amending
        yield f"- Correction: {amending.correction}\n- Cancellation: {amending.cancellation}\n- Late: {amending.late}"
        rows = (
            (
                f"`{each.name}`" if each.required else f"[`{each.name}`]",
                "".join(each.aliases[:1]),
                each.type.value,
                _meaning(each),
            )
            for each in kind.columns
        )
        yield _table(("Column", "Spanish", "Type", "Meaning"), rows)


def _until(kind: Kind) -> str:
    clauses = []
    for final in kind.correctable.until:
        still = f" (then only {_codes(final.still)})" if final.still else ""
        way_out = f": {final.way_out}" if final.way_out else ""
        clauses.append(final.when + still + way_out)
    return "; ".join(clauses)


def _near(kind: Kind) -> str:
    spans = {None: "", 0: ", that day"}
    return "; ".join(
        _codes(near.columns) + spans.get(near.days, f", within {near.days} days") for near in kind.correctable.near
    )


def _correctable() -> Iterator[str]:
    yield "# What can be corrected"
    yield (
        "A correction replaces the row that agrees with it under *Matched by*. A change to a column that is not "
        "listed is refused, and so is any change once a state under *Until* is reached. [Input kinds](kinds.md) gives "
        "the rulebooks' deadlines, and [Corrections](corrections.md) the other refusals."
    )
    header = ("Kind", "Matched by", "Can be corrected", "Until", "Otherwise", "Near, with the same")
    rows = (
        (
            f"`{kind.name}`",
            _codes(kind.matched_by),
            _codes(filter(None, (*kind.correctable_columns, kind.cancelled_by))) or "Nothing",
            _until(kind),
            kind.correctable.way_out,
            _near(kind),
        )
        for kind in all_kinds().values()
    )
    yield _table(header, rows)


def _facts_of(report: Report) -> Iterator[str]:
    yield report.about
    if report.public:
        yield "Every participant and the issuer see it."
    if report.issuer_sees:
        yield "The issuer sees it."
    if report.owners and not report.public:
        yield "A participant sees its own rows."
    if not report.exported:
        yield "`cuadre run` does not write it out."


def _reports() -> Iterator[str]:
    yield "# Reports"
    yield (
        "Files are UTF-8, with ISO dates and plain decimals. Key columns are in bold; `cuadre explain` takes their "
        "values. Operators and supervisors read every report."
    )
    ordered = sorted(all_reports().values(), key=lambda report: (report.service, report.name))
    for service, reports in groupby(ordered, lambda report: report.service):
        yield f"## Service: {service}"
        for report in reports:
            yield f"### {report.name} ({report.spanish})"
            yield " ".join(_facts_of(report))
            yield "Columns: " + ", ".join(f"**{name}**" if name in report.key else name for name in report.schema) + "."
            if notes := [f"- `{column.name}`: {column.about}" for column in report.columns if column.about]:
                yield "\n".join(notes)


def _value(parameter: Parameter) -> str:
    declared = parameter.declared
    others = [f"{shown(value)} in {market}" for market, value in declared.get("markets", {}).items()]
    others += [f"{shown(change['value'])} from {change['from']}" for change in declared.get("changes", ())]
    return "; ".join([shown(declared["value"]), *others])


def _parameters() -> Iterator[str]:
    yield "# Parameters"
    yield "Any of these can be overridden, from a date or for all dates, in [cuadre.toml](running.md#settings)."
    for service, listed in groupby(sorted(all_parameters().items()), lambda item: item[0].partition(".")[0]):
        yield f"## {service}"
        rows = ((f"`{name}`", _value(each), each.about, each.article) for name, each in listed)
        yield _table(("Parameter", "Value", "Meaning", "Article"), rows)


def _accounts() -> Iterator[str]:
    yield "# Chart of accounts (plan de cuentas)"
    yield "A balance is kept by book, account, participant, holder and asset. [The ledger](ledger.md) holds each bound."
    rows = ((f"`{each.name}`", ", ".join(each.books), each.owner, each.bound.value, each.meaning) for each in CHART)
    yield _table(("Account", "Books", "Owner", "Bound", "Meaning"), rows)
    yield "## Grounds of dues"
    yield "The cause of [a due](dues.md) is its ground and its key, joined by `/`."
    grounds = ((f"`{each.name}`", ", ".join(each.key), each.about, each.settled.value) for each in GROUNDS.values())
    yield _table(("Ground", "Key", "What is owed", "How it is settled"), grounds)


def _diagram(lifecycle: Lifecycle) -> str:
    lines = [f"[*] --> {lifecycle.first}"]
    for state, moves in lifecycle.moves.items():
        lines += [f"{state} --> {after}: {move}" for move, after in moves.items()]
    lines += [f"{end} --> [*]" for end in lifecycle.ends]
    return "```mermaid\nstateDiagram-v2\n" + "\n".join(f"    {line}" for line in lines) + "\n```"


def _lifecycles() -> Iterator[str]:
    yield "# States and moves"
    yield "A row that asks for a move that is not drawn here is refused, with the state that forbids it."
    for lifecycle in LIFECYCLES.values():
        yield f"## {lifecycle.title}"
        yield f"Shown in `{lifecycle.report}`. When `attention` raises one: {lifecycle.overdue}"
        yield _diagram(lifecycle)


def pages() -> dict[str, str]:
    written = {
        "kinds.md": _kinds(),
        "correctable.md": _correctable(),
        "reports.md": _reports(),
        "parameters.md": _parameters(),
        "accounts.md": _accounts(),
        "lifecycles.md": _lifecycles(),
    }
    schemas = {
        "schemas/feed-message.json": FeedMessage.model_json_schema(),
        "schemas/feed-receipt.json": FeedReceipt.model_json_schema(),
    }
    return {name: "\n\n".join([_NOTICE, *parts]) + "\n" for name, parts in written.items()} | {
        name: json.dumps(schema, indent=2) + "\n" for name, schema in schemas.items()
    }


if __name__ == "__main__":
    for name, text in pages().items():
        Path(sys.argv[1], name).write_text(text, encoding="utf-8")
