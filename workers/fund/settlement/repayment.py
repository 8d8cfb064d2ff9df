"""A use of the fund and its repayment (reposición): order, penalty and late interest (Cap. IX, arts. 5, 11, 12)."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from decimal import Decimal
from itertools import groupby
from operator import attrgetter
from typing import Literal

from pydantic import BaseModel

from contracts.lifecycles import CLAIM
from contracts.money import ZERO, Exact, from_cents, split_amount, split_whole, to_cents
from workers.fund.settlement.waterfall import Loan, total_value
from workers.runtime.toolkit.late_interest import Interest as Interest
from workers.runtime.toolkit.late_interest import late_interest as late_interest


class CoveredPurchase(BaseModel):
    """One holder's part of a trade that the fund paid for."""

    trade: str
    instrument: str
    holder: str | None
    blocked: int
    covered: Decimal


class FundUse(BaseModel):
    use_id: str
    at: datetime
    participant: str
    debtor: str  # the participant, or its successor after a merger
    purpose: Literal["execution", "net_balance"]
    currency: str
    due: datetime
    loans: list[Loan]
    penalty: Decimal  # still unpaid, like the interest
    interest: Decimal = ZERO  # on the parts already repaid
    unpriced: list[tuple[date, Decimal]] = []  # parts repaid late on a day whose rate is still missing
    status: str = CLAIM.first
    in_cycle: bool = False
    blocked: dict[str, int] = {}
    purchases: list[CoveredPurchase] = []  # under CAVALI's procedure: those still blocked, oldest first
    freed: Decimal = ZERO  # what the fund had paid for the others

    @property
    def principal(self) -> Decimal:
        return total_value(self.loans) - sum(loan.repaid for loan in self.loans)

    @property
    def is_closed(self) -> bool:
        return not (self.principal or self.penalty or self.interest or self.unpriced)


@dataclass
class Applied:
    left: Decimal  # of the payment
    restored: list[Loan] = field(default_factory=list)  # what each account gets back
    penalty: Decimal = ZERO
    interest: Decimal = ZERO
    charges: dict[str, Decimal] = field(default_factory=dict)  # those two, shared among the lenders

    def spend(self, most: Decimal) -> Decimal:
        spent = min(self.left, most)
        self.left -= spent
        return spent


def interest_owed(use: FundUse, day: date, interest: Interest) -> Decimal | None:
    """What interest a repayment in full on that day would include."""
    parts = [*use.unpriced, (day, use.principal + use.penalty)]
    figures = [interest(amount, use.due.date(), paid_on) for paid_on, amount in parts]
    return None if None in figures else sum(filter(None, figures), use.interest)


def repay(use: FundUse, amount: Decimal, day: date, interest: Interest) -> Applied:
    """Reduce the use: the other accounts as they were drawn, the defaulter's own, the penalty, and last the interest.

    Each part of the principal and penalty bears interest up to the day on which that part is paid.
    """
    applied = Applied(amount)
    for own in (False, True):
        loans = [loan for loan in use.loans if (loan.lender == use.participant) == own]
        unpaid = {index: loan.value - loan.repaid for index, loan in enumerate(loans)}
        for index, part in split_whole(to_cents(applied.spend(sum(unpaid.values(), ZERO))), unpaid).items():
            if part:
                loan, before = loans[index], loans[index].outstanding
                loan.repaid += from_cents(part)
                back = {"drawn": before - loan.outstanding, "value": from_cents(part)}
                applied.restored.append(Loan(lender=loan.lender, currency=loan.currency, **back))
    applied.penalty = applied.spend(use.penalty)
    use.penalty -= applied.penalty

    parts, use.unpriced = [*use.unpriced, (day, amount - applied.left)], []
    for paid_on, part_paid in parts:
        figure = interest(part_paid, use.due.date(), paid_on)
        if figure is None:
            use.unpriced.append((paid_on, part_paid))
        else:
            use.interest += figure
    applied.interest = applied.spend(use.interest)
    use.interest -= applied.interest

    lent: defaultdict[str, Decimal] = defaultdict(Decimal)
    for loan in use.loans:
        lent[loan.lender] += loan.value
    applied.charges = split_amount(applied.penalty + applied.interest, lent)
    return applied


def paid_in_full(use: FundUse) -> list[CoveredPurchase]:
    """The oldest purchases that the repaid principal pays for whole, and so frees (Cap. VII, art. 8, 4)."""
    left, paid = total_value(use.loans) - use.principal - use.freed, list[CoveredPurchase]()
    for _, parts in groupby(use.purchases, attrgetter("trade")):
        trade = list(parts)
        left -= sum(part.covered for part in trade)
        if left < 0:
            break
        paid += trade
    return paid


def split_loans(loans: list[Loan], weights: Mapping[str, Exact]) -> dict[str, list[Loan]]:
    """Each loan in parts by those weights, for the successors of its lender or its debtor (art. 15)."""
    parts: dict[str, list[Loan]] = {name: [] for name in weights}
    for loan in loans:
        values = {name: value for name, value in split_amount(loan.value, weights).items() if value}
        drawn, repaid = split_amount(loan.drawn, values), split_amount(loan.repaid, values)
        for name, value in values.items():
            parts[name].append(loan.model_copy(update={"value": value, "drawn": drawn[name], "repaid": repaid[name]}))
    return parts
