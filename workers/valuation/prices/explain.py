"""The account of a base price and its haircut."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any

from contracts.kinds.collateral import PLACEMENTS
from contracts.kinds.reference import PRICES
from contracts.money import plain
from contracts.reports.collateral import BURSATILITY_CLASSES
from workers.runtime.toolkit.context import Context
from workers.valuation.prices.steps.pricing import quotes_of

Row = Mapping[str, Any]
_EXEMPTIONS = {
    "international": "An international issue bears no haircut.",
    "market_maker": "A market-maker issue bears no haircut.",
    "new_issue": "A new issue bears no haircut until the first monthly fixing after its grace period.",
}


def explain_price(books: Context, row: Row) -> None:
    trace, code = books.trace, row["instrument"]
    priced_on = row["date"] - timedelta(row["age"])
    prices = books.rows(PRICES, first=priced_on, last=priced_on).filter(instrument=code)
    if row["source"] == "placement":
        trace.say(f"{code} has no price of its own yet, so it takes the average of its placement on {priced_on}.")
        trace.inputs("The placement", books.rows(PLACEMENTS, first=priced_on, last=priced_on).filter(instrument=code))
    elif row["rule"] == "carried":
        trace.say(f"{code} had no price on {row['date']}, so that of {priced_on}, from {row['source']}, is carried.")
    elif row["source"] == "bulletin":
        trace.say(f"No vendor and no session price came for {code}, so the bulletin's close serves.")
        trace.reading("A trade with oneself sets no price for collateral.")
    else:
        _explain_choice(books, row, quotes_of(books, prices, priced_on).row(0, named=True))
    trace.inputs(f"Prices of {code} on {priced_on}", prices)
    trace.say(f"Base price: {plain(row['base_price'])}.")
    _explain_haircut(books, row)


def _explain_choice(books: Context, row: Row, quote: Row) -> None:
    trace, session, vector = books.trace, quote["session"], quote["vector"]
    if vector is None:
        trace.say(f"No vendor priced {row['instrument']}, so the session's price applies.")
        return
    whose = "the international platform's" if quote["on_platform"] else "the lowest vendor's"
    trace.say(f"The vector price of {row['instrument']} on {row['date']} is {whose}: {plain(vector)}.")
    if session is None:
        trace.say("The session formed no price, so that one applies.")
        return
    tolerance, gap = books.parameter("valuation.session_tolerance", row["date"]), abs(session / vector - 1)
    verdict = (
        f"within {tolerance}%, so it prevails"
        if row["rule"] == "session"
        else f"past {tolerance}%, so the lower applies"
    )
    trace.say(f"The session's {plain(session)} is {gap:.4%} from it: {verdict}.")
    trace.reading("The distance between the two prices is measured on the vector price.")


def _explain_haircut(books: Context, row: Row) -> None:
    trace = books.trace
    if row["liquidity"] in _EXEMPTIONS:
        trace.say(_EXEMPTIONS[row["liquidity"]])
        return
    classes = books.stored(BURSATILITY_CLASSES, row["date"].replace(day=1)).filter(instrument=row["instrument"])
    why = f"as classed on {classes['classed_on'][0]}" if classes.height else "as it has no index"
    haircut, full_days = row["haircut"], books.parameter("valuation.full_haircut_days", row["date"])
    taken = f"{plain(row['full_haircut'])}%"
    if row["haircut_days"] < full_days:
        taken += f" x {row['haircut_days']} / {full_days} days to maturity = {plain(haircut)}%"
    left = plain(row["adjusted_price"])
    trace.say(f"Its bursatility this month is {row['liquidity']}, {why}. Haircut: {taken}, which leaves {left}.")
    trace.reading("Prices are not rounded between steps.")
