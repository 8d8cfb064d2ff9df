"""Generated markets of four days from Monday 1 September 2025, with rows of every kind."""

import io
import tempfile
import textwrap
from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl

from contracts.kinds import all_kinds
from workers.samples import Plan, write_market

START, END = "2025-09-01", "2025-09-09"
PROCEDURES = {"PE": "cavali", "CR": "plain"}

# What the samples have no row of. A blank line parts two kinds.
MORE = {
    "PE": """
        instruments
        instrument,class,coupon,maturity,callable_from,index_series,base_index
        CALLED,debt,5,2030-01-15,2025-01-01,,
        INDEXED,debt,4,2030-09-03,,IRD,8
        SINKING,debt,6,2028-09-03,,,

        holdings
        date,participant,instrument,quantity
        2025-09-01,SAB01,CALLED,50000
        2025-09-01,SAB02,INDEXED,70000
        2025-09-01,SAB03,SINKING,90000

        amortisations
        instrument,date,percent
        SINKING,2025-09-03,10

        exchange_offers
        offer_id,date,settlement_date,instrument,price,new_instrument,new_yield
        X1,2025-09-02,2025-09-04,SINKING,99,SOBERANO8A,6.4

        exchange_tenders
        offer_id,tender_id,at,participant,quantity
        X1,1,2025-09-02T10:00:00,SAB03,8000

        rates
        date,series,value
        2025-09-03,IRD,10

        prices
        date,instrument,price,source
        2025-09-02,ZINCC1,0.22,

        bond_calls
        date,instrument,price
        2025-09-03,CALLED,101

        bid_holders
        auction_id,bid_id,bidder,holder,bonds
        ISSUE1,T1,SAB04,CLIENT2,5

        bids
        auction_id,bid_id,bidder,bonds,yield,account,settles_through
        ISSUE1,T1,SAB04,5,5.5,third_party,SAB01

        settlement_acceptances
        at,participant,bidder,accepts
        2025-09-01T15:00:00,SAB01,SAB04,true

        bar_lifts
        at,bidder,reason
        2025-09-03T10:00:00,SAB03,paid

        nominations
        at,participant,trade_id
        2025-09-02T08:00:00,SAB01,2

        fund_decisions
        decision_id,at,decision,participant,successor,percent
        D1,2025-09-02T17:00:00,split,SAB02,SAB03,8

        fund_orders
        order_id,at,asset_class,issuer,amount,rating
        1,2025-09-02T11:00:00,deposit,BANCO-B,90,A

        price_adjustments
        date,instrument,ratio
        2025-06-02,ANDESC1,2

        entitlements
        ex_date,instrument,dividend
        2025-09-03,ZINCC1,0.01

        open_orders
        date,order_id,participant,instrument
        2025-09-05,1,SAB01,AZUCARC1

        bank_entries
        account,date,reference,direction,currency,amount
        ACCOUNT1,2025-09-02,E1,credit,PEN,70

        bank_statements
        account,date,statement_id,currency,opening,movement,closing
        ACCOUNT1,2025-09-02,S1,PEN,0,70,70
    """,
    "CR": """
        instruments
        instrument,class,family,coupon,maturity,market_maker
        ENDING,debt,government,5,2025-09-04,true

        repos
        repo_id,start_date,end_date,borrower,lender,instrument,quantity,currency,amount,rate
        ENDS,2025-09-01,2025-09-30,PB03,PB04,ENDING,100000,CRC,50000,4

        trades
        trade_id,trade_date,time,instrument,buyer,seller,quantity,price
        FAILS,2025-09-01,10:00:00,SCARCE,PB01,PB02,100,2

        funding
        at,participant,asset,amount
        2025-09-03T09:00:00,PB02,SCARCE,0

        resolutions
        at,trade_id,action,price
        2025-09-03T15:00:00,FAILS,execute,2.50

        manual_adjustments
        adjustment_id,at,debtor,creditor,asset,amount,reason
        1,2025-09-03T15:00:00,PB01,PB02,CRC,250,agreed

        adjustment_orders
        order_id,at,adjustment_id,action,amount
        1,2025-09-03T16:00:00,20250901/FAILS,pay,3

        corporate_actions
        date,instrument,event,cash
        2025-09-03,TP1,coupon,3

        prices
        date,instrument,price,source
        2025-09-02,TP1,80,
        2025-09-01,ENDING,100,

        placements
        placement_id,date,instrument,quantity,price
        P1,2025-09-02,BEM1,900000000,90

        rlt_defaults
        default_id,at,participant,beneficiary,currency,amount
        D1,2025-09-04T11:00:00,PB02,PB01,CRC,700000

        contract_events
        event_id,at,event,product,contract,end_date,reason
        E1,2025-09-03T11:00:00,rollover,forward,F1,2025-10-15,agreed

        guarantee_draws
        draw_id,at,participant,beneficiary,amount
        G1,2025-09-03T10:00:00,PB04,PB01,50000
    """,
}


@dataclass(frozen=True)
class Market:
    settings: str
    rows: dict[str, pl.DataFrame]  # as text, by kind

    def having(self, **rows):
        return replace(self, rows=self.rows | rows)

    def files(self):
        return {"toml": self.settings} | as_files(self.rows)


def as_files(rows):
    return {kind: frame.write_csv() for kind, frame in rows.items() if frame.height}


def generate(country, seed, defaulters=0):
    frames = {}
    with tempfile.TemporaryDirectory() as scratch:
        plan = Plan(
            country,
            seed,
            days=4,
            trades=24,
            participants=4,
            instruments=4,
            defaulters=defaulters,
            procedure=PROCEDURES[country],
        )
        for name in write_market(plan, Path(scratch)):
            kind = name.removesuffix(".csv").partition("-")[0]
            frames.setdefault(kind, []).append(pl.read_csv(Path(scratch, name), infer_schema=False))
        settings = Path(scratch, "cuadre.toml").read_text()
    for block in textwrap.dedent(MORE[country]).strip().split("\n\n"):
        kind, _, text = block.partition("\n")
        frames.setdefault(kind, []).append(pl.read_csv(io.StringIO(text), infer_schema=False))
    return Market(settings, {kind: pl.concat(each, how="diagonal") for kind, each in frames.items()})


def day_of(market, kind):
    """The day on which each row of that kind is sent if it is in time."""
    if kind == "auctions":
        return pl.col("announced_on")
    if kind in ("bids", "bid_holders"):
        return pl.col("auction_id").replace_strict(dict(market.rows["auctions"].select("auction_id", "date").rows()))
    dated_by = all_kinds()[kind].dated_by
    return pl.col(dated_by[0]).str.slice(0, 10) if dated_by else pl.lit(START)
