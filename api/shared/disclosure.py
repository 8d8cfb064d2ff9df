"""The one filter. Whatever leaves for a key's holder passes it: rows, explanations, receipts, errors and messages.

`Caller.visible` applies what each report declares. This adds what no declaration can reach: names inside text, and
the steps and input rows of an explanation.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import date
from decimal import Decimal
from functools import cache, cached_property
from typing import Any

import polars as pl

from api.language.messages import recover
from api.shared.reading import read_report
from contracts.access import MASK, Caller
from contracts.columns import Type
from contracts.kinds import Kind, all_kinds
from contracts.parameters import shown
from contracts.reports import Report, all_reports
from contracts.reports.bonds import CUSTODY
from contracts.reports.general import NOTICES
from workers.audit.explain import Explanation
from workers.ingest.doors.receiving import Denied
from workers.ingest.intake.learning import KnownCodes
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.own_views import OWN_VIEWS

WITHHELD_STEP = "A step about another participant is withheld."
_PRIVATE_STEP = "A step with figures that are not yours to see is withheld."
_FIGURE = re.compile(r"(?<![\w:.,-])-?(\d[\d,]*(?:\.\d+)?)(?![\w:-]|[.,]\d)")
_LARGEST_COUNT = 99  # a whole number up to this is a round, a cycle or a count, and no one's secret
_MAY_NAME_OTHERS = (Type.TEXT, Type.CODE)


class Disclosure:
    def __init__(self, books: Context, caller: Caller) -> None:
        self.books, self.asker = books, caller
        is_issuer = caller.role == "issuer"
        self.caller = replace(caller, participant=books.parameter("bonds.issuer")) if is_issuer else caller

    @cached_property
    def _members(self) -> list[str]:
        return list((self.books.recall(KnownCodes, "participants") or KnownCodes()).codes)

    @cached_property
    def _others(self) -> list[str]:
        """Whose names the caller may not read. The issuer knows its bidders and holders, and a feed what it sent."""
        if self.caller.role != "participant":
            return []
        return [code for code in self._members if code != self.caller.participant]

    # Reports

    def read(self, report: Report, first: date | None = None, last: date | None = None) -> pl.DataFrame:
        """The report as the caller may see it."""
        return self.rows(report, self.unfiltered(report, first, last))

    def unfiltered(self, report: Report, first: date | None = None, last: date | None = None) -> pl.DataFrame:
        if not self.caller.may_read(report):
            raise Denied(f"{report.name} is not open to the role {self.caller.role}")
        if self.caller.role == "participant" and report.name in OWN_VIEWS:
            own = OWN_VIEWS[report.name](self.books, self.caller.participant or "")
            return report.conform(own).sort(report.key, maintain_order=True)
        return read_report(self.books, report, first, last)

    def rows(self, report: Report, rows: pl.DataFrame) -> pl.DataFrame:
        rows = self.caller.visible(report, rows)
        if self.caller.role == "issuer" and report is CUSTODY:
            return rows.filter(self._is_a_bond())
        if report.public or not self._others:
            return rows
        if report is NOTICES and self.caller.participant not in self._members:
            return rows  # the venue, the exchange and the regulator are there to be told who has failed
        return self.own(report, rows)

    def _is_a_bond(self) -> pl.Expr:
        """The register also holds shares, which are not the issuer's to see. A strip's code extends its bond's."""
        bonds = self.books.instruments().filter(pl.col("class") == "debt")["instrument"].implode()
        instrument = pl.col("instrument")
        return instrument.is_in(bonds) | instrument.str.replace(r"-[^-]*$", "").is_in(bonds)

    def own(self, report: Report, rows: pl.DataFrame) -> pl.DataFrame:
        """Rows that are known to be the caller's, such as those about a file that it has just sent."""
        return self._unnamed(rows, [column.name for column in report.columns if column.type in _MAY_NAME_OTHERS])

    # Text

    def text(self, text: str) -> str:
        """With other participants' codes masked. One that is all digits cannot be told from a figure, and stays."""
        for code in self._named_in(text, self._others):
            if not code.isdigit():
                text = _naming(code).sub(MASK, text)
        return text

    def _named_in(self, text: str, codes: Iterable[str]) -> list[str]:
        """Only a message's arguments count, so that a participant called A is not found in "A new issue"."""
        found = [code for code in codes if code in text and _naming(code).search(text)]
        given = list(recover(text).given()) if found else []
        return [code for code in found if any(map(_naming(code).search, given))]

    def _unnamed(self, rows: pl.DataFrame, columns: Iterable[str]) -> pl.DataFrame:
        for name in columns if self._others else ():
            texts = rows[name].drop_nulls().unique()
            suspects = texts.filter(texts.str.contains_any(self._others))
            rows = rows.with_columns(pl.col(name).replace({text: self.text(text) for text in suspects}))
        return rows

    def receipt(self, receipt: Mapping[str, Any]) -> dict[str, Any]:
        if self.caller.is_staff:
            return dict(receipt)
        own_notices = [line for line in receipt["results"] if line["participant"] == self.caller.participant]
        return {
            **receipt,
            "error": receipt["error"] and "it could not be taken in; an operator has to look at it",
            "read": [each | {"notes": self.text(each["notes"])} for each in receipt["read"]],
            "rejections": [each | {"reason": self.text(each["reason"])} for each in receipt["rejections"]],
            "results": [line | {"text": self.text(line["text"])} for line in own_notices if line["participant"]],
        }

    def addressee(self, asked: str | None) -> str | None:
        """Whose ISO 20022 messages the caller gets. Those of one participant name no other."""
        return asked if self.caller.is_staff else self.caller.participant or MASK

    # Explanations

    def explanation(self, explanation: Explanation, seen: Mapping[str, Any]) -> Explanation:
        """`seen` is its row as the caller sees it."""
        if self.caller.is_staff:
            return explanation
        trace = explanation.trace
        is_about_another = dict(seen) != dict(explanation.row) or bool(self.caller.withheld(explanation.report))
        kept = []
        for title, rows in trace.sources:
            own = self._own_inputs(title, rows, explanation.kinds.get(title, []), is_about_another)
            if own.height:
                kept.append((title, own))
        cells = [*seen.values(), *(shown(setting.value) for setting in trace.settings)]
        known = {figure for cell in cells for figure in _figures_in(str(cell))} | _figures_of(kept)
        secret = _figures_of(trace.sources) - known
        steps = list(self._own_steps(trace.steps, known, secret, is_about_another))
        return replace(explanation, row=seen, trace=replace(trace, steps=steps, sources=kept))

    def _names_caller(self, text: str) -> bool:
        return bool(self._named_in(text, [self.caller.participant or MASK]))

    def _own_steps(
        self, steps: list[str], known: set[Decimal], secret: set[Decimal], is_about_another: bool
    ) -> Iterator[str]:
        """Once a step has named somebody else, "it" may be that one until a step names the caller again."""
        follows_another, last = False, None
        for step in steps:
            names_another, figures = bool(self._named_in(step, self._others)), _figures_in(step)
            is_own = self._names_caller(step) and not names_another
            follows_another = names_another or (follows_another and not is_own)
            may_be_anothers = (is_about_another or follows_another) and not is_own
            if names_another or (may_be_anothers and figures - known):
                step = WITHHELD_STEP
            elif figures & secret:
                step = _PRIVATE_STEP
            if step != last or step not in (WITHHELD_STEP, _PRIVATE_STEP):
                yield step
            last = step

    def _own_inputs(self, title: str, rows: pl.DataFrame, kinds: list[Kind], is_about_another: bool) -> pl.DataFrame:
        """What the caller may see of one table of input rows, which came in files of those kinds."""
        naming = [name for name in rows.columns if name in participant_columns() and rows.schema[name] == pl.String]
        is_decision = any("feed" not in kind.sent_by and not self.caller.may_send(kind) for kind in kinds)
        is_market_data = bool(kinds) and not any(map(_names_participants, kinds))
        if self._named_in(title, self._others) or (is_decision and not naming):
            return rows.clear()
        if self.caller.role == "issuer":
            is_its_business = "bidder" in naming or is_market_data or not (kinds or is_about_another)
            return rows if is_its_business or (kinds and all(map(self.caller.may_send, kinds))) else rows.clear()
        if naming:
            own = pl.lit(self.caller.participant, pl.String)
            masked = (pl.when(pl.col(name) != own).then(pl.lit(MASK)).otherwise(name).alias(name) for name in naming)
            rows = rows.filter(pl.any_horizontal(pl.col(naming) == own)).with_columns(masked)
        elif is_about_another and not (is_market_data or self._names_caller(title)):
            return rows.clear()
        rows = rows.drop(_masked_ids(), strict=False)
        rows = rows.drop("reason", strict=False) if is_decision else rows
        return self._unnamed(rows, [name for name in rows.columns if rows.schema[name] == pl.String])


