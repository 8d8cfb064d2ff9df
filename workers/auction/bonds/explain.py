"""The account of a bond's price."""

from decimal import Decimal

import polars as pl

from contracts.bonds.amortisation import share_left
from contracts.bonds.pricing import payments_table, priced
from contracts.bonds.terms import TERMS
from contracts.money import plain, round_half_up
from contracts.trace import Trace


def explain_price(trace: Trace, quote: pl.DataFrame) -> None:
    """`quote` is one row with the bond's terms, and a yield or a dirty price."""
    row, solved = priced(quote).row(0, named=True), quote["yield"].has_nulls()
    rate, dirty, accrued = plain(row["yield"]), f"{row['dirty_price']:.4f}", f"{row['accrued']:.4f}"
    payments = payments_table(row)
    coupon = plain(round_half_up(row["face"] * row["coupon"] / 100 / row["frequency"], 6))
    trace.say(f"A regular coupon is {row['face']:,} x {plain(row['coupon'])}% / {row['frequency']} = {coupon}.")
    if row["coupon_days"] != row["period_days"]:
        trace.say(f"The next is irregular: it pays {row['coupon_days']} days of a period of {row['period_days']}.")
    principal = round_half_up(row["face"] * share_left(row["amortisation"], row["settlement_date"]), 6)
    if row["amortisation"]:
        coupon = plain(round_half_up(principal * row["coupon"] / 100 / row["frequency"], 6))
        trace.say(f"It amortises: {plain(principal)} of principal is left, on which a coupon is {coupon}.")
        trace.reading("Quantities are original face value, and a price in percent is on the principal that is left.")
    if solved:
        trace.say(f"The yield at which its {len(payments)} payments are worth {dirty} is {rate}%.")
    else:
        trace.say(f"Its {len(payments)} payments, each over (1 + {rate}%) ^ (days / 360), add up to {dirty}.")
    days = row["accrued_days"]
    yearly = f"{Decimal(plain(principal)):,} x {plain(row['coupon'])}% x {days} / 360"
    accrual = yearly if row["accrual"] == "days_360" else f"{coupon} x {days} / {row['period_days']}"
    trace.say(f"Accrued interest is {accrual} = {accrued}, which leaves a clean price of {row['clean_price']:.4f}.")
    trace.inputs("The bond's terms", quote.select("instrument", *TERMS))
    trace.inputs(f"The payments of one bond after {row['settlement_date']}", payments)
    trace.reading("Days are actual days to the scheduled dates. On a coupon date, that coupon is the seller's.")
