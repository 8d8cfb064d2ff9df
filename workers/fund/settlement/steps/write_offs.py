"""A debt to the fund that the board gives up (castigo), and what is recovered of it afterwards."""

from datetime import datetime
from decimal import Decimal

from pydantic import BaseModel

from contracts.accounts import OWED, WRITTEN_OFF
from contracts.dues import Due
from contracts.money import ZERO, show_amount, split_amount
from workers.fund.settlement.accounts import NotDone, passed_on, summed
from workers.fund.settlement.steps.receipts import apply_receipt
from workers.fund.settlement.steps.treasury import BOOK, Movement, Treasury
from workers.store.ledger import Account


class FundLoss(BaseModel):
    """Saved under a use that was written off: what each account has yet to recover, in the use's currency."""

    at: datetime
    debtor: str
    currency: str
    lost: dict[str, Decimal]


def write_off(fund: Treasury, reference: str, participant: str) -> None:
    """The board gives a defaulter's debts up. The accounts that lent bear the loss."""
    books, debts = fund.books, [use for use in fund.uses if use.debtor == fund.answering_for(participant)]
    if not debts:
        raise NotDone(f"{participant} owes the fund nothing")
    if any(use.blocked for use in debts):
        raise NotDone("securities are still blocked for its debt; record their sale first")
    for use in debts:
        accounts = Account(OWED, use.participant), Account(WRITTEN_OFF)
        books.ledger.transfer(BOOK, "debt written off", *accounts, use.currency, use.principal, use.use_id)
        fund.give_up(use)
        unpaid = summed(((loan.lender, use.currency), loan.value - loan.repaid) for loan in use.loans)
        shares = {lender: amount for (lender, _), amount in unpaid.items()}
        books.save(use.use_id, FundLoss(at=books.now, debtor=use.debtor, currency=use.currency, lost=shares))
        lent = summed(((loan.lender, loan.currency), loan.outstanding) for loan in use.loans)
        for (lender, currency), amount in passed_on(lent, fund.status.heirs).items():
            if amount:
                text = f"The fund has written off {show_amount(amount, currency)} that your account had lent."
                fund.notify(lender, "fund_written_off", text)
        text = f"Decision {reference} writes off {show_amount(use.principal, use.currency)} owed by {use.debtor}."
        fund.attention("fund_written_off", text)


def take_recovery(fund: Treasury, event_id: str, receipt: Due, amount: Decimal) -> None:
    """As a repayment would, it goes to the other accounts before the defaulter's own. The oldest loss comes first."""
    books, payer, currency = fund.books, fund.answering_for(str(receipt.creditor)), receipt.asset
    losses = {
        use_id: loss
        for use_id, loss in books.recall_all(FundLoss).items()
        if (fund.answering_for(loss.debtor), loss.currency) == (payer, currency) and any(loss.lost.values())
    }
    if not losses:
        raise NotDone(f"no debt of {receipt.creditor} in {currency} has been written off and is still to recover")
    left = amount
    for use_id in sorted(losses, key=lambda use_id: losses[use_id].at):
        loss = losses[use_id]
        for is_own in (False, True):
            lenders = {lender: lost for lender, lost in loss.lost.items() if (lender == loss.debtor) is is_own}
            parts = split_amount(min(left, sum(lenders.values(), ZERO)), lenders)
            changes = {(lender, currency): part for lender, part in parts.items() if part}
            fund.post(Movement.RECOVERY, changes, event_id, Account(WRITTEN_OFF))
            for lender, part in parts.items():
                loss.lost[lender] -= part
                left -= part
        books.save(use_id, loss)
    apply_receipt(books, receipt, amount - left)
