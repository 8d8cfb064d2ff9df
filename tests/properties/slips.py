"""For every kind: how one of its rows is mistyped, and where a rule makes a mistake or a delay final."""

from decimal import Decimal
from typing import NamedTuple

import polars as pl

from tests.properties.markets import START

IN_THE_WEEK = pl.col("date").is_between(pl.lit(START), pl.lit("2025-09-04"))
IN_THE_REGISTER = ["SOBERANO8A", "SOBERANO15A", "CALLED", "INDEXED", "SINKING"]


class Slip(NamedTuple):
    column: str
    typed: str | None = None  # by default, ten times the right figure, or 10 for a zero
    among: pl.Expr = pl.lit(True)  # the rows of which one is drawn

    def wrong(self, right):
        return self.typed or str(Decimal(right) * 10 or 10)


SLIPS = {
    "adjustment_orders": Slip("amount"),
    "manual_adjustments": Slip("amount"),
    "allocations": Slip("amount", "100"),
    "amortisations": Slip("percent", "25"),
    "auction_decisions": Slip("amount", "1000000"),
    "auctions": Slip("reference_amount"),
    "bank_entries": Slip("amount"),
    "bank_statements": Slip("closing"),
    "bar_lifts": Slip("reason", "mistyped"),
    "bid_holders": Slip("bonds", "1"),
    "bids": Slip("yield", "1.5", pl.col("yield").is_not_null()),
    "bond_calls": Slip("price", "110"),
    "bond_quotes": Slip("yield"),
    "collateral_requests": Slip("amount", "1000000"),
    "contract_events": Slip("reason", "mistyped"),
    "corporate_actions": Slip("cash"),
    "coverage_movements": Slip("amount"),
    "coverage_requirements": Slip("imc"),
    "custody_orders": Slip("quantity"),
    "default_extensions": Slip("hours", "6"),
    "early_settlements": Slip("settle_on", START),
    "entitlements": Slip("dividend", "0.02"),
    "exchange_offers": Slip("price", "89"),
    "exchange_tenders": Slip("quantity"),
    "fails": Slip("amount"),
    "forced_executions": Slip("price"),
    "forwards": Slip("amount"),
    "fund_decisions": Slip("percent"),
    "fund_events": Slip("amount"),
    "fund_investments": Slip("amount"),
    "fund_orders": Slip("amount"),
    "funding": Slip("amount", among=pl.col("amount") != "0"),
    "fx_trades": Slip("price", "3.1"),
    "guarantee_draws": Slip("amount"),
    "guarantee_payments": Slip("amount"),
    "holdings": Slip("quantity"),
    "instruments": Slip("coupon", "9", pl.col("coupon").is_not_null()),
    "lot_decisions": Slip("action", "remove"),
    "mandate_confirmations": Slip("accepts", "false"),
    "open_orders": Slip("participant", "SAB02"),
    "participants": Slip("name", "Mistyped"),
    "placements": Slip("price", "50"),
    "price_adjustments": Slip("ratio"),
    "price_limits": Slip("upper_limit"),
    "prices": Slip("price", "0.1", IN_THE_WEEK),
    "rates": Slip("value", among=pl.col("date") == pl.col("date").filter(pl.col("date") <= "2025-09-03").max()),
    "ratings": Slip("rating", "B(cri)"),
    "repos": Slip("amount"),
    "resolutions": Slip("price"),
    "rlt_defaults": Slip("amount"),
    "securities_loans": Slip("quantity"),
    "settlement_acceptances": Slip("accepts", "false"),
    "settlement_mandates": Slip("trade_id", "C2"),
    "share_allocations": Slip("quantity", "1"),
    "stress_events": Slip("fall"),
    "trade_holders": Slip("holder", "CLIENT9"),
    "trades": Slip("price", "1.5", (pl.col("trade_date") >= START) & (pl.col("trade_id") != "FAILS")),
    "yield_curves": Slip("yield", among=IN_THE_WEEK),
}
NOTHING_TO_CORRECT = {
    "nominations": "every column is its identity, and it cannot be taken back (DV 13, 3.1)",
    "withdrawal_choices": "every column is its identity",
    "default_choices": "every column is its identity, and an abandonment is final (Cap. VII, art. 9)",
}

