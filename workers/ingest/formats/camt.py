"""Bank statements and notifications (ISO 20022 camt.053 and camt.054, any version): entries, balances and funding."""

import re
from collections.abc import Iterator
from decimal import Decimal
from hashlib import sha256
from typing import TYPE_CHECKING

from contracts import limits
from contracts.configuration import Feed
from contracts.errors import FileRefused
from contracts.kinds import Kind
from contracts.kinds.banking import BANK_ENTRIES, BANK_STATEMENTS, OF_ACCOUNT
from contracts.kinds.trading import FUNDING
from workers.ingest.formats.table import Row, Table, native, shown, table_of

if TYPE_CHECKING:
    from lxml.etree import _Element as Element

Cells = dict[str, str | None]
_DIRECTIONS = {"CRDT": "credit", "DBIT": "debit"}
_AMOUNT = re.compile(r"\+?(?:[0-9]{1,18}(?:\.[0-9]{0,9})?|\.[0-9]{1,9})")
_SERVICE = re.compile(r"/SERVICE/(\w+)", re.IGNORECASE)
_FUNDING_COLUMNS = ("at", "participant", "asset", "amount", "service", "reference")


class Unreadable(Exception):
    """Why an entry cannot be taken."""


class _Rows:
    """One kind's rows. Those that share a line of the file are numbered on from it."""

    def __init__(self, kind: Kind, columns: tuple[str, ...] = ()) -> None:
        self.kind, self._columns = kind, columns or tuple(column.name for column in kind.columns)
        self.rows: list[Row] = []
        self._errors: dict[int, str] = {}

    def add(self, element: "Element", cells: Cells, error: str | None = None) -> None:
        line = max(element.sourceline or 1, self.rows[-1][0] + 1 if self.rows else 1)
        self.rows.append((line, ["?"] if error else [cells.get(name) for name in self._columns]))
        self._errors |= {line: error} if error else {}

    def table(self, format: str) -> Table:
        table = table_of(format, self.rows, self.kind.name, self._errors)
        table.head, table.kind = [(0, self._columns)], self.kind.name
        return table


def camt_tables(content: bytes, feed: Feed) -> list[Table]:
    """A feed of the kind `bank_entries` takes a statement for reconciliation alone, and funds nobody."""
    entries, funding, balances = _Rows(BANK_ENTRIES), _Rows(FUNDING, _FUNDING_COLUMNS), _Rows(BANK_STATEMENTS)
    statements, unbooked = list(_parse(content).iter("{*}Stmt", "{*}Ntfctn")), 0
    if not statements:
        raise FileRefused("it is XML, but neither a camt.053 statement nor a camt.054 notification")
    for statement in statements:
        movement = Decimal(0)
        for number, entry in enumerate(statement.iterfind("{*}Ntry"), 1):
            if _text(entry, "Sts/Cd", "Sts") in ("PDNG", "INFO", "FUTR"):
                unbooked += 1
                continue
            try:
                for cells in list(_payments(statement, entry, number)):
                    entries.add(entry, cells)
                    if cells["direction"] == "credit" and cells["reversal"] in (None, "false", "0"):
                        holder = f"{OF_ACCOUNT}{cells['account']}"
                        funding.add(entry, cells | {"participant": holder, "asset": cells["currency"]})
                movement += _signed(entry)
            except Unreadable as reason:
                entries.add(entry, {}, str(reason))
        try:
            if found := _balances(statement, movement):
                balances.add(statement, found)
        except Unreadable as reason:
            balances.add(statement, {}, f"a balance cannot be read: {reason}")
    format = "camt.053" if str(statements[0].tag).endswith("Stmt") else "camt.054"
    others = [balances] if feed.kind == BANK_ENTRIES.name else [funding, balances]
    tables = [entries.table(format), *(rows.table(format) for rows in others if rows.rows)]
    tables[0].notes += [f"{unbooked:,} entries that are not booked yet were left out"] * bool(unbooked)
    return tables


def _parse(content: bytes) -> "Element":
    import lxml.etree

    parser = lxml.etree.XMLParser(
        resolve_entities=False, load_dtd=False, no_network=True, remove_comments=True, remove_pis=True
    )
    try:
        root = lxml.etree.fromstring(content.lstrip(), parser)
    except lxml.etree.XMLSyntaxError as error:
        raise FileRefused(f"it is not well-formed XML: {error.msg}", error.lineno) from None
    if root.getroottree().docinfo.doctype:
        raise FileRefused("it declares a document type, which ISO 20022 does not use; entities are never expanded")
    return root


def _find(element: "Element", path: str) -> "Element | None":
    return element.find("/".join(f"{{*}}{name}" for name in path.split("/")))


def _text(element: "Element", *paths: str) -> str | None:
    """That of the first path that has any."""
    found = (_find(element, path) for path in paths)
    return next(filter(None, ((each.text or "").strip() for each in found if each is not None)), None)


