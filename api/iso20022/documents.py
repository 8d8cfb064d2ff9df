"""What a message is made of. The outbox's wording puts them together."""

from decimal import Decimal

from workers.outbox import record
from workers.outbox.wording.documents import Amount, Document, Draft, Tree, Unwritable, fitted, party, written
from workers.runtime.toolkit.context import Context

__all__ = ["Amount", "Document", "Draft", "Tree", "Unwritable", "fitted", "house", "party", "signed", "written"]


def house(books: Context) -> str:
    return fitted(record.house(books))


def signed(amount: Decimal, currency: str) -> Tree:
    """Positive is what the participant receives."""
    return {"Amt": Amount(abs(amount), currency), "CdtDbtInd": "DBIT" if amount < 0 else "CRDT"}
