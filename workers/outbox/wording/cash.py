"""colr.003, a margin call from the house (party A) to a participant (party B); pacs.009, an order to the bank."""

import re
from collections.abc import Iterator

import polars as pl

from contracts.outbox import Wording
from workers.outbox.wording.documents import Draft, Head, Line, Message, Tree, amount_of, fitted, head_of, party
from workers.store.payments import id_of

MARGIN_CALL, CREDIT_TRANSFER = "colr.003.001.05", "pacs.009.001.11"
_IBAN = re.compile(r"[A-Z]{2}[0-9]{2}[A-Z0-9]{1,30}")
_NUMBERED_PAYMENT = re.compile(r"PAY-\d+-\d{1,19}")  # as format version 1 issued it
_ACCOUNT_LENGTH = 34


def margin_calls(lines: pl.DataFrame) -> Iterator[Message]:
    heads: dict[str, Head] = {}
    for call in lines.iter_rows(named=True):
        id, member = call["message_id"], call["participant"]
        heads[id] = head = head_of(call, MARGIN_CALL, id, member)
        obligation = {
            "PtyA": party(head.house, head.house),
            "PtyB": party(member, head.house),
            "CollAcctId": {"Id": fitted(f"{call['product']} {call['contract']}")},
            "ValtnDt": {"Dt": call["valued_on"]},
        }
        text = f"Replaces {fitted(call['replaces'])}. {call['text']}" if call["replaces"] else call["text"]
        result = {"DueToPtyA": amount_of(call, call["amount_cents"]), "AddtlInf": text}
        request = {"TxId": head.id, "Oblgtn": obligation, "MrgnCallRslt": {"MrgnCallRslt": {"MrgnCallAmt": result}}}
        yield Message(Draft(id, member, {"MrgnCallReq": request}), head, heads.get(call["replaces"]))


def orders(lines: pl.DataFrame, participant: str | None) -> Iterator[Message]:
    """An order's id comes from its payments, so one that is handed out with only some of them has another."""
    for (id,), rows in lines.group_by("message_id", maintain_order=True):
        first = rows.row(0, named=True)
        if not _NUMBERED_PAYMENT.fullmatch(first["payment_id"]):
            id = id_of(first["at"].date(), sorted(rows["payment_id"]))
        elif participant:
            id = f"{id}-{participant}"
        head = head_of(first, CREDIT_TRANSFER, str(id), None)
        header = {
            "MsgId": head.id,
            "CreDtTm": head.created.isoformat(timespec="seconds"),
            "NbOfTxs": rows.height,
            "CtrlSum": amount_of(first, sum(rows["amount_cents"])).value,
            "IntrBkSttlmDt": first["day"],
            "SttlmInf": {"SttlmMtd": "CLRG"},
        }
        transfers = [_transfer(payment, head) for payment in rows.iter_rows(named=True)]
        yield Message(Draft(str(id), participant, {"FICdtTrf": {"GrpHdr": header, "CdtTrfTxInf": transfers}}), head)


def _transfer(payment: Line, head: Head) -> Tree:
    returned = [f"Replaces {payment['replaces']}"] if payment["replaces"] else []
    return {
        "PmtId": {"EndToEndId": payment["payment_id"], "TxId": payment["payment_id"]},
        "IntrBkSttlmAmt": amount_of(payment, payment["amount_cents"]),
        "Dbtr": _member(head.house),
        "Cdtr": _member(payment["participant"]),
        "CdtrAcct": _account(payment),
        "RmtInf": {"Ustrd": [payment["purpose"][:140], *returned]},
    }


def _member(code: str) -> Tree:
    return {"FinInstnId": {"ClrSysMmbId": {"MmbId": fitted(code)}}}


def _account(payment: Line) -> Tree | None:
    """ISO's IBAN rule asks for valid check digits. A number without them goes as another kind of id."""
    number = re.sub(r"\s", "", payment["bank_account"] or "")
    if not 0 < len(number) <= _ACCOUNT_LENGTH:
        return None
    is_iban = _IBAN.fullmatch(number) and (payment["wording"] == Wording.RELEASED or _has_check_digits(number))
    return {"Id": {"IBAN": number} if is_iban else {"Othr": {"Id": number}}}


def _has_check_digits(iban: str) -> bool:
    """ISO 13616."""
    return int("".join(str(int(character, 36)) for character in iban[4:] + iban[:4])) % 97 == 1