def _amount(element: "Element", path: str = "Amt") -> tuple[Decimal, str | None]:
    found, text = _find(element, path), _text(element, path) or ""
    if found is None or not _AMOUNT.fullmatch(text):
        raise Unreadable(f"its Amt is {shown(text)}, which is no amount")
    return Decimal(text), found.get("Ccy")


def _direction(element: "Element") -> str:
    if (code := _text(element, "CdtDbtInd") or "") not in _DIRECTIONS:
        raise Unreadable(f"its CdtDbtInd is {shown(code)}, and not CRDT or DBIT")
    return _DIRECTIONS[code]


def _signed(element: "Element") -> Decimal:
    return _amount(element)[0] * (1 if _direction(element) == "credit" else -1)


def _cell(amount: Decimal) -> str:
    return native(f"{amount.normalize():f}")


def _account(element: "Element", name: str) -> str | None:
    return _text(element, f"{name}/Id/IBAN", f"{name}/Id/Othr/Id")


def _short(reference: str) -> str:
    fits = len(reference) <= limits.CODE_LENGTH
    return reference if fits else f"{reference[:40]}~{sha256(reference.encode()).hexdigest()[:16]}"


def _payments(statement: "Element", entry: "Element", number: int) -> Iterator[Cells]:
    """One for the entry; or one for each of its transactions, if their parties differ and their amounts add up."""
    if (status := _text(entry, "Sts/Cd", "Sts") or "") != "BOOK":
        raise Unreadable(f"its Sts is {shown(status)}, and not BOOK")
    (amount, currency), direction = _amount(entry), _direction(entry)
    booked, valued = (_text(entry, f"{name}/DtTm", f"{name}/Dt") for name in ("BookgDt", "ValDt"))
    at = valued if valued and valued[:10] > (booked or "")[:10] else booked  # it funds nothing before its value date
    if at is None:
        raise Unreadable("it has neither BookgDt nor ValDt")
    reference = _text(entry, "AcctSvcrRef") or f"{_statement_id(statement)}/{_text(entry, 'NtryRef') or number}"
    common: Cells = {
        "account": _account(statement, "Acct"),
        "date": at,
        "at": at,
        "direction": direction,
        "currency": currency,
        "reversal": _text(entry, "RvslInd"),
    }
    owner = _text(statement, "Acct/Ownr/Id/OrgId/Othr/Id")
    details = entry.findall("{*}NtryDtls/{*}TxDtls")
    parties = [_party(detail, "Dbtr" if direction == "credit" else "Cdtr", owner) for detail in details]
    alike = len({(party["participant"], party["other_account"], party["service"]) for party in parties}) == 1
    parts = [] if alike else _parts(details, currency)
    if parts and sum(parts) == amount:
        for index, (party, part) in enumerate(zip(parties, parts, strict=True), 1):
            yield common | party | {"reference": _short(f"{reference}/{index}"), "amount": _cell(part)}
    else:
        party = parties[0] if alike else {"participant": None if details else owner}
        yield common | party | {"reference": _short(reference), "amount": _cell(amount)}


def _parts(details: list["Element"], currency: str | None) -> list[Decimal]:
    try:
        amounts = [_amount(each, "Amt" if _text(each, "Amt") else "AmtDtls/TxAmt/Amt") for each in details]
    except Unreadable:
        return []
    return [amount for amount, _ in amounts] if all(own == currency for _, own in amounts) else []


def _party(detail: "Element", role: str, owner: str | None) -> Cells:
    codes = ("Pty/Id/OrgId/Othr/Id", "Id/OrgId/Othr/Id", "Agt/FinInstnId/ClrSysMmbId/MmbId")
    service = _SERVICE.search(" ".join(each.text or "" for each in detail.iterfind("{*}RmtInf/{*}Ustrd")))
    end_to_end = _text(detail, "Refs/EndToEndId")
    return {
        "participant": _text(detail, *(f"RltdPties/{role}/{path}" for path in codes)) or owner,
        "other_account": _account(detail, f"RltdPties/{role}Acct"),
        "end_to_end_id": None if end_to_end == "NOTPROVIDED" else end_to_end,
        "service": service[1] if service else None,
    }


def _statement_id(statement: "Element") -> str:
    page = _text(statement, "StmtPgntn/PgNb", "NtfctnPgntn/PgNb")
    return (_text(statement, "Id") or "") + (f"/p{page}" if page else "")


def _balances(statement: "Element", movement: Decimal) -> Cells | None:
    """Nothing unless it has an opening and a closing booked balance in one currency."""
    by_type = {_text(balance, "Tp/CdOrPrtry/Cd"): balance for balance in statement.iterfind("{*}Bal")}
    opening, closing = by_type.get("OPBD", by_type.get("PRCD")), by_type.get("CLBD")
    if opening is None or closing is None or _amount(opening)[1] != _amount(closing)[1]:
        return None
    return {
        "account": _account(statement, "Acct"),
        "date": _text(closing, "Dt/Dt", "Dt/DtTm"),
        "statement_id": _short(_statement_id(statement)),
        "currency": _amount(closing)[1],
        "opening": _cell(_signed(opening)),
        "movement": _cell(movement),
        "closing": _cell(_signed(closing)),
    }
