"""Reads a camt.053 or camt.054 message into statements: their pages, balances, totals and entries."""

from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal

from lxml.etree import _Element as Element

from contracts.errors import FileRefused
from workers.ingest.formats.camt_entries import (
    Unreadable,
    account_of,
    amount_of,
    direction_of,
    find_all,
    is_true,
    read_entry,
    short,
    text_of,
)
from workers.ingest.formats.camt_model import CREDIT, DEBIT, NOTIFICATION, STATEMENT, Balance, Statement, Transfer
from workers.ingest.formats.markup import parse_xml
from workers.ingest.formats.table import shown

_UNBOOKED = ("PDNG", "INFO", "FUTR")
_TOTALS = {"TtlNtries": (CREDIT, DEBIT), "TtlCdtNtries": (CREDIT,), "TtlDbtNtries": (DEBIT,)}


def read_statements(content: bytes) -> list[Statement]:
    elements = list(parse_xml(content).iter("{*}Stmt", "{*}Ntfctn"))
    if not elements:
        raise FileRefused("it is XML, but neither a camt.053 statement nor a camt.054 notification")
    return [statement for element in elements for statement in _by_currency(element, _statement(element))]


def _statement(element: Element) -> Statement:
    id = text_of(element, "Id") or ""
    type = STATEMENT if str(element.tag).endswith("Stmt") else NOTIFICATION
    statement = Statement(element.sourceline or 1, type, id, account_of(element, "Acct"))
    statement.is_copy = text_of(element, "CpyDplctInd") is not None
    _add_page(statement, element)
    owner = text_of(element, "Acct/Ownr/Id/OrgId/Othr/Id")
    unbooked = []
    for number, entry in enumerate(find_all(element, "Ntry"), 1):
        if text_of(entry, "Sts/Cd", "Sts") in _UNBOOKED:
            unbooked.append(entry)
            continue
        try:
            place = f"{statement.written_id}/{text_of(entry, 'NtryRef') or number}"
            statement.entries.append(read_entry(entry, place, owner))
        except Unreadable as reason:
            statement.unreadable.append((entry.sourceline or 1, str(reason)))
    if unbooked:
        statement.notes.append(f"{len(unbooked):,} entries that are not booked yet were left out")
    if statement.page is None:  # a page's totals may be those of all the pages
        statement.fault = _fault_in_totals(element, statement, unbooked)
    return statement


def _add_page(statement: Statement, element: Element) -> None:
    """Version 02 has the page only in the group header."""
    own = [*find_all(element, "StmtPgntn"), *find_all(element, "NtfctnPgntn")]
    message = element.getparent()
    paginations = own or ([] if message is None else find_all(message, "GrpHdr/MsgPgntn"))
    number = text_of(paginations[0], "PgNb") if paginations else None
    if number is not None:
        try:
            if not (number.isascii() and number.isdecimal() and len(number) <= 5):
                raise Unreadable(f"its PgNb is {shown(number)}, which is no page number")
            statement.is_last_page = is_true(paginations[0], "LastPgInd")
        except Unreadable as reason:
            raise FileRefused(str(reason), paginations[0].sourceline) from None
        is_only_page = int(number) <= 1 and statement.is_last_page
        statement.page = None if is_only_page else int(number)
    is_numbered = number is not None and (own or statement.page is not None)
    statement.written_id = f"{statement.id}/p{number}" if is_numbered else statement.id


def _fault_in_totals(element: Element, statement: Statement, unbooked: list[Element]) -> str | None:
    """Banks differ in whether their totals count the entries that are not booked, so either will do."""
    if not find_all(element, "TxsSummry"):
        return None
    booked = [entry.whole for entry in statement.entries]
    try:
        everything = booked + [Transfer(direction_of(each), None, amount_of(each)[0]) for each in unbooked]
        for name, directions in _TOTALS.items():
            for total in find_all(element, f"TxsSummry/{name}"):
                groups = [[each for each in group if each.direction in directions] for group in (booked, everything)]
                if not any(_agrees(total, group) for group in groups):
                    return f"its TxsSummry/{name} does not agree with its entries"
    except Unreadable as reason:
        return f"its TxsSummry cannot be checked: {reason}"
    return None


def _agrees(total: Element, transfers: list[Transfer]) -> bool:
    count = text_of(total, "NbOfNtries")
    if count is not None and count.lstrip("0") != str(len(transfers)).lstrip("0"):
        return False
    if text_of(total, "Sum") and amount_of(total, "Sum")[0] != sum(each.amount for each in transfers):
        return False
    nets = (amount_of(total, path)[0] for path in ("TtlNetNtry/Amt", "TtlNetNtryAmt") if text_of(total, path))
    return all(net == abs(sum(each.signed for each in transfers)) for net in nets)


def _by_currency(element: Element, statement: Statement) -> Iterator[Statement]:
    """The statement with its balances; or one for each currency, if it has both balances in several."""
    try:
        openings, closings = _booked_balances(element, statement.page is not None)
    except Unreadable as reason:
        yield replace(statement, balance_error=f"a balance cannot be read: {reason}")
        return
    whole = [currency for currency in openings if currency in closings]
    if not whole:
        if openings and closings:
            statement.notes.append("its balances are in different currencies, so its entries could not be checked")
        else:
            statement.opening, statement.closing = (
                next(iter(openings.values()), None),
                next(iter(closings.values()), None),
            )
        yield statement
        return
    if strays := sorted({str(each.whole.currency) for each in statement.entries if each.whole.currency not in whole}):
        statement.fault = f"it has entries in {strays[0]}, and no balances in that currency"
    for currency in whole:
        own = replace(statement, opening=openings[currency], closing=closings[currency])
        is_first = currency == whole[0]
        own.entries = [
            each
            for each in statement.entries
            if each.whole.currency == currency or (is_first and each.whole.currency not in whole)
        ]
        if not is_first:
            own.id, own.written_id = f"{own.id}/{currency}", short(f"{own.written_id}/{currency}")
            own.unreadable, own.notes = [], []
        yield own


def _booked_balances(element: Element, paged: bool) -> tuple[dict[str | None, Balance], dict[str | None, Balance]]:
    """The opening and the closing one, by currency. On a page, the interim ones are the page's own."""
    by_type: dict[str | None, list[Element]] = {}
    for balance in find_all(element, "Bal"):
        code = text_of(balance, "Tp/CdOrPrtry/Cd")
        by_type.setdefault(f"{code}/INTM" if text_of(balance, "Tp/SubTp/Cd") == "INTM" else code, []).append(balance)

    def first_of(*types: str) -> list[Balance]:
        found = next((by_type[type] for type in types if type in by_type), [])
        return sorted(map(_balance, found), key=lambda balance: balance.date or "")

    openings = first_of("OPBD/INTM", "OPBD", "PRCD") if paged else first_of("OPBD", "PRCD", "OPBD/INTM")
    closings = first_of("CLBD/INTM", "CLBD") if paged else first_of("CLBD", "CLBD/INTM")
    interim = first_of("ITBD", "ITBD/INTM")
    if paged and not openings and (closings or len(interim) > 1):
        openings = interim[:1]
    if openings and not closings and interim[-1:] != openings:
        closings = interim[-1:]
    return {each.currency: each for each in reversed(openings)}, {each.currency: each for each in closings}


def _balance(element: Element) -> Balance:
    amount, currency = amount_of(element)
    signed: Decimal = amount if direction_of(element) == CREDIT else -amount
    return Balance(signed, currency, text_of(element, "Dt/Dt", "Dt/DtTm"))
