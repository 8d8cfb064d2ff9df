"""The account of one instrument's index and class."""

from datetime import date

import polars as pl

from contracts.trace import Trace
from contracts.wording import plural
from workers.bursatility.index import COMPONENTS, TOP, Method, log_ratio


def explain_index(
    trace: Trace, instrument: str, first: date, day: date, rows: pl.DataFrame, daily: pl.DataFrame, method: Method
) -> None:
    own = rows.filter(instrument=instrument).row(0, named=True)
    trace.say(
        f"From {first} to {day}, {instrument} had {plural(own['trades'], 'trade')} on {own['days']} days, "
        f"for a volume of {own['volume']:,.2f} in the home currency."
    )
    passed = own["total_index"] is not None
    trace.say(
        f"First stage: {own['days']} days of the most traded instrument's {rows.select(pl.max('days')).item()} are a "
        f"presence of {own['presence']:.2%}, which is {'' if passed else 'not '}above {method.least_presence}%."
    )
    if passed:
        second = rows.drop_nulls("total_index")
        family = second.filter(family=own["family"])
        trace.say(f"Family index ({own['family']}): {_terms(own, family, method)} = {own['family_index']:.6f}.")
        trace.say(f"Total index: {_terms(own, second, method)} = {own['total_index']:.6f}.")
        trace.say(
            f"Index: {TOP} x ({method.family_weight}% x {own['family_index']:.6f} + "
            f"{100 - method.family_weight}% x {own['total_index']:.6f}) = {own['index']:.6f}."
        )
        trace.reading("Second-stage maxima are over the instruments that passed the first stage.")
        trace.reading("The index runs to 10 and the table of classes to 1, so a tenth of the index is classed.")
    else:
        trace.reading("An instrument that stops at the first stage has an index of 0.")
    bounds = ", ".join(f"{name} from {least}" for name, least in method.classes.items())
    trace.say(f"{own['index'] / TOP:.6f} is {own['class']} ({bounds}).")
    if own["in_grace"]:
        trace.say("It is a new issue in its grace period, so this class does not count yet.")
    columns = ("date", "currency", "trades", "turnover", "rate")
    trace.inputs("Its daily totals, from the bulletin", daily.filter(instrument=instrument).select(columns))


def _terms(own: dict[str, float], peers: pl.DataFrame, method: Method) -> str:
    terms = []
    for component, column in COMPONENTS.items():
        value, most = float(own[column]), float(peers.select(pl.max(column)).item())
        ratio = pl.select(log_ratio(pl.lit(value), pl.lit(most))).item()
        terms.append(f"{method.weights[component]}% x {ratio:.4f} ({column}: ln {value:,.0f} / ln {most:,.0f})")
    return " + ".join(terms)
