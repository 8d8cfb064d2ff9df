"""Contracts under the BNV's guarantee system, what values them, and what participants ask of the trust."""

from dataclasses import replace

from contracts.amending import Amending, Restatable, restating
from contracts.columns import Column, Type
from contracts.correctable import Correctable, Final, Near, WayOut
from contracts.kinds import Kind
from contracts.kinds.reference import AT, DATE, INSTRUMENT, INSTRUMENTS, PARTICIPANT
from contracts.kinds.trading import BUYER, SELLER, STATUS

INSTRUMENTS.add_columns(
    Column("economic_group", Type.CODE, "Its issuer's group.", ("grupo de interés económico",), optional=True),
    Column(
        "treasury",
        Type.CODE,
        "For a central bank's issue: the issuer code of its country's treasury.",
        ("tesorería",),
        optional=True,
    ),
    Column(
        "issuer_currency",
        Type.CURRENCY,
        "The currency that the central bank issues, if not the market's.",
        ("moneda del emisor",),
        optional=True,
    ),
    Column(
        "rlt_excluded",
        Type.CHOICE,
        "Why it no longer serves as collateral: `risk` for RLTs alone, the others for every product.",
        ("exclusión RLT",),
        optional=True,
        choices={"risk": ("riesgo",), "deregistered": ("desinscrito",), "suspended": ("deshabilitado", "suspendido")},
    ),
)


def _percent(name: str, about: str, spanish: str) -> Column:
    return Column(name, Type.NUMBER, about, (spanish,), optional=True, sign="not negative", places=4)


_START = Column("start_date", Type.DATE, "The day of the first leg.", ("fecha de inicio", "fecha inicio"))
_END = Column("end_date", Type.DATE, "The day of the second leg.", ("fecha de vencimiento", "vencimiento"))
_QUANTITY = Column("quantity", Type.WHOLE, "Shares, or face value.", ("cantidad", "nominal", "valor facial"))
_CURRENCY = Column("currency", Type.CURRENCY, "The currency that it settles in.", ("moneda",))
_AGREED = (
    _percent("compliance", "For group 6: the agreed compliance guarantee, in percent.", "garantía de cumplimiento"),
    _percent("margin", "For group 6: the agreed margin guarantee, in percent.", "garantía de margen"),
    _percent("extra_guarantee", "Percent agreed on top of the total; it cannot be withdrawn.", "garantía adicional"),
)
_STATUS = replace(STATUS, about="A contract sent again as cancelled never was one.", optional=True, default=None)
_AS_A_CONTRACT = restating(
    Restatable.COLLATERAL,
    cancellation="Send it again with `status` cancelled, which restates the same.",
    in_time_until="margins.closes",
)


def _contract_closed(own: tuple[str, ...], owed: tuple[str, ...]) -> tuple[Final, ...]:
    """`own` are the kind's own columns, and `owed` those that say what is owed and not what is pledged."""
    levels = ("compliance", "margin", "extra_guarantee")
    terms = ("instrument", "quantity", "currency", "amount", "status")
    return (
        Final("defaulted", "it has been defaulted on", still=(*owed, *levels)),
        Final("returned", "the pledge that its owner funded has been paid back", still=(*owed, *levels, "status")),
        Final("moved", "it has been rolled over or ended early", (*own, *terms, *levels), WayOut.CONTRACT_EVENT),
    )


RATINGS = Kind(
    "ratings",
    "What the agencies have published. Each agency's newest rating of an issue stands.",
    (
        replace(DATE, about="The day that it was published."),
        INSTRUMENT,
        Column(
            "agency",
            Type.CHOICE,
            "Who gave it.",
            ("calificadora",),
            choices={
                "fitch": ("fitch ratings",),
                "pacific": ("pcr", "pacific credit rating"),
                "scr": ("scriesgo",),
                "moodys": (),
                "sp": ("standard & poor's",),
            },
        ),
        Column("rating", Type.CODE, "The agency's symbol. NR or N.I. withdraws it.", ("calificación",)),
        Column(
            "term",
            Type.CHOICE,
            "Its scale, where the symbol and the maturity do not tell.",
            ("plazo",),
            optional=True,
            choices={"short": ("corto", "corto plazo"), "long": ("largo", "largo plazo")},
        ),
    ),
    identity=("date", "instrument", "agency"),
    dated_by=("date",),
    rank=20,
    aliases=("calificaciones",),
    amending=restating(Restatable.COLLATERAL, in_time_until="valuation.cut_off"),
    correctable=Correctable(("rating", "term")),
)

