"""Reports of bond auctions. Nothing about a bid is published before the cut-off."""

from contracts.columns import Column, Type
from contracts.kinds.auctions import ENTITY_TYPES
from contracts.reports import Report
from contracts.reports.bonds import HOLDER
from contracts.reports.general import CURRENCY, DATE, INSTRUMENT
from contracts.reports.securities import SETTLEMENT_DATE

_AUCTION = Column("auction_id", Type.ID)
_BID = (_AUCTION, Column("bid_id", Type.ID))
_BIDDER = Column("bidder", Type.PARTICIPANT)
_SETTLER = Column("settles_through", Type.PARTICIPANT)
_BONDS = Column("bonds", Type.WHOLE)
_OPERATION = Column("operation", Type.CHOICE, "`issue`, `resale` or `buyback`.")
_PRICE = Column("price", Type.NUMBER, "The dirty price of one bond.", places=4)
_AMOUNT = Column("amount", Type.MONEY, "Bonds x price, times the index factor if there is one.")
_KEY = ("auction_id", "bid_id", "bidder")
_PARTIES = ("bidder", "settles_through")


def _yield(name: str, about: str = "", optional: bool = False) -> Column:
    return Column(name, Type.NUMBER, about, optional=optional, places=4)


ANNOUNCEMENTS = Report(
    "auction_announcements",
    "What has been announced for each auction, with the usual terms filled in.",
    "auction",
    (
        _AUCTION,
        Column("call_id", Type.ID),
        DATE,
        Column("type", Type.CHOICE, "`ordinary` or `special`."),
        _OPERATION,
        INSTRUMENT,
        Column("maturity", Type.DATE),
        Column("reference_amount", Type.MONEY),
        Column("minimum_amount", Type.MONEY, optional=True),
        Column("maximum_amount", Type.MONEY, optional=True),
        Column("limit", Type.NUMBER, "Per bidder, in percent of the reference amount."),
        Column("market_maker_limit", Type.NUMBER, optional=True),
        Column("noncompetitive", Type.NUMBER, "The tranche, in percent of the reference amount."),
        *(Column(f"most_{type}", Type.MONEY, optional=True) for type in ENTITY_TYPES),
        Column("opens", Type.MOMENT, optional=True),
        Column("closes", Type.MOMENT),
        Column("results", Type.MOMENT),
        SETTLEMENT_DATE,
        Column("medium", Type.TEXT, optional=True),
        Column("announced_on", Type.DATE, optional=True),
    ),
    key=("auction_id",),
    spanish="convocatorias publicadas",
    public=True,
)

DEMAND_CURVE = Report(
    "demand_curve",
    "For the issuer, from the cut-off: what each possible marginal yield would give.",
    "auction",
    (
        _AUCTION,
        _yield("marginal_yield"),
        Column("demanded", Type.MONEY, "Competitive principal bid up to it."),
        Column("amount", Type.MONEY, "The same after limits."),
        Column("noncompetitive", Type.MONEY, "The principal of the tranche on top."),
        _yield("average_yield"),
        Column("proceeds", Type.MONEY, "The cash for both tranches, before each award is rounded."),
    ),
    key=("auction_id", "marginal_yield"),
    spanish="curva de demanda",
    issuer_sees=True,
)

AUCTION_RESULTS = Report(
    "auction_results",
    "The published result. The price at each yield awarded is in auction_prices.",
    "auction",
    (
        _AUCTION,
        Column("demanded", Type.MONEY, "Principal, both tranches, before limits."),
        Column("awarded", Type.MONEY, "Principal, both tranches."),
        _yield("marginal_yield", "The worst one awarded.", optional=True),
        _yield("average_yield", optional=True),
        _yield("average_of_bids", "Accepted bids weigh as submitted.", optional=True),
        _yield("average_of_awards", "They weigh as awarded.", optional=True),
        _yield("average_price", "Per bond, at the average yield.", optional=True),
        _yield("marginal_price", "Per bond, at the marginal yield.", optional=True),
        Column("proceeds", Type.MONEY, "The awards' amounts."),
        Column("status", Type.CHOICE, "`awarded` or `void`."),
        Column("reason", Type.TEXT, "Why it is void.", optional=True),
        DATE,
        _OPERATION,
        INSTRUMENT,
        Column("settlement_date", Type.DATE, "The day for which the awards are priced.", optional=True),
    ),
    key=("auction_id",),
    spanish="resultados de subastas",
    public=True,
)

AUCTION_PRICES = Report(
    "auction_prices",
    "The price paid at each yield awarded.",
    "auction",
    (_AUCTION, _yield("yield"), _PRICE, _BONDS),
    key=("auction_id", "yield"),
    spanish="precios de adjudicación",
    public=True,
)

AUCTION_AWARDS = Report(
    "auction_awards",
    "The winning bids.",
    "auction",
    (
        *_BID,
        _BONDS,
        _yield("yield", "The one awarded."),
        _PRICE,
        _AMOUNT,
        _BIDDER,
        _SETTLER,
        _yield("bid_yield", "Empty if non-competitive.", optional=True),
        Column("bid_bonds", Type.WHOLE),
        Column("turn", Type.WHOLE, "The order in which its participant's awards settle."),
    ),
    key=_KEY,
    spanish="adjudicaciones",
    owners=_PARTIES,
    issuer_sees=True,
)

AUCTION_HOLDERS = Report(
    "auction_holders",
    "The final holders of each award.",
    "auction",
    (*_BID, _BIDDER, _SETTLER, HOLDER, _BONDS),
    key=(*_KEY, "holder"),
    spanish="relación de titulares finales",
    owners=_PARTIES,
    issuer_sees=True,
)

EXCLUDED_BIDS = Report(
    "excluded_bids",
    "Bids that were taken in but left out at the cut-off. Those refused on arrival are in rejections.",
    "auction",
    (*_BID, _BIDDER, Column("reason", Type.TEXT)),
    key=_KEY,
    spanish="propuestas excluidas",
    owners=("bidder",),
    issuer_sees=True,
)

AWARD_SETTLEMENTS = Report(
    "award_settlements",
    "Whether each award settled.",
    "auction",
    (
        *_BID,
        _BIDDER,
        _SETTLER,
        SETTLEMENT_DATE,
        _BONDS,
        CURRENCY,
        _AMOUNT,
        Column("status", Type.CHOICE, "`settled` or `annulled`."),
        Column("shortfall", Type.MONEY, "The cash or, in a buyback, the face value that it lacked.", optional=True),
        Column("reason", Type.TEXT, "Why it was annulled, if through no fault of its bidder.", optional=True),
    ),
    key=_KEY,
    spanish="liquidación de adjudicaciones",
    owners=_PARTIES,
    issuer_sees=True,
)

AUCTION_BARS = Report(
    "auction_bars",
    "Entities that have failed to settle an award, and whether they may bid now.",
    "auction",
    (
        _BIDDER,
        Column("failures", Type.WHOLE, "Calls in which it has failed."),
        Column("last_failure", Type.ID, "The latest such call."),
        Column("status", Type.CHOICE, "`barred`, `indefinite`, `served` or `lifted`."),
        Column("auctions_left", Type.WHOLE, "While it is `barred`.", optional=True),
    ),
    key=("bidder",),
    spanish="entidades impedidas",
    owners=("bidder",),
    issuer_sees=True,
)
