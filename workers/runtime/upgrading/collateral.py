"""The cash that the guarantee trust keeps in place of repaid collateral, which earlier books told by its memo."""

import polars as pl

from contracts.accounts import MARGIN, REVERSED, TRUST
from contracts.collateral import YIELDS
from contracts.money import cents
from workers.runtime.toolkit.context import Context
from workers.runtime.upgrading.old_books import OldBooks

_PRINCIPAL = r"^(?:amortisation|option) of (.+): cash received$"


def keep_principal_received(books: Context, old: OldBooks) -> None:
    repaid = pl.col("memo").str.strip_suffix(REVERSED).str.extract(_PRINCIPAL)
    position = pl.col("holder").str.splitn(" ", 2).struct.rename_fields(["product", "contract"]).struct.unnest()
    received = old.postings(MARGIN).filter(repaid.is_not_null(), account=TRUST)
    if received.height:
        held = cents("amount").cast(pl.Int64)
        books.save_frame(YIELDS, "", received.select(position, "participant", "asset", held=held, in_place_of=repaid))