PLACEMENTS = Kind(
    "placements",
    "What a new issue was placed at. The average values it until it has a price of its own.",
    (
        Column("placement_id", Type.ID, "One award of the placement.", ("número de colocación",)),
        DATE,
        INSTRUMENT,
        _QUANTITY,
        Column("price", Type.NUMBER, "Per share, or percent of face.", ("precio",), rounds=True),
    ),
    identity=("placement_id", "date", "instrument"),
    dated_by=("date",),
    rank=20,
    aliases=("colocaciones",),
    amending=restating(Restatable.COLLATERAL, in_time_until="valuation.cut_off"),
    correctable=Correctable(("quantity", "price"), near=(Near(("placement_id", "instrument")),)),
)

YIELD_CURVES = Kind(
    "yield_curves",
    "The sovereign curve of each currency, for the RLT guarantee.",
    (
        DATE,
        replace(_CURRENCY, about="The curve's currency."),
        Column("tenor_days", Type.WHOLE, "Days to maturity.", ("plazo en días", "plazo")),
        Column("yield", Type.NUMBER, "Percent a year.", ("rendimiento",), sign="any", rounds=True),
    ),
    identity=("date", "currency", "tenor_days"),
    dated_by=("date",),
    rank=20,
    aliases=("curva soberana", "curvas"),
    amending=restating(Restatable.COLLATERAL, in_time_until="valuation.cut_off"),
    correctable=Correctable(("yield",)),
)

REPOS = Kind(
    "repos",
    "Tri-party repos (MEDI's included) and RLT contracts.",
    (
        Column("repo_id", Type.ID, "Unique among repos.", ("número de reporto", "número de operación", "operación")),
        _START,
        _END,
        Column("borrower", Type.PARTICIPANT, "Takes the cash and buys the securities back.", ("reportado",)),
        Column("lender", Type.PARTICIPANT, "Lends the cash.", ("reportador",)),
        replace(INSTRUMENT, about="The underlying.", aliases=(*INSTRUMENT.aliases, "subyacente")),
        _QUANTITY,
        _CURRENCY,
        Column("amount", Type.MONEY, "The cash of the first leg.", ("valor pacto", "monto", "importe")),
        Column("rate", Type.NUMBER, "Percent a year: simple, actual/360.", ("tasa",), sign="any"),
        Column(
            "type",
            Type.CHOICE,
            "Which model of guarantees applies.",
            ("tipo",),
            default="tri_party",
            choices={"tri_party": ("tripartito", "tripartite", "medi"), "rlt": ("rltv",)},
        ),
        *_AGREED,
        _STATUS,
    ),
    identity=("repo_id",),
    dated_by=("start_date",),
    activity=True,
    bulk=True,
    aliases=("reportos",),
    amending=_AS_A_CONTRACT,
    cancelled_by="status",
    correctable=Correctable(
        (
            "start_date",
            "end_date",
            "borrower",
            "lender",
            "instrument",
            "quantity",
            "currency",
            "amount",
            "rate",
            "type",
            "compliance",
            "margin",
            "extra_guarantee",
            "unit",
        ),
        until=_contract_closed(("borrower", "lender", "rate", "unit"), ("amount", "rate")),
        way_out=WayOut.ADJUSTMENT,
    ),
)

FORWARDS = Kind(
    "forwards",
    "Forward purchases and sales. The seller pledges the security, and the buyer posts the guarantee.",
    (
        Column("forward_id", Type.ID, "Unique among forwards.", ("número de operación a plazo",)),
        replace(_START, about="The day of the trade.", aliases=("fecha de operación", "trade date")),
        replace(_END, about="The day that it settles.", aliases=("fecha de liquidación", "settlement date")),
        BUYER,
        SELLER,
        INSTRUMENT,
        _QUANTITY,
        _CURRENCY,
        Column("amount", Type.MONEY, "What the buyer will pay.", ("monto", "importe")),
        *_AGREED,
        _STATUS,
    ),
    identity=("forward_id",),
    dated_by=("start_date",),
    activity=True,
    aliases=("operaciones a plazo",),
    amending=_AS_A_CONTRACT,
    cancelled_by="status",
    correctable=Correctable(
        (
            "start_date",
            "end_date",
            "buyer",
            "seller",
            "instrument",
            "quantity",
            "currency",
            "amount",
            "compliance",
            "margin",
            "extra_guarantee",
        ),
        until=_contract_closed(("buyer", "seller"), ("amount",)),
        way_out=WayOut.ADJUSTMENT,
    ),
)

