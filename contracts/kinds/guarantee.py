"""What the BNV's guarantee fund, FOGABONA, is told besides trades and prices."""

from dataclasses import replace

import polars as pl

from contracts.amending import Restatable, restating
from contracts.columns import Column, Type
from contracts.correctable import Correctable, WayOut
from contracts.kinds import Kind
from contracts.kinds.reference import AT, PARTICIPANT

STRESS_EVENTS = Kind(
    "stress_events",
    "Past periods of high volatility. Each adds one return to the instruments that it affects.",
    (
        Column("stress_event", Type.CODE, "Its name.", ("evento extremo",)),
        Column("first_day", Type.DATE, "The start of the period.", ("desde",)),
        Column("last_day", Type.DATE, "Its end, which must be before the 18 months of a calculation.", ("hasta",)),
        Column(
            "volatility_group",
            Type.CHOICE,
            "The group affected; every group if empty.",
            ("grupo de volatilidad",),
            optional=True,
            choices=dict.fromkeys("1234", ()),
        ),
        Column("currency", Type.CURRENCY, "The currency affected; every one if empty.", ("moneda",), optional=True),
        Column("fall", Type.NUMBER, "In percent; else it is found from vendors' prices.", ("caída",), optional=True),
    ),
    identity=("stress_event", "volatility_group", "currency"),
    aliases=("eventos extremos",),
    sent_by=(),
    needs_approval=True,
    amending=restating(
        Restatable.GUARANTEE, late="It enters the reviews that follow its arrival.", counts_on_arrival=pl.lit(True)
    ),
    correctable=Correctable(("first_day", "last_day", "fall")),
)

GUARANTEE_PAYMENTS = Kind(
    "guarantee_payments",
    "Money that a member puts into FOGABONA: what it holds when the books begin, or a monthly adjustment.",
    (
        Column("payment_id", Type.ID, "Unique among the payments.", ("número de aporte",)),
        AT,
        PARTICIPANT,
        Column("amount", Type.MONEY, "In the market's currency.", ("monto", "importe"), sign="not negative"),
    ),
    identity=("payment_id",),
    dated_by=("at",),
    activity=True,
    aliases=("aportes al FOGABONA",),
    amending=restating(Restatable.GUARANTEE),
    correctable=Correctable(("at", "participant", "amount"), way_out=WayOut.ADJUSTMENT),
)


GUARANTEE_DRAWS = Kind(
    "guarantee_draws",
    "An operator's order to pay from FOGABONA what a member has failed to pay.",
    (
        Column("draw_id", Type.ID, "Unique among the draws.", ("número de utilización",)),
        AT,
        replace(PARTICIPANT, about="Who failed."),
        Column("beneficiary", Type.PARTICIPANT, "Who is owed.", ("beneficiario",)),
        Column("amount", Type.MONEY, "In the market's currency.", ("monto", "importe")),
    ),
    identity=("draw_id",),
    dated_by=("at",),
    activity=True,
    rank=60,
    aliases=("utilizaciones del FOGABONA",),
    sent_by=(),
    needs_approval=True,
    amending=restating(Restatable.GUARANTEE),
    correctable=Correctable(("at", "participant", "beneficiary", "amount"), way_out=WayOut.ADJUSTMENT),
)
