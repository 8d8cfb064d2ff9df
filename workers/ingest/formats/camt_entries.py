"""Reads one entry (Ntry) of a bank statement, with its transactions."""

import re
from dataclasses import replace
from decimal import Decimal
from functools import cache
from hashlib import sha256

from lxml.etree import _Element as Element

from contracts import limits
from contracts.columns import fold
from workers.ingest.formats.camt_model import CREDIT, DEBIT, Entry, Transfer
from workers.ingest.formats.table import shown

_DIRECTIONS = {"CRDT": CREDIT, "DBIT": DEBIT}
_AMOUNT = re.compile(r"\+?(?:[0-9]{1,18}(?:\.[0-9]{0,9})?|\.[0-9]{1,9})")
_SERVICE = re.compile(r"/SERVICE/(\w+)", re.IGNORECASE)
_NO_REFERENCE = re.compile("0*|nonref|noref|notprovided|none|null|na|nd|sr|unknown|sinreferencia|sinref")
_PARTY_CODES = ("Pty/Id/OrgId/Othr/Id", "Id/OrgId/Othr/Id", "Agt/FinInstnId/ClrSysMmbId/MmbId")
OUR_PAYMENT_ID = re.compile(r"\bPAY-[0-9]{8}-[0-9A-F]{20}\b")


class Unreadable(Exception):
    """Why an entry cannot be taken."""


@cache
def _in_any_namespace(path: str) -> str:
    return "/".join(f"{{*}}{name}" for name in path.split("/"))


def find_all(element: Element, path: str) -> list[Element]:
    return element.findall(_in_any_namespace(path))


def text_of(element: Element, *paths: str) -> str | None:
    """That of the first path that has any."""
    texts = ((element.findtext(_in_any_namespace(path)) or "").strip() for path in paths)
    return next(filter(None, texts), None)


def is_true(element: Element, path: str) -> bool:
    text = (text_of(element, path) or "false").lower()
    if text not in ("true", "1", "false", "0"):
        raise Unreadable(f"its {path} is {shown(text)}, and not true or false")
    return text in ("true", "1")


def amount_of(element: Element, path: str = "Amt") -> tuple[Decimal, str | None]:
    """With its currency."""
    text = text_of(element, path) or ""
    if not _AMOUNT.fullmatch(text):
        raise Unreadable(f"its {path} is {shown(text)}, which is no amount")
    currency = find_all(element, path)[0].get("Ccy")
    return Decimal(text), currency and currency.strip().upper()


def direction_of(element: Element) -> str:
    code = text_of(element, "CdtDbtInd") or ""
    if code not in _DIRECTIONS:
        raise Unreadable(f"its CdtDbtInd is {shown(code)}, and not CRDT or DBIT")
    return _DIRECTIONS[code]


def account_of(element: Element, name: str) -> str | None:
    return text_of(element, f"{name}/Id/IBAN", f"{name}/Id/Othr/Id", f"{name}/Prxy/Id")


def short(reference: str) -> str:
    """Within the length of a code."""
    fits = len(reference) <= limits.CODE_LENGTH
    return reference if fits else f"{reference[:40]}~{sha256(reference.encode()).hexdigest()[:16]}"


def real_reference(text: str | None) -> str | None:
    """Nothing for what banks write where they have none, such as NONREF."""
    return None if text is None or _NO_REFERENCE.fullmatch(fold(text)) else short(text)


def read_entry(element: Element, place: str, owner: str | None) -> Entry:
    """`owner` is the code of the account's owner, if the statement gives one."""
    status = text_of(element, "Sts/Cd", "Sts/Prtry", "Sts") or ""
    if status != "BOOK":
        raise Unreadable(f"its Sts is {shown(status)}, and not BOOK")
    amount, currency = amount_of(element)
    plain = Transfer(direction_of(element), currency, amount, is_true(element, "RvslInd"))
    booked, valued = (text_of(element, f"{name}/DtTm", f"{name}/Dt") for name in ("BookgDt", "ValDt"))
    if booked is None and valued is None:
        raise Unreadable("it has neither BookgDt nor ValDt")
    details = find_all(element, "NtryDtls/TxDtls")
    whole, parts = _whole_and_parts(plain, details, owner)
    whole.service = whole.service or _service(text_of(element, "AddtlNtryInf") or "")
    return Entry(
        line=element.sourceline or 1,
        whole=whole,
        parts=parts,
        reference=real_reference(text_of(element, "AcctSvcrRef")),
        place=place,
        booked=booked,
        available=list(filter(None, [valued, *_release_dates(element)])),
        is_batch=len(details) > 1 or _counts_several(element),
        has_details=any(find_all(each, "RltdPties/*") for each in details),
    )


