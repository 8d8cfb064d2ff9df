"""Lays out bar and line charts for the SVG template. Floats place the marks; the labels keep the exact figures."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal

WIDTH, LEFT, RIGHT, _ROW, _PLOT = 760, 130, 110, 24, 220
Figure = Decimal | float | int


@dataclass
class Chart:
    title: str
    subtitle: str
    height: int
    zero: float = LEFT
    bars: list[dict[str, object]] = field(default_factory=list)
    lines: list[dict[str, object]] = field(default_factory=list)
    x_labels: list[tuple[float, str]] = field(default_factory=list)
    y_labels: list[tuple[float, str]] = field(default_factory=list)


def _label(value: Figure) -> str:
    return f"{value:,.2f}" if isinstance(value, float) else f"{value:,}"


def bars(title: str, subtitle: str, values: Sequence[tuple[str, Figure]], terms: bool = False) -> Chart:
    low, high = min([0, *(float(value) for _, value in values)]), max([0, *(float(value) for _, value in values)])
    scale = (WIDTH - LEFT - RIGHT) / ((high - low) or 1)
    chart = Chart(title, subtitle, len(values) * _ROW + 8, zero=round(LEFT - low * scale, 1))
    for row, (name, value) in enumerate(values):
        width = max(round(abs(float(value)) * scale, 1), 1)
        x = chart.zero - width if value < 0 else chart.zero
        chart.bars.append(
            {
                "name": name,
                "label": _label(value),
                "x": x,
                "y": row * _ROW + 4,
                "width": width,
                "negative": value < 0,
                "term": terms,
            }
        )
    return chart


def lines(
    title: str, subtitle: str, series: Mapping[str, Sequence[tuple[float, Figure]]], x_labels: Mapping[float, str]
) -> Chart:
    """Stepped lines from zero, since each figure holds until the next."""
    points = [point for each in series.values() for point in each]
    first, last = min(x for x, _ in points), max(x for x, _ in points)
    most = max(float(y) for _, y in points) or 1
    step = next(
        unit * 10 ** math.floor(math.log10(most / 4))
        for unit in (1, 2, 5, 10)
        if unit * 10 ** math.floor(math.log10(most / 4)) >= most / 4
    )
    top = math.ceil(most / step) * step

    def across(x: float) -> float:
        return round(LEFT + (x - first) / ((last - first) or 1) * (WIDTH - LEFT - RIGHT), 1)

    def up(y: Figure) -> float:
        return round(10 + _PLOT * (1 - float(y) / float(top)), 1)

    chart = Chart(title, subtitle, _PLOT + 40)
    for name, each in series.items():
        if each:
            path = f"M{across(each[0][0])} {up(each[0][1])}" + "".join(f"H{across(x)}V{up(y)}" for x, y in each[1:])
            chart.lines.append({"name": name, "path": path + f"H{WIDTH - RIGHT}", "last": _label(each[-1][1])})
    chart.y_labels = [
        (up(step * index), f"{step * index:,.10g}" if step < 1 else f"{step * index:,.0f}")
        for index in range(round(top / step) + 1)
    ]
    for x, text in sorted(x_labels.items()):
        if not chart.x_labels or across(x) - chart.x_labels[-1][0] > 85:
            chart.x_labels.append((across(x), text))
    return chart
