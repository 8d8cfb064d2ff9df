"""Bank statements and notifications (ISO 20022 camt.053 and camt.054, any version): entries, balances and funding."""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal

from contracts.configuration import Feed
from contracts.kinds import Kind
from contracts.kinds.banking import BANK_ENTRIES, BANK_STATEMENTS, OF_ACCOUNT
from contracts.kinds.trading import FUNDING
from workers.ingest.formats.camt_entries import Unreadable, short
from workers.ingest.formats.camt_model import CREDIT, Balance, BankFile, Statement
from workers.ingest.formats.camt_statements import read_statements
from workers.ingest.formats.table import Row, Table, native, table_of

__all__ = ["Cells", "KindRows", "Unreadable", "balance_cells", "camt_tables"]

Cells = Mapping[str, object]  # by the name of our column


class KindRows:
    """One kind's rows. Those that share a line of the file are numbered on from it."""

    def __init__(self, kind: Kind) -> None:
        self.kind, self._columns = kind, [column.name for column in kind.columns]
        self._added: list[tuple[int, list[str | None], str | None]] = []

    def __len__(self) -> int:
        return len(self._added)

    def add(self, line: int, cells: Cells) -> None:
        self._added.append((line, [_cell(cells.get(name)) for name in self._columns], None))

    def reject(self, line: int, reason: str) -> None:
        self._added.append((line, ["?"], reason))

    def table(self, format: str) -> Table:
        rows: list[Row] = []
        errors, last = {}, 0
        for line, cells, error in sorted(self._added, key=lambda added: added[0]):
            last = max(line, last + 1)
            rows.append((last, cells))
            if error:
                errors[last] = error
        table = table_of(format, rows, self.kind.name, errors)
        table.head, table.kind, table.section = [(0, self._columns)], self.kind.name, None
        return table


def _cell(value: object) -> str | None:
    if isinstance(value, Decimal):
        return native(f"{value.normalize():f}")
    if isinstance(value, date):
        return value.isoformat()
    return None if value is None else str(value)


def balance_cells(account: str | None, id: str, opening: Balance, movement: Decimal, closing: Balance) -> Cells:
    figures = {"opening": opening.amount, "movement": movement, "closing": closing.amount}
    return {"account": account, "date": closing.date, "statement_id": short(id), "currency": closing.currency} | figures


def camt_tables(content: bytes, feed: Feed) -> list[Table]:
    """The file as it is written. Intake reads its `source` against the books, to take each entry only once.

    A feed of the kind `bank_entries` takes a statement for reconciliation alone, and funds nobody.
    """
    statements = read_statements(content)
    entries, funding, balances = KindRows(BANK_ENTRIES), KindRows(FUNDING), KindRows(BANK_STATEMENTS)
    for statement in statements:
        _add_entries(statement, entries, funding)
        if statement.opening and statement.closing:
            figures = (statement.opening, statement.movement, statement.closing)
            balances.add(statement.line, balance_cells(statement.account, statement.written_id, *figures))
    others = [balances] if feed.kind == BANK_ENTRIES.name else [funding, balances]
    tables = [rows.table(statements[0].type) for rows in (entries, *filter(len, others))]
    source = BankFile(statements)
    for table in tables:
        table.source = source
    return tables


def _add_entries(statement: Statement, entries: KindRows, funding: KindRows) -> None:
    for line, reason in statement.unreadable:
        entries.reject(line, reason)
    for entry in statement.entries:
        at = max(filter(None, (entry.booked, *entry.available)))
        for number, transfer in enumerate(entry.parts or [entry.whole], 1):
            reference = entry.reference or entry.place
            reference = short(f"{reference}/{number}" if entry.parts else reference)
            cells = vars(transfer) | {"account": statement.account, "date": at, "at": at, "reference": reference}
            entries.add(entry.line, cells)
            if transfer.direction == CREDIT and not transfer.reversal:
                holder = f"{OF_ACCOUNT}{statement.account}"
                funding.add(entry.line, cells | {"participant": holder, "asset": transfer.currency})