def _counts_several(entry: Element) -> bool:
    batches = find_all(entry, "NtryDtls/Btch")
    return any(text_of(batch, "NbOfTxs") != "1" for batch in batches) or bool(find_all(entry, "AddtlInfInd"))


def _release_dates(entry: Element) -> list[str | None]:
    holds = [*find_all(entry, "Avlbty"), *find_all(entry, "NtryDtls/TxDtls/Avlbty")]
    if any((text_of(hold, "Dt/NbOfDays") or "0").strip("+0") for hold in holds):
        raise Unreadable("its Avlbty holds the money for some days and gives no date; key it in once it is released")
    return [text_of(hold, "Dt/ActlDt") for hold in holds]


def _whole_and_parts(plain: Transfer, details: list[Element], owner: str | None) -> tuple[Transfer, list[Transfer]]:
    if not details:
        return replace(plain, participant=owner), []
    described = [_described(plain, detail, owner) for detail in details]
    first = described[0]
    if len(details) == 1:
        return first, []
    one_payer = len({(each.participant, each.other_account, each.service, each.reversal) for each in described}) == 1
    whole = replace(first, transaction_reference=None, end_to_end_id=None) if one_payer else plain
    if one_payer and not any(each.transaction_reference or each.end_to_end_id for each in described):
        return whole, []
    try:
        parts = [_with_own_amount(plain, detail, owner) for detail in details]
    except Unreadable:
        return whole, []
    add_up = (
        all(part.currency == plain.currency for part in parts) and sum(part.signed for part in parts) == plain.signed
    )
    return whole, parts if add_up else []


def _with_own_amount(entry: Transfer, detail: Element, owner: str | None) -> Transfer:
    amount, currency = amount_of(detail, "Amt" if text_of(detail, "Amt") else "AmtDtls/TxAmt/Amt")
    direction = direction_of(detail) if text_of(detail, "CdtDbtInd") else entry.direction
    return _described(replace(entry, direction=direction, amount=amount, currency=currency), detail, owner)


def _described(transfer: Transfer, detail: Element, owner: str | None) -> Transfer:
    """With the transaction's references and other party."""
    reversal = transfer.reversal or bool(find_all(detail, "RtrInf"))
    roles = ["Dbtr", "Cdtr"] if transfer.direction == CREDIT else ["Cdtr", "Dbtr"]
    # A reversal keeps the roles of the payment that it undoes.
    roles = roles[::-1] if reversal else roles[:1]
    role = next(
        (role for role in roles if find_all(detail, f"RltdPties/{role}") or _has_account(detail, role)), roles[0]
    )
    remarks = [
        each.text or "" for path in ("RmtInf/Ustrd", "RmtInf/Strd/AddtlRmtInf") for each in find_all(detail, path)
    ]
    remarks += [text_of(detail, path) or "" for path in ("AddtlTxInf", "Refs/TxId", "Refs/InstrId")]
    ours = OUR_PAYMENT_ID.search(" ".join(remarks))
    return replace(
        transfer,
        reversal=reversal,
        transaction_reference=real_reference(text_of(detail, "Refs/AcctSvcrRef", "Refs/AcctSvcrTxId")),
        end_to_end_id=real_reference(text_of(detail, "Refs/EndToEndId")) or (ours[0] if ours else None),
        participant=text_of(detail, *(f"RltdPties/{role}/{path}" for path in _PARTY_CODES)) or owner,
        other_account=account_of(detail, f"RltdPties/{role}Acct"),
        service=_service(" ".join(remarks)),
    )


def _has_account(detail: Element, role: str) -> bool:
    return account_of(detail, f"RltdPties/{role}Acct") is not None


def _service(remarks: str) -> str | None:
    found = _SERVICE.search(remarks)
    return found[1] if found else None
