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
    "gross payment against payment": Nature.EXCHANGED_GROSS.value,
    "assumed funding": Nature.ASSUMED.value,
    "unused funding returned": Nature.RETURNED.value,
    "released as contracts end": Nature.RELEASED.value,
    "bonds redeemed": Nature.REDEEMED.value,
    "pledged as contracts open": Nature.PLEDGED.value,
    "contribution accrued": Nature.ACCRUED.value,
}
_OF_A_PATTERN = {
    r"^payment\sagainst\spayment": Nature.EXCHANGED_NET.value,
    r" due on \d{4}-\d\d-\d\d$": Nature.BOND_EVENT.value,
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
    memo = pl.col("memo").str.strip_suffix(REVERSED)
    matched = (pl.when(memo.str.contains(pattern)).then(pl.lit(nature)) for pattern, nature in _OF_A_PATTERN.items())
    return pl.coalesce(memo.replace_strict(natures, default=None, return_dtype=pl.String), *matched)


NATURE_OF_OLD_POSTINGS.append(nature_of_old_postings)
