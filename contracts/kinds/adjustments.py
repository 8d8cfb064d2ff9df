"""What operators decide about the adjustments that corrections leave."""

from contracts.amending import Amending
from contracts.columns import Column, Type
from contracts.correctable import Correctable, WayOut
from contracts.kinds import Kind
from contracts.kinds.reference import AT

ADJUSTMENT_ORDERS = Kind(
    "adjustment_orders",
    "Settles an adjustment or a price difference of `open_adjustments`.",
    (
        Column("order_id", Type.ID, "Unique among these orders.", ("número de orden",)),
        AT,
        Column("adjustment_id", Type.ID, "As `open_adjustments` gives it.", ("número de ajuste", "ajuste")),
        Column(
            "action",
            Type.CHOICE,
            "The debtor has paid; or it is to be set off in the next securities cycles; or it is waived.",
            ("acción",),
            choices={"pay": ("pagar", "pago"), "net": ("compensar",), "waive": ("condonar",)},
        ),
        Column("amount", Type.MONEY, "For `pay` and `waive`; by default all that is open.", ("monto",), optional=True),
        Column("reason", Type.TEXT, "Kept with the decision.", ("motivo",), optional=True),
    ),
    identity=("order_id",),
    dated_by=("at",),
    activity=True,
    rank=70,
    aliases=("órdenes de ajuste",),
    sent_by=(),
    needs_approval=True,
    amending=Amending(
        "What the earlier order did is reversed, and the new one carried out. A payment that it sent out is owed back.",
        "There is none; send a correction.",
        "It takes effect on arrival.",
    ),
    correctable=Correctable(("at", "adjustment_id", "action", "amount", "reason"), way_out=WayOut.ADJUSTMENT),
)