SECURITIES_LOANS = Kind(
    "securities_loans",
    "Voluntary and forced loans of securities, guaranteed in cash.",
    (
        Column("loan_id", Type.ID, "Unique among loans.", ("número de préstamo",)),
        replace(_START, about="The day of the loan."),
        replace(_END, about="The day that the securities go back."),
        Column("borrower", Type.PARTICIPANT, "In a forced loan, the broker that failed to deliver.", ("prestatario",)),
        Column("lender", Type.PARTICIPANT, "Lends the securities.", ("prestamista",)),
        INSTRUMENT,
        _QUANTITY,
        _CURRENCY,
        Column("amount", Type.MONEY, "The cash put in trust on the first day.", ("efectivo", "monto", "importe")),
        Column(
            "type",
            Type.CHOICE,
            "In a forced loan, `amount` is the buyer's cash and the borrower adds the margin.",
            ("tipo",),
            default="voluntary",
            choices={"voluntary": ("voluntario",), "forced": ("forzoso",)},
        ),
        replace(BUYER, about="For a forced loan: who was left without its securities.", optional=True),
        *_AGREED,
        _STATUS,
    ),
    identity=("loan_id",),
    dated_by=("start_date",),
    activity=True,
    aliases=("préstamos de valores",),
    amending=_AS_A_CONTRACT,
    cancelled_by="status",
    correctable=Correctable(
        (
            "start_date",
            "end_date",
            "borrower",
            "lender",
            "instrument",
            "quantity",
            "currency",
            "amount",
            "type",
            "buyer",
            "compliance",
            "margin",
            "extra_guarantee",
        ),
        until=_contract_closed(("borrower", "lender", "buyer", "type"), ("quantity",)),
        way_out=WayOut.ADJUSTMENT,
    ),
)

_ASSET = Column("asset", Type.ASSET, "What is put in, or taken out.", ("activo",))
_AMOUNT = Column("amount", Type.MONEY, "Cash, shares or face value.", ("monto", "importe", "saldo"))
_PRODUCT = Column(
    "product",
    Type.CHOICE,
    "What the collateral is for.",
    ("producto",),
    default="repo",
    choices={"repo": ("reporto",), "forward": ("plazo",), "loan": ("préstamo",), "rlt": ("rltv",)},
)
_CONTRACT = Column(
    "contract",
    Type.ID,
    "The contract's id. For `rlt`, the pool's currency, by default the asset's.",
    ("número de operación", "contrato"),
    optional=True,
)

COLLATERAL_REQUESTS = Kind(
    "collateral_requests",
    "A participant's deposit, withdrawal or substitution. A deposit draws on that day's `margin` funding.",
    (
        Column("request_id", Type.ID, "Unique for its participant.", ("número de solicitud", "solicitud")),
        AT,
        PARTICIPANT,
        Column(
            "action",
            Type.CHOICE,
            "What is asked.",
            ("acción",),
            choices={
                "deposit": ("aporte",),
                "withdraw": ("retiro", "devolución", "liberación", "release"),
                "substitute": ("sustitución",),
            },
        ),
        _ASSET,
        _AMOUNT,
        _PRODUCT,
        _CONTRACT,
        Column("new_asset", Type.ASSET, "For `substitute`: what takes its place.", ("activo nuevo",), optional=True),
        Column("new_amount", Type.MONEY, "For `substitute`: how much of it.", ("monto nuevo",), optional=True),
    ),
    identity=("participant", "request_id"),
    not_compared=("at",),  # the server stamps a resent request afresh
    dated_by=("at",),
    activity=True,
    rank=60,
    aliases=("solicitudes de garantía",),
    sent_by=("participant",),
    sender="participant",
    amending=Amending(
        "One that was refused, or that waits for its notice, is served anew on arrival.",
        "Send it again with `row_status` cancelled, before it is granted.",
        "It is served on arrival.",
        has_row_status=True,
    ),
    correctable=Correctable(
        ("action", "asset", "amount", "product", "contract", "new_asset", "new_amount"),
        until=(Final("granted", "it has been granted"),),
    ),
)

