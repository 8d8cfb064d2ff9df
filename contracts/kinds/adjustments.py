"""What operators decide about the adjustments that corrections leave."""

from dataclasses import replace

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
        "The adjustment opens again and the new order is carried out. What has been paid out is not paid again.",
        "There is none; send a correction.",
        "It takes effect on arrival.",
    ),
    correctable=Correctable(("at", "adjustment_id", "action", "amount", "reason"), way_out=WayOut.ADJUSTMENT),
)

MANUAL_ADJUSTMENTS = Kind(
    "manual_adjustments",
    "Raises an adjustment by hand, for what no correction can put right. It shows as `manual-` and its id.",
    (
        Column("adjustment_id", Type.ID, "Unique among those raised by hand.", ("número de ajuste", "ajuste")),
        replace(AT, about="When it is raised."),
        Column("debtor", Type.PARTICIPANT, "Empty for the house.", ("deudor",), optional=True),
        Column("creditor", Type.PARTICIPANT, "Likewise.", ("acreedor",), optional=True),
        Column("asset", Type.ASSET, "What is owed.", ("activo",)),
        Column("amount", Type.MONEY, "How much of it.", ("monto",)),
        Column("reason", Type.TEXT, "Kept with the decision.", ("motivo",)),
    ),
    identity=("adjustment_id",),
    dated_by=("at",),
    activity=True,
    rank=69,
    aliases=("ajustes manuales",),
    sent_by=(),
    needs_approval=True,
    amending=Amending(
        "The due takes the new terms. What was paid beyond them is owed back.",
        "Send it again with `row_status` cancelled.",
        "It takes effect on arrival.",
        has_row_status=True,
    ),
    correctable=Correctable(("debtor", "creditor", "asset", "amount", "reason")),
)
