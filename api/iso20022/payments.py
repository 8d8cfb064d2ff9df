"""pacs.009: orders to the settlement bank for the cash that one step of the books paid out, in one currency."""

import re
from collections.abc import Iterator
from datetime import date
from zoneinfo import ZoneInfo

import polars as pl

from api.iso20022.documents import Amount, Draft, Tree, fitted, house
from workers.ingest.banking.steps.payouts import payouts
from workers.runtime.steps.audit import withheld
from workers.runtime.toolkit.context import Context
from workers.store.payments import id_of

_IBAN = re.compile(r"[A-Z]{2}[0-9]{2}[A-Z0-9]{1,30}")
_ACCOUNT_LENGTH = 34


def _member(code: str) -> Tree:
    return {"FinInstnId": {"ClrSysMmbId": {"MmbId": fitted(code)}}}


def _account(listed: str | None) -> Tree | None:
    number = re.sub(r"\s", "", listed or "")
    if not 0 < len(number) <= _ACCOUNT_LENGTH:
        return None
    return {"Id": {"IBAN": number} if _IBAN.fullmatch(number) else {"Othr": {"Id": number}}}


def withheld_payments(books: Context, day: date | None, participant: str | None) -> dict[str, str]:
    """Those that `payments` leaves out, by id, each with the breach that is about it."""
    causes = withheld(books)
    paid = payouts(books, day).select("reference", "participant").rows() if causes else []
    return {id: causes[id] for id, payee in paid if id in causes and participant in (None, payee)}


def payments(books: Context, day: date | None, participant: str | None) -> Iterator[Draft]:
    paid, payer = payouts(books, day), _member(house(books))
    paid = paid.filter(~pl.col("reference").is_in(list(withheld(books))))
    paid = paid.filter(participant=participant) if participant else paid
    for (seq, at, currency), rows in paid.group_by("seq", "at", "currency", maintain_order=True):
        id = id_of(at.date(), sorted(rows["reference"]))
        if rows["reference"][0].startswith(f"PAY-{seq}-"):  # as format version 1 issued it
            id = f"PAY-{at:%Y%m%d}-{seq}-{currency}" + (f"-{participant}" if participant else "")
        accounts = dict(books.participants(at.date()).select("participant", "bank_account").iter_rows())
        header = {
            "MsgId": fitted(id),
            "CreDtTm": at.replace(tzinfo=ZoneInfo(books.config.timezone)).isoformat(timespec="seconds"),
            "NbOfTxs": rows.height,
            "CtrlSum": rows["amount"].sum(),
            "IntrBkSttlmDt": rows["value_date"][0],
            "SttlmInf": {"SttlmMtd": "CLRG"},
        }
        transfers = [
            {
                "PmtId": {"EndToEndId": row["reference"], "TxId": row["reference"]},
                "IntrBkSttlmAmt": Amount(row["amount"], currency),
                "Dbtr": payer,
                "Cdtr": _member(row["participant"]),
                "CdtrAcct": _account(accounts.get(row["participant"])),
                "RmtInf": {"Ustrd": row["memo"][:140]},
            }
            for row in rows.iter_rows(named=True)
        ]
        yield Draft(id, participant, {"FICdtTrf": {"GrpHdr": header, "CdtTrfTxInf": transfers}})