RLT_DEFAULTS = Kind(
    "rlt_defaults",
    "Also named `defaults`. An operator's order to realise the collateral of a participant that has failed to pay.",
    (
        Column("default_id", Type.ID, "Unique among these orders.", ("número de incumplimiento",)),
        AT,
        replace(PARTICIPANT, about="Who failed."),
        Column("beneficiary", Type.PARTICIPANT, "Who is owed.", ("beneficiario",)),
        replace(_CURRENCY, about="The currency of the debt, and so of the pool."),
        replace(_AMOUNT, about="What is owed."),
        replace(_PRODUCT, about="What it failed on; `rlt` if empty.", optional=True, default=None),
        replace(_CONTRACT, about="The repo, forward or loan, which ends with this."),
    ),
    identity=("default_id",),
    dated_by=("at",),
    activity=True,
    rank=60,
    aliases=("incumplimientos RLT", "defaults"),
    sent_by=(),
    needs_approval=True,
    amending=Amending(
        "What was handed over stays so. What it gave too much is owed back, and the next cut-off takes what it lacks.",
        "Send it again with `row_status` cancelled, unless it has ended a contract. What it gave is owed back.",
        "It is carried out on arrival, at the prices of its own day. What has been returned since is owed.",
        has_row_status=True,
    ),
    other_names=("defaults",),
    correctable=Correctable(
        ("at", "participant", "beneficiary", "currency", "amount", "product", "contract"),
        until=(
            Final("realised", "it has been carried out", still=("amount", "row_status")),
            Final("inherited", "it was carried out before the books were upgraded"),
        ),
        way_out=WayOut.ADJUSTMENT,
    ),
)

CONTRACT_EVENTS = Kind(
    "contract_events",
    "Ends a live contract early, rolls it over on the same terms, or releases a guarantee retained after a default.",
    (
        Column("event_id", Type.ID, "Unique among these events.", ("número de evento",)),
        AT,
        Column(
            "event",
            Type.CHOICE,
            "What happens to it.",
            ("evento",),
            choices={
                "early_end": ("vencimiento anticipado", "anticipo"),
                "rollover": ("renovación", "prórroga"),
                "release": ("liberación",),
            },
        ),
        replace(_PRODUCT, about="What kind of contract it is."),
        replace(_CONTRACT, about="Its id; for the release of a pool, PARTICIPANT/CURRENCY.", optional=False),
        replace(_END, about="Its new last day. An early end without one is at the next cut-off.", optional=True),
        Column("reason", Type.TEXT, "Kept with the decision.", ("motivo",), optional=True),
    ),
    identity=("event_id",),
    dated_by=("at",),
    activity=True,
    rank=61,
    aliases=("eventos de contratos",),
    sent_by=(),
    needs_approval=True,
    amending=Amending(
        "One that was refused is tried anew on arrival.",
        "Send it again with `row_status` cancelled, before it is carried out.",
        "It is carried out on arrival, if the contract is still live.",
        has_row_status=True,
    ),
    correctable=Correctable(
        ("at", "event", "product", "contract", "end_date", "reason"),
        until=(Final("done", "it has been carried out", still=("reason",)),),
    ),
)

CORPORATE_ACTIONS = Kind(
    "corporate_actions",
    "What an issuer pays or does, as it bears on securities held in trust.",
    (
        replace(DATE, about="The day that it is paid."),
        INSTRUMENT,
        Column(
            "event",
            Type.CHOICE,
            "An option is a call, a put or a conversion that has been exercised.",
            ("evento",),
            choices={
                "coupon": ("cupón",),
                "dividend": ("dividendo",),
                "amortisation": ("amortización", "amortization"),
                "option": ("opción",),
            },
        ),
        Column("cash", Type.NUMBER, "Paid per share held, or in percent of face held.", ("efectivo",), optional=True),
        Column("retired", Type.NUMBER, "Percent of the holding that ceases to exist.", ("retirado",), optional=True),
        Column("new_instrument", Type.INSTRUMENT, "What an option delivers.", ("valor nuevo",), optional=True),
        Column("ratio", Type.NUMBER, "Units of it for each unit retired.", ("razón de canje",), optional=True),
    ),
    identity=("date", "instrument", "event"),
    dated_by=("date",),
    rank=60,
    aliases=("eventos corporativos",),
    amending=restating(Restatable.COLLATERAL),
    correctable=Correctable(
        ("cash", "retired", "new_instrument", "ratio"),
        until=(Final("inherited", "it was applied before the books were upgraded"),),
        way_out=WayOut.ADJUSTMENT,
        near=(Near(("instrument", "event"), days=20),),
    ),
)