@cache
def participant_columns() -> frozenset[str]:
    declared = [*(kind.columns for kind in all_kinds().values()), *(each.columns for each in all_reports().values())]
    return frozenset(column.name for columns in declared for column in columns if column.type is Type.PARTICIPANT)


@cache
def _masked_ids() -> list[str]:
    """Columns such as `reference`, which some report masks because they can point at another participant."""
    return sorted({name for report in all_reports().values() for name in report.masked} - participant_columns())


def _names_participants(kind: Kind) -> bool:
    return any(column.type is Type.PARTICIPANT for column in kind.columns)


def _naming(code: str) -> re.Pattern[str]:
    if code.isdigit():  # not a part of a figure, a date or a time
        return re.compile(rf"(?<![\w.,:-]){code}(?![\w%]|[.,:-]\d)")
    return re.compile(rf"(?<![^\W_]){re.escape(code)}(?![^\W_])")


def _figures_in(text: str) -> set[Decimal]:
    written = (figure.rstrip(",").replace(",", "") for figure in _FIGURE.findall(text))
    return {Decimal(each) for each in written if "." in each or Decimal(each) > _LARGEST_COUNT} - {Decimal(0)}


def _figures_of(sources: list[tuple[str, pl.DataFrame]]) -> set[Decimal]:
    figures: set[Decimal] = set()
    for _, rows in sources:
        for column in rows.drop("line", strict=False):
            if column.dtype.is_decimal() or column.dtype.is_integer():
                figures.update(abs(Decimal(cell)) for cell in column.drop_nulls().unique())
    return figures - {Decimal(0)}
