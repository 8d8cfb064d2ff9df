"""Turns nested dicts into an ISO 20022 document, and holds the pieces that several messages share."""

import re
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal
from hashlib import sha256
from typing import Any, NamedTuple

from lxml import etree

from contracts.outbox import Wording

Tree = Mapping[str, Any]  # in the schema's order; a list repeats its element, and None leaves it out
Line = Mapping[str, Any]  # a row of one of the outbox's frames
_ID_LENGTH = 35
_HEADER, _BANK = "head.001.001.03", "BANK"
_WITHOUT_DECIMALS = "BIF CLP DJF GNF ISK JPY KMF KRW PYG RWF UGX UYI VND VUV XAF XOF XPF".split()  # noqa: SIM905


class Unwritable(Exception):
    """The standard has no way to say it."""


class Amount(NamedTuple):
    value: Decimal
    currency: str
    places: int = 2  # the most that it may have


class Draft(NamedTuple):
    id: str
    participant: str | None
    body: Tree


class Document(NamedTuple):
    name: str  # a file name that no other message has
    participant: str | None  # whom it is for; empty for the bank
    content: bytes


class Head(NamedTuple):
    """What the business application header says of a message."""

    version: str
    id: str
    house: str
    participant: str | None
    created: datetime


class Message(NamedTuple):
    draft: Draft
    head: Head
    follows: Head | None = None


def _digest(text: str) -> str:
    return sha256(text.encode()).hexdigest()[:12]


def fitted(text: str) -> str:
    """An identifier within the standard's 35 characters. A longer one keeps its start, and a digest of the whole."""
    return text if len(text) <= _ID_LENGTH else f"{text[: _ID_LENGTH - 13]}-{_digest(text)}"


def amount_of(line: Line, hundredths: int) -> Amount:
    """ISO's CurrencyAmount rule allows no more decimals than the currency has."""
    value = Decimal(hundredths).scaleb(-2)
    if line["wording"] >= Wording.BY_THE_RULES and line["currency"] in _WITHOUT_DECIMALS:
        return Amount(Decimal(hundredths // 100) if hundredths % 100 == 0 else value, line["currency"], 0)
    return Amount(value, line["currency"])


def head_of(line: Line, version: str, id: str, participant: str | None) -> Head:
    created = line["at"].replace(tzinfo=timezone(timedelta(minutes=line["utc_offset"])))
    return Head(version, fitted(id), fitted(line["house"]), participant, created)


def party(code: str, issuer: str) -> Tree:
    return {"PrtryId": {"Id": fitted(code), "Issr": issuer}}


def cash_of(line: Line) -> Tree:
    """Positive is what the participant receives."""
    cash = line["cash_cents"]
    return {"Amt": amount_of(line, abs(cash)), "CdtDbtInd": "DBIT" if cash < 0 else "CRDT"}


def written(version: str, draft: Draft) -> Document:
    return _document(version, draft, _element("Document", version, draft.body))


def with_header(message: Message) -> Document:
    """The header and the document, side by side under `BizMsg`. ISO leaves that envelope to the transport."""
    draft, head, follows = message
    envelope = etree.Element("BizMsg")
    envelope.append(_element("AppHdr", _HEADER, {**_header(head), "Rltd": follows and _header(follows)}))
    envelope.append(_element("Document", head.version, draft.body))
    return _document(head.version, draft, envelope)


def _header(head: Head) -> Tree:
    def named(code: str) -> Tree:
        return {"OrgId": {"Id": {"OrgId": {"Othr": {"Id": fitted(code), "Issr": head.house}}}}}

    return {
        "Fr": named(head.house),
        "To": named(head.participant or _BANK),
        "BizMsgIdr": head.id,
        "MsgDefIdr": head.version,
        "CreDt": f"{head.created.astimezone(UTC):%Y-%m-%dT%H:%M:%S}Z",
    }


def _element(name: str, version: str, body: Tree) -> etree._Element:
    namespace = f"urn:iso:std:iso:20022:tech:xsd:{version}"
    root = etree.Element(f"{{{namespace}}}{name}", nsmap={None: namespace})
    try:
        _fill(root, body, namespace)
    except ValueError:
        raise Unwritable("it has a character that XML does not allow") from None
    return root


def _document(version: str, draft: Draft, root: etree._Element) -> Document:
    safe = re.sub(r"[^A-Z0-9-]", "_", draft.id)  # without lower case, which some file systems do not tell apart
    name = safe if safe == draft.id and len(safe) < 100 else f"{safe[:80]}-{_digest(draft.id)}"
    content = etree.tostring(root, xml_declaration=True, encoding="UTF-8", pretty_print=True)
    return Document(f"{version[:8]}-{name}.xml", draft.participant, content)


def _fill(parent: etree._Element, tree: Tree, namespace: str) -> None:
    for name, values in tree.items():
        if values is None:
            continue
        for value in values if isinstance(values, list) else [values]:
            child = etree.SubElement(parent, f"{{{namespace}}}{name}")
            if isinstance(value, Amount):
                if len(value.currency) != 3:
                    raise Unwritable(f"{value.currency} has no ISO 4217 code")
                if value.value != round(value.value, value.places):
                    raise Unwritable(f"{value.currency} has no decimals")
                child.text = f"{value.value:f}"
                child.set("Ccy", value.currency)
            elif isinstance(value, Mapping):
                _fill(child, value, namespace)
            else:
                child.text = str(value)
