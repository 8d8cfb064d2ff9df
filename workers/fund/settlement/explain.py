"""The account that a use of the fund gives of itself, from the figures that its step worked with."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import polars as pl

from contracts.money import ZERO, Exact, plain, round_down, show_amount
from workers.fund.settlement.accounts import Amounts, summed
from workers.fund.settlement.limits import Allowance, Claim, Limits, Standing, global_room
from workers.fund.settlement.repayment import FundUse
from workers.runtime.toolkit.context import Context


def explain_limits(
    books: Context, claim: Claim, granted: Decimal, standing: Standing, limits: Limits, allowance: Allowance
) -> None:
    def home(amount: Exact) -> str:
        return show_amount(round_down(amount), books.config.currency)

    trace, who, bounds = books.trace, claim.participant, allowance.ceilings[claim.participant]
    trace.say(f"{who} lacked {show_amount(claim.amount, claim.currency)}.")
    trace.say(
        f"The balances added up to {home(standing.available)}, and the accounts, with what they had lent, to "
        f"{home(standing.accounts)}. The account of {who} was {home(standing.account(who))}."
    )
    trace.say(
        f"It may owe at most {home(bounds.by_account)} by its account, and {home(bounds.by_fund)} as "
        f"{plain(limits.individual_limit)}% of the balances. It owed {home(standing.owed.get(who, 0))}, "
        f"which left {home(bounds.room)}."
    )
    trace.say(
        f"{plain(limits.global_limit)}% of the accounts, less the {home(sum(standing.owed.values()))} that all owed, "
        f"left {home(global_room(standing, limits.global_limit))} for this instant's claims, which within their own "
        f"limits came to {home(sum(allowance.wanted.values()))}."
    )
    if allowance.allowed != allowance.wanted:
        parts = ", ".join(f"{name} {home(amount)}" for name, amount in allowance.allowed.items())
        trace.say(f"That was too little, so it was shared by their accounts, again and again: {parts}.")
    trace.say(f"The fund granted {show_amount(granted, claim.currency)}.")
    trace.reading("An account is its balance plus what it has lent. What is owed counts against every limit (art. 10).")


def explain_loans(
    books: Context, use: FundUse, row: Mapping[str, Any], before: Amounts, extensions: pl.DataFrame
) -> None:
    def shown(amount: Decimal) -> str:
        return show_amount(amount, use.currency)

    trace, own = books.trace, sum((loan.value for loan in use.loans if loan.lender == use.participant), ZERO)
    if use.in_cycle:
        trace.say(f"After any withdrawals, settlement drew {shown(use.principal)} of that grant.")
    trace.say(
        f"Its own account gave {shown(own)} first, and the other accounts {shown(use.principal - own)}, "
        "pro rata to the balances that remained."
    )
    lent = summed(((loan.lender, loan.currency), loan.drawn) for loan in use.loans)
    if "defaulter" in row:
        holding = (row["participant"], row["currency"])
        gave, held = (show_amount(amounts[holding], row["currency"]) for amounts in (lent, before))
        trace.say(f"The account of {row['participant']} held {held} before this instant's claims, and gave {gave}.")
    else:
        rate = plain(books.parameter(f"fund.{use.purpose}_penalty"))
        trace.say(f"The penalty is {rate}% of {shown(use.principal)}: {shown(use.penalty)}.")
    accounts = [(*holding, held, lent.get(holding, ZERO)) for holding, held in sorted(before.items())]
    trace.inputs("The accounts", pl.DataFrame(accounts, ["participant", "currency", "balance", "lent"], orient="row"))
    trace.inputs("The board's extensions", extensions)
    for code in sorted({use.currency, *(code for _, code in before)} - {books.config.currency}):
        trace.inputs("The day's rate", books.rates.row(f"{code}/{books.config.currency}", books.today))
    trace.reading("Shares are split by largest remainder, so they add up to the cent.")
