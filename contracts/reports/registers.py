"""What the books hold, to be looked up: participants, instruments, funding, contracts and bids."""

from contracts.columns import Column, Type
from contracts.reports import Report
from contracts.reports.general import ASSET, AT, CURRENCY, INSTRUMENT, PARTICIPANT, SERVICE

_ORIGIN = (
    Column("file", Type.TEXT, "The file that brought the row.", optional=True),
    Column("line", Type.WHOLE, optional=True),
)

PARTICIPANT_REGISTER = Report(
    "participants",
    "Every participant that a row has named, with its details as they stand today.",
    "registers",
    (
        PARTICIPANT,
        Column("name", Type.ID, optional=True),
        Column("type", Type.CHOICE, optional=True),
        Column("market_maker", Type.FLAG, optional=True),
        Column("bank_account", Type.ID, optional=True),
        Column("valid_from", Type.DATE, optional=True),
        *_ORIGIN,
    ),
    key=("participant",),
    spanish="participantes",
    owners=("participant",),
    exported=False,
)

INSTRUMENT_REGISTER = Report(
    "instruments",
    "Every instrument that a row has named, with its terms as they stand today.",
    "registers",
    (
        INSTRUMENT,
        Column("isin", Type.CODE, optional=True),
        Column("class", Type.CHOICE, optional=True),
        Column("currency", Type.CURRENCY, optional=True),
        Column("segment", Type.CHOICE, optional=True),
        Column("issuer", Type.CODE, optional=True),
        Column("coupon", Type.NUMBER, "Percent a year.", optional=True),
        Column("maturity", Type.DATE, optional=True),
        Column("valid_from", Type.DATE, optional=True),
    ),
    key=("instrument",),
    spanish="valores",
    public=True,
    exported=False,
)

FUNDING_REGISTER = Report(
    "funding",
    "The cash and securities that each participant has put up.",
    "registers",
    (
        AT,
        PARTICIPANT,
        ASSET,
        Column("amount", Type.MONEY),
        Column("source", Type.CHOICE, "`cash`, `credit_line` or `deposit`."),
        SERVICE,
        Column("reference", Type.ID, optional=True),
        *_ORIGIN,
    ),
    key=("at", "participant", "asset", "file", "line"),
    spanish="entregas de fondos y valores",
    owners=("participant",),
    exported=False,
)

CONTRACT_REGISTER = Report(
    "contracts",
    "Repos, forwards and securities loans: a row for each side.",
    "registers",
    (
        Column("start_date", Type.DATE),
        Column("product", Type.CHOICE, "`repo`, `rlt`, `forward` or `loan`."),
        Column("contract", Type.ID),
        Column("side", Type.CHOICE, "`borrower`, `lender`, `buyer` or `seller`."),
        PARTICIPANT,
        Column("end_date", Type.DATE),
        INSTRUMENT,
        Column("quantity", Type.WHOLE),
        CURRENCY,
        Column("amount", Type.MONEY),
        *_ORIGIN,
    ),
    key=("start_date", "product", "contract", "side"),
    spanish="contratos",
    owners=("participant",),
    exported=False,
)

BID_REGISTER = Report(
    "bids",
    "The bids of each auction. Until its cut-off they are sealed, and only their bidder sees them.",
    "auction",
    (
        Column("auction_id", Type.ID),
        Column("bid_id", Type.ID),
        Column("bidder", Type.PARTICIPANT),
        Column("at", Type.MOMENT, optional=True),
        Column("bonds", Type.WHOLE),
        Column("yield", Type.NUMBER, "Empty for a non-competitive bid.", optional=True),
        Column("account", Type.CHOICE, "`own` or `third_party`.", optional=True),
        Column("status", Type.CHOICE, "`sealed`, `opened`, `excluded`, `awarded` or `not_awarded`."),
        Column("awarded", Type.WHOLE, "Bonds.", optional=True),
        *_ORIGIN,
    ),
    key=("auction_id", "bid_id", "bidder"),
    spanish="propuestas",
    owners=("bidder",),
    issuer_sees=True,
    exported=False,
)
