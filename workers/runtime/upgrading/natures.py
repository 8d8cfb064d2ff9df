"""The nature of each posting of an earlier format version, which only its memo told."""

import polars as pl

from contracts.accounts import FUND, REVERSED, Nature
from workers.store.ledger import NATURE_OF_OLD_POSTINGS

_OF_ANY_BOOK = {
    "deposit": Nature.DEPOSIT.value,
    "delivery against payment": Nature.SETTLED_NET.value,
    "gross delivery against payment": Nature.SETTLED_GROSS.value,
    "opening balance": Nature.OPENING.value,
    "bond trade settled": Nature.REGISTERED_TRADE.value,
    "minimum coverage drawn": Nature.COVERAGE.value,
}
_OF_THE_FUND = {
    "balance brought in": "opening",
    "equity contributions": "equity",
    "debt contributions by CAVALI": "debt",
    "direct contributions": "direct",
    "contributions by CAVALI": "cavali",
    "fines": "fine",
    "penalties": "penalty",
    "investment income": "income",
    "administration fee": "fee",
    "expenses": "expense",
    "used for a defaulter": "use",
    "repaid by a defaulter": "repayment",
    "penalty and late interest on a use": "charges",
    "withdrawal, merger or split": "succession",
    "dissolution": "dissolution",
}


def nature_of_old_postings(book: str) -> pl.Expr:
    natures = _OF_THE_FUND if book == FUND else _OF_ANY_BOOK
    return pl.col("memo").str.strip_suffix(REVERSED).replace_strict(natures, default=None, return_dtype=pl.String)


NATURE_OF_OLD_POSTINGS.append(nature_of_old_postings)
