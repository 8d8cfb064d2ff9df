"""What the settlement bank says has moved. A camt.053 or camt.054 file gives these, and the funding among them."""

from dataclasses import replace

from contracts.columns import Column, Type
from contracts.correctable import Correctable, Near
from contracts.kinds import Kind
from contracts.kinds.reference import AT, DATE, PARTICIPANT, PARTICIPANTS

PARTICIPANTS.add_columns(
    Column(
        "bank_account",
        Type.CODE,
        "Its account as statements write it: its own at the settlement bank, or the one that it pays from.",
        ("cuenta bancaria", "iban", "cci"),
        optional=True,
    )
)

# Starts the participant's cell of a funding row that was read from a statement without the books, before its account.
OF_ACCOUNT = "(account) "
_ACCOUNT = Column("account", Type.CODE, "The account that the statement is for.", ("cuenta",))
_CURRENCY = Column("currency", Type.CURRENCY, "The account's currency.", ("moneda",))
_FROM_MESSAGES = tuple(
    Column(name, type, about, (spanish,), optional=True)
    for name, type, about, spanish in (
        ("booked_on", Type.DATE, "The day on which it was booked.", "fecha contable"),
        ("entry_reference", Type.ID, "The bank's, for its entry, which may be a batch.", "referencia del asiento"),
        ("transaction_reference", Type.ID, "The bank's, for this transaction.", "referencia de la transacción"),
        ("part_of", Type.ID, "The reference of a batch's total that it itemises.", "parte de"),
        ("undoes", Type.ID, "For a reversal, the reference of the credit.", "extorna a"),
        ("for_service", Type.CODE, "The service that its remittance text names.", "servicio indicado"),
    )
)

BANK_ENTRIES = Kind(
    "bank_entries",
    "Booked entries of the settlement bank's accounts, to reconcile with the books.",
    (
        _ACCOUNT,
        replace(DATE, about="The day on which the money is available."),
        Column("reference", Type.ID, "The bank's own.", ("referencia",)),
        Column(
            "direction",
            Type.CHOICE,
            "Into the account, or out of it.",
            ("sentido",),
            choices={"credit": ("abono", "crdt"), "debit": ("cargo", "dbit")},
        ),
        _CURRENCY,
        Column("amount", Type.MONEY, "Without a sign.", ("monto", "importe"), sign="not negative"),
        replace(AT, about="When the money is available.", optional=True),
        replace(PARTICIPANT, about="Who paid or was paid, if the entry says.", optional=True),
        Column(
            "other_account", Type.CODE, "The payer's or the payee's account.", ("cuenta contraparte",), optional=True
        ),
        Column("end_to_end_id", Type.ID, "The payer's own reference.", ("referencia del ordenante",), optional=True),
        Column("reversal", Type.FLAG, "Whether it undoes an earlier entry.", ("extorno",), default="false"),
        *_FROM_MESSAGES,
        Column("version", Type.WHOLE, "2 and on, once later messages have said more.", ("versión",), optional=True),
    ),
    identity=("account", "date", "reference"),
    # A statement says less than a notification.
    not_compared=("at", "participant", "other_account", "end_to_end_id", *(each.name for each in _FROM_MESSAGES)),
    dated_by=("date",),
    aliases=("movimientos bancarios",),
    correctable=Correctable(
        ("direction", "currency", "amount", "reversal", "version"), near=(Near(("account", "reference")),)
    ),
)

BANK_STATEMENTS = Kind(
    "bank_statements",
    "Each statement's balances, and the sum of the entries that it lists.",
    (
        _ACCOUNT,
        replace(DATE, about="The day of the closing balance."),
        Column("statement_id", Type.ID, "With its page, if it has several.", ("número de extracto",)),
        _CURRENCY,
        Column("opening", Type.MONEY, "Negative if overdrawn.", ("saldo inicial",), sign="any"),
        Column("movement", Type.MONEY, "Credits less debits.", ("movimiento",), sign="any"),
        Column("closing", Type.MONEY, "Negative if overdrawn.", ("saldo final",), sign="any"),
    ),
    identity=("account", "date", "statement_id"),
    dated_by=("date",),
    aliases=("extractos bancarios",),
    correctable=Correctable(("currency", "opening", "movement", "closing"), near=(Near(("account", "statement_id")),)),
)
