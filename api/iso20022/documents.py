"""Turns nested dicts into an ISO 20022 document, and holds the pieces that several messages share."""

import re
from collections.abc import Mapping
from decimal import Decimal
from hashlib import sha256
from typing import Any, NamedTuple

from lxml import etree

from workers.runtime.toolkit.context import Context

Tree = Mapping[str, Any]  # in the schema's order; a list repeats its element, and None leaves it out
_ID_LENGTH = 35


class Unwritable(Exception):
    """The standard has no way to say it."""


class Amount(NamedTuple):
    value: Decimal
    currency: str


class Draft(NamedTuple):
    id: str
    participant: str | None
    body: Tree


class Document(NamedTuple):
    name: str  # a file name that no other message has
    participant: str | None  # whom it is for; empty for the bank
    content: bytes


def _digest(text: str) -> str:
    return sha256(text.encode()).hexdigest()[:12]


def fitted(text: str) -> str:
    """An identifier within the standard's 35 characters. A longer one keeps its start, and a digest of the whole."""
    return text if len(text) <= _ID_LENGTH else f"{text[: _ID_LENGTH - 13]}-{_digest(text)}"


def house(books: Context) -> str:
    return fitted(books.parameter("iso20022.house") or "CUADRE")


def party(code: str, issuer: str) -> Tree:
    return {"PrtryId": {"Id": fitted(code), "Issr": issuer}}


def signed(amount: Decimal, currency: str) -> Tree:
    """Positive is what the participant receives."""
    return {"Amt": Amount(abs(amount), currency), "CdtDbtInd": "DBIT" if amount < 0 else "CRDT"}


def written(version: str, draft: Draft) -> Document:
    namespace = f"urn:iso:std:iso:20022:tech:xsd:{version}"
    root = etree.Element(f"{{{namespace}}}Document", nsmap={None: namespace})
    _fill(root, draft.body, namespace)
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
                child.text = f"{value.value:f}"
                child.set("Ccy", value.currency)
            elif isinstance(value, Mapping):
                _fill(child, value, namespace)
            else:
                child.text = str(value)
