"""Late interest (interés moratorio) at the settlement fund's rate (Reglamento Interno de CAVALI, Cap. IX, art. 12)."""

from collections.abc import Callable
from datetime import date
from decimal import Decimal

from contracts.calendar import DAY
from contracts.money import ZERO, round_half_up
from workers.runtime.toolkit.context import Context

# The interest on an amount that was due on one day and is paid on another; None while its rate is missing.
Interest = Callable[[Decimal, date, date], Decimal | None]


def late_interest(amount: Decimal, yearly_percent: Decimal, days: int, year_days: int) -> Decimal:
    """TAMN and TAMEX are effective yearly rates, so they compound."""
    return round_half_up(amount * ((1 + max(yearly_percent, ZERO) / 100) ** (Decimal(days) / year_days) - 1))


def interest_series(books: Context, currency: str) -> str:
    return "TAMN" if currency == books.config.currency else "TAMEX"


def interest_in(books: Context, currency: str, known_on: date = date.max) -> Interest:
    """At the rate of the day before the payment, or of `known_on` for a bill that is made out earlier."""

    def interest(amount: Decimal, due: date, paid_on: date) -> Decimal | None:
        if paid_on <= due or not amount:
            return ZERO
        rate = books.rates.on(interest_series(books, currency), min(paid_on - DAY, known_on))
        if rate is None:
            return None
        return late_interest(amount, rate, (paid_on - due).days, books.parameter("fund.interest_year"))

    return interest
