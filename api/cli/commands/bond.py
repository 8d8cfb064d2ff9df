"""`cuadre bond`."""

from decimal import Decimal, InvalidOperation
from typing import Annotated, Literal

import typer

from api.cli import app
from api.shared.moments import parse_day
from contracts.errors import UsageError


def _number(text: str | None, flag: str, above: int) -> Decimal | None:
    if text is None:
        return None
    try:
        number = Decimal(text.removesuffix("%"))
        if above < number < 10**9:
            return round(number, 10)
    except InvalidOperation:
        pass
    raise UsageError(f"{flag}: {text!r} is not a number above {above} and of a likely size, written like 5.70")


@app.command()
def bond(
    coupon: Annotated[str, typer.Option(metavar="PERCENT", help="A year.")],
    maturity: Annotated[str, typer.Option(metavar="DATE")],
    settlement: Annotated[str, typer.Option("--settlement", "--settle", metavar="DATE")],
    rate: Annotated[str | None, typer.Option("--yield", metavar="PERCENT", help="Effective, over 360 days.")] = None,
    price: Annotated[
        str | None, typer.Option("--price", "--dirty-price", metavar="NUMBER", help="Dirty, per bond.")
    ] = None,
    clean: Annotated[str | None, typer.Option(metavar="PERCENT", help="The clean price, in percent of face.")] = None,
    frequency: Annotated[int | None, typer.Option(min=1, max=12, help="Coupons a year.", show_default="2")] = None,
    issue_date: Annotated[str | None, typer.Option(metavar="DATE")] = None,
    first_coupon: Annotated[str | None, typer.Option(metavar="DATE", help="If it is irregular.")] = None,
    accrual: Annotated[Literal["period", "days_360"], typer.Option(help="How interest accrues.")] = "period",
    index: Annotated[
        str | None, typer.Option(metavar="NUMBER", help="For a VAC bond: the index at settlement.")
    ] = None,
    base_index: Annotated[str | None, typer.Option(metavar="NUMBER", help="And the index at issue.")] = None,
    payments: Annotated[bool, typer.Option("--payments", help="List the payments and their present values.")] = False,
) -> None:
    """Price a sovereign bond from its yield, or find the yield of a price. It needs no books."""
    import polars as pl

    from api.cli.terminal import show_lines, show_table
    from api.shared.output import plain_cells
    from contracts.bonds.indexation import readjustment_factor
    from contracts.bonds.pricing import payments_table, priced
    from contracts.bonds.schedule import accrued_interest, with_period
    from contracts.bonds.terms import bond_terms
    from contracts.configuration import Configuration
    from contracts.kinds import kind_named
    from contracts.money import NUMBER_DTYPE, plain, round_half_up
    from contracts.reports.bonds import NEW_COUPONS

    if [rate, price, clean].count(None) != 2:
        raise UsageError("give one of --yield, --price and --clean")
    closing, origin = _number(index, "--index", 0), _number(base_index, "--base-index", 0)
    if (closing is None) != (origin is None):
        raise UsageError("--index and --base-index go together")
    day, config = parse_day(settlement, "--settlement"), Configuration.of({})
    dates = {"maturity": maturity, "issue_date": issue_date, "first_coupon": first_coupon}
    days = {name: parse_day(text, f"--{name.replace('_', '-')}") for name, text in dates.items() if text}
    if not days.get("issue_date", day) <= day < days.get("maturity", day):
        raise UsageError("--settlement must be from the issue date on, and before maturity")
    yearly = _number(coupon, "--coupon", -1)
    if yearly and yearly < 0:
        raise UsageError("--coupon cannot be negative")
    given = days | {"class": "debt", "coupon": yearly, "frequency": frequency, "accrual": accrual}
    listed = pl.from_dicts([given], kind_named("instruments").schema)
    terms = bond_terms(listed, NEW_COUPONS.conform([]), lambda name: config.setting(name, day).value)
    if fault := terms["fault"].item():
        raise UsageError(f"the bond {fault}")

    quote = with_period(terms.with_columns(settlement_date=day))
    dirty, face = _number(price, "--price", 0), terms["face"].item()
    if percent := _number(clean, "--clean", 0):
        dirty = round_half_up(percent * face / 100, 4) + quote.select(accrued_interest()).item()
    figures = {"yield": _number(rate, "--yield", -100), "dirty_price": dirty}
    row = priced(quote.with_columns(pl.lit(value, NUMBER_DTYPE).alias(name) for name, value in figures.items())).row(
        0, named=True
    )
    if any(row[name] is None for name in (*figures, "duration")):
        raise UsageError("the answer is past any limit; is the price per bond of 1,000, and the yield in percent?")
    lines = [
        ("Yield", f"{plain(row['yield'])}%"),
        ("Dirty price", f"{row['dirty_price']:.4f} per bond of {face:,}; {plain(row['dirty_percent'])}%"),
        ("Accrued", f"{row['accrued']:.4f} for {row['accrued_days']} days"),
        ("Clean price", f"{row['clean_price']:.4f}; {plain(row['clean_percent'])}%"),
        ("Duration", f"{row['duration']:.4f} years of 360 days; modified {row['modified_duration']:.4f}"),
        ("Convexity", f"{row['convexity']:.4f}"),
    ]
    if closing and origin and (factor := readjustment_factor(closing, origin)):
        lines.append(("Indexed", f"factor {factor}; dirty price {round_half_up(row['dirty_price'] * factor, 4)}"))
    show_lines(lines)
    if payments:
        show_table(plain_cells(payments_table(row)), ["days", "amount", "present_value"])
