"""Picks out the row that a person means, and lays its explanation out for the terminal, HTTP and the console."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from api.language import say
from api.shared.output import as_text, in_language, plain_cells, worded
from api.shared.reading import filtered, pairs
from contracts.errors import UsageError
from contracts.parameters import Setting, shown
from contracts.reports import Report
from workers.audit.explain import Explanation

_OUR_WORDS = ("memo", "movement", "reason", "concept")  # the columns of input rows that hold sentences


def chosen_row(report: Report, rows: pl.DataFrame, keys: Sequence[str]) -> Mapping[str, Any]:
    """Keys are COLUMN=VALUE, or bare values of the report's key columns: in their order, or else in any."""
    named = pairs([key for key in keys if key.partition("=")[0] in report.schema and "=" in key], "a key")
    bare = [key for key in keys if key.partition("=")[0] not in named]
    rows = filtered(report, rows, named)
    found = filtered(report, rows, dict(zip((name for name in report.key if name not in named), bare, strict=False)))
    if bare and (found.is_empty() or len(bare) > len(report.key)):
        cells = as_text(report, rows).select(report.key)
        found = rows.filter(
            cells.select(pl.all_horizontal(pl.any_horizontal(pl.all() == key) for key in bare)).to_series()
        )
    if found.height == 1 or (found.height and found.select(report.key).n_unique() == 1):
        return found.row(-1, named=True)
    examples = as_text(report, (found if found.height else rows).head(1)).select(report.key).rows()
    example = "".join(f", such as: {' '.join(cell or '-' for cell in row)}" for row in examples)
    count = f"{found.height:,} rows of {report.name} match" if found.height else f"no row of {report.name} matches"
    raise UsageError(f"{count}; its key is {' '.join(report.key)}{example}")


def _setting(setting: Setting) -> dict[str, str]:
    value = shown(setting.value)
    since = str(setting.since) if setting.since else "always"
    return {
        "parameter": setting.name,
        "value": value if len(value) < 200 else say("a table; see the parameters page"),
        "applies_from": say(f"{since}, set in cuadre.toml" if setting.overridden else since),
        "article": say(setting.article),
    }


def laid_out(explanation: Explanation, most_rows: int) -> dict[str, Any]:
    report, trace = explanation.report, explanation.trace
    row = worded(report, pl.DataFrame([dict(explanation.row)], schema=report.schema))
    return {
        "report": report.name,
        "row": as_text(report, row).row(0, named=True),
        "origin": say(explanation.origin),
        "steps": [say(step) for step in trace.steps],
        "inputs": [
            {"title": say(title), "count": rows.height, "rows": _cells(rows.head(most_rows))}
            for title, rows in trace.sources
        ],
        "parameters": [_setting(setting) for setting in trace.settings],
        "readings": [say(reading) for reading in trace.readings],
    }


def _cells(rows: pl.DataFrame) -> list[dict[str, Any]]:
    return in_language(plain_cells(rows), _OUR_WORDS).to_dicts()
