"""The account that a rule gives of one figure. A normal run passes a silent trace and pays nothing for it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from contracts.parameters import Setting
from contracts.reports import Report


@dataclass
class Trace:
    report: Report | None = None
    row: Mapping[str, Any] = field(default_factory=dict)
    steps: list[str] = field(default_factory=list)
    sources: list[tuple[str, pl.DataFrame]] = field(default_factory=list)
    readings: list[str] = field(default_factory=list)
    settings: list[Setting] = field(default_factory=list)

    def focus(self, *reports: Report) -> Mapping[str, Any] | None:
        """The row being explained, if it belongs to one of these reports."""
        return self.row if self.report in reports else None

    def say(self, step: str) -> None:
        """One step of the calculation, with its numbers."""
        if self.report:
            self.steps.append(step)

    def inputs(self, title: str, rows: pl.DataFrame) -> None:
        """Rows that the figure rests on. Keep their `file` and `line` columns; they are shown by name."""
        if self.report and not rows.is_empty():
            self.sources.append((title, rows))

    def reading(self, text: str) -> None:
        """A choice of ours, where the rulebook is silent, that mattered."""
        if self.report and text not in self.readings:
            self.readings.append(text)

    def used(self, setting: Setting) -> None:
        if self.report and setting not in self.settings:
            self.settings.append(setting)