# These are facts from their own time, so a correction is tested before the clock starts.
CORRECTED_AT_ONCE = {"collateral_requests": "a request that was granted stands (BNV, Cap. 1, Sec. 9 and 10)"}
# A call that was met stands, and what met it leaves the trust only on request (BNV, Cap. 1, Sec. 9 and 10). So these
# accounts of the margin book are compared as one: what a participant has is the same, in the trust or out of it.
IN_THE_TRUST_OR_NOT = ["trust", "outside"]

# A correction of these is tested before the deadline that the rule sets.
CORRECTED_UNTIL = {
    "allocations": "the allocation deadline (DV 12)",
    "auctions": "bids close (Reglamento de Bonos Soberanos, 3.2.2)",
    "bids": "bids close (Reglamento de Bonos Soberanos, 3.2.3)",
    "bid_holders": "the results (Reglamento de Bonos Soberanos, 3.2)",
    "auction_decisions": "the results (Reglamento de Bonos Soberanos, 3.2)",
    "settlement_acceptances": "the award settles or is annulled (Reglamento de Bonos Soberanos, 3.3)",
    "lot_decisions": "the change is in force (lot rules, 6)",
    "settlement_mandates": "the trade's first process (Cap. VII, art. 7, 2)",
    "mandate_confirmations": "the trade's first process (Cap. VII, art. 7, 2)",
    "early_settlements": "the process that takes the trade (Cap. VII, art. 7, 3.1)",
}
# These have a deadline too, or act on what there is when they arrive. They are never sent late.
FINAL_IF_LATE = CORRECTED_UNTIL | {
    "funding": "a trade that was not funded at its cut-off stays withdrawn (Cap. VII, art. 7; DV 13, 3)",
    "fx_trades": "it needs an open feed of its day (DV 13, 1)",
    "nominations": "it serves the next cycle (DV 13, 3.1)",
    "collateral_requests": "the trust serves it on arrival (BNV, Cap. 1, Sec. 9)",
    "contract_events": "its contract must still be live (BNV, Cap. 1, Sec. 9)",
    "custody_orders": "a pledge binds from its entry in the register (Reglamento de Bonos Soberanos, 1.6)",
    "fund_orders": "the limits are checked before the order is placed (Cap. IX, art. 8)",
    "exchange_offers": "holders tender only for an offer that they know of (Reglamento de Bonos Soberanos, 1.14)",
    "exchange_tenders": "the offer has a closing time (Reglamento de Bonos Soberanos, 1.14)",
    "bar_lifts": "an auction that was missed stays missed (Reglamento de Bonos Soberanos, 3.3)",
    "participants": "one is a member from its admission (Cap. IX, art. 5)",
    "stress_events": "it enters the reviews that follow (BNV, Cap. 2)",
    "share_allocations": "the trade must not have settled (Cap. VII, art. 6)",
    "default_extensions": "the execution may have begun (BVL, art. 49, 3.1)",
    "forced_executions": "interest runs until the defaulter can pay (BVL, art. 49, 5)",
}
# Of these kinds, only some rows are final if late. The others are drawn from.
LATE_AMONG = {
    "fund_events": pl.col("event") != "claim",  # a claim is paid when it is made (Cap. IX, DV 02 A.2)
    "holdings": pl.col("instrument") != "SOBERANO8A",  # what was not there to deliver at a cut-off stays undelivered
    # A holding is refused until its instrument is listed (Reglamento de Bonos Soberanos, 1.6).
    "instruments": SLIPS["instruments"].among & ~pl.col("instrument").is_in(IN_THE_REGISTER),
    "prices": IN_THE_WEEK & pl.col("source").is_null(),  # without a vendor's, the last price is carried (BNV, Sec. 2 b)
    # Interest runs on (1.11); and CAVALI's rows about a trade are refused until the trade is in.
    "trades": SLIPS["trades"].among & ~pl.col("instrument").str.contains("^(SOBERANO|VALLEC)"),
}
