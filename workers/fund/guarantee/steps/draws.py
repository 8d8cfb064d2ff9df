"""A draw on FOGABONA for a member that has failed, and its repayment."""

from collections.abc import Iterator
from datetime import datetime
from decimal import Decimal
from typing import Any

import polars as pl
from pydantic import BaseModel

from contracts.accounts import CONTRIBUTION, GUARANTEE, OUTSIDE, OWED
from contracts.amending import Restatable
from contracts.causes import GUARANTEE_DEBT, GUARANTEE_DRAW, RECEIPT
from contracts.dues import Change, Due
from contracts.kinds.guarantee import GUARANTEE_DRAWS, GUARANTEE_PAYMENTS
from contracts.money import ZERO, show_amount
from contracts.ordering import id_order
from contracts.reports.guarantee import GUARANTEE_USES
from workers.fund.guarantee.waterfall import draw_shares, repayment_shares
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.dues import WORLD, apply, owe
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.intake_context import IntakeContext, refuse
from workers.runtime.toolkit.payments import pay
from workers.runtime.toolkit.registry import prepare, step, view
from workers.runtime.upgrading.records import Totals, inherited_dues
from workers.store.ledger import Account

DRAWS = Flow(
    "guarantee_draws",
    GUARANTEE,
    "Draws on FOGABONA",
    on_rows=(GUARANTEE_DRAWS,),
    rank=60,
    restated=Restatable.GUARANTEE,
)


class GuaranteeDraw(BaseModel):
    at: datetime
    defaulter: str
    shares: dict[str, Decimal]
    outstanding: dict[str, Decimal]


def _debt(draw_id: str, defaulter: str, currency: str) -> Due:
    return Due(GUARANTEE_DEBT.of(draw_id), defaulter, None, currency)


@inherited_dues(GUARANTEE, GuaranteeDraw)
def _inherited_debt(books: Context, draw_id: str, draw: GuaranteeDraw) -> Totals:
    due, used = _debt(draw_id, draw.defaulter, books.config.currency), sum(draw.shares.values(), ZERO)
    return {(due, Change.STATED): used, (due, Change.APPLIED): used - sum(draw.outstanding.values(), ZERO)}


def contributions(books: Context) -> dict[str, Decimal]:
    return dict(books.ledger.balances(GUARANTEE).filter(account=CONTRIBUTION).select("participant", "balance").rows())


@prepare(GUARANTEE_DRAWS)
def check_draw(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    return refuse(rows, pl.col("participant") == pl.col("beneficiary"), "beneficiary", "it is the defaulter itself")


@step(DRAWS)
def draw_on_guarantee_fund(books: Context) -> None:
    currency = books.config.currency
    for order in books.new_rows(GUARANTEE_DRAWS).sort("at", *id_order("draw_id")).iter_rows(named=True):
        draw_id, defaulter = order["draw_id"], order["participant"]
        shares = draw_shares(order["amount"], defaulter, contributions(books))
        for member, share in shares.items():
            accounts = Account(CONTRIBUTION, member), Account(OWED, defaulter)
            books.ledger.transfer(GUARANTEE, "used for a defaulter", *accounts, currency, share, draw_id)
            books.notify(
                member, "guarantee_used", f"FOGABONA has used {show_amount(share, currency)} of your contribution."
            )
        covered = sum(shares.values(), ZERO)
        # The debt takes the place of the cash among the fund's assets.
        due = Due(GUARANTEE_DRAW.of(draw_id), None, order["beneficiary"], currency)
        pay(books, GUARANTEE, due, covered, Account(OUTSIDE), "paid by the guarantee fund", draw_id)
        books.save(draw_id, GuaranteeDraw(at=books.now, defaulter=defaulter, shares=shares, outstanding=shares))
        owe(books, GUARANTEE, {_debt(draw_id, defaulter, currency): covered}, "used for a defaulter")
        paid, asked = show_amount(covered, currency), show_amount(order["amount"], currency)
        books.notify(
            order["beneficiary"], "guarantee_pays", f"FOGABONA pays you {paid} of the {asked} that you are owed."
        )
        books.notify(defaulter, "guarantee_owed", f"FOGABONA has paid {paid} for you. Repay it.")
        books.attention("guarantee_used", f"FOGABONA covered {paid} of the {asked} that {defaulter} failed to pay.")


def receipt_of(books: Context, member: str, payment_id: str) -> Due:
    return Due(RECEIPT.of(GUARANTEE_PAYMENTS.name, payment_id), None, member, books.config.currency)


def repay_draws(books: Context, member: str, amount: Decimal, reference: str) -> Decimal:
    """A defaulter's payment goes to its draws first, oldest first. Returns what is left of it."""
    currency = books.config.currency
    draws = books.recall_all(GuaranteeDraw)
    for draw_id in sorted(draws, key=lambda id: draws[id].at):
        draw = draws[draw_id]
        if draw.defaulter != member or not any(draw.outstanding.values()):
            continue
        for lender, part in repayment_shares(amount, member, draw.outstanding).items():
            if part:
                accounts = Account(OWED, member), Account(CONTRIBUTION, lender)
                books.ledger.transfer(GUARANTEE, "repaid by a defaulter", *accounts, currency, part, reference)
                apply(
                    books, GUARANTEE, receipt_of(books, member, reference), part, "principal received", WORLD, reference
                )
                books.dues.record(GUARANTEE, _debt(draw_id, member, currency), Change.APPLIED, part, None, reference)
                draw.outstanding[lender] -= part
                amount -= part
        books.save(draw_id, draw)
    return amount


@view(GUARANTEE_USES)
def uses(books: Context) -> Iterator[dict[str, Any]]:
    for draw_id, draw in books.recall_all(GuaranteeDraw).items():
        named = {"date": draw.at.date(), "draw_id": draw_id, "defaulter": draw.defaulter}
        for member, share in draw.shares.items():
            yield named | {"participant": member, "amount": share, "outstanding": draw.outstanding[member]}
    if books.trace.focus(GUARANTEE_USES):
        books.trace.say(
            "The defaulter's own contribution goes first, and then the others' in proportion to what they hold."
        )
