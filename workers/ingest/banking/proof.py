"""Whether a statement adds up to its own balances, page by page or over all its pages."""

from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal

from pydantic import BaseModel

from workers.ingest.formats.camt import Cells, balance_cells
from workers.ingest.formats.camt_model import STATEMENT, Balance, Statement


class StatementPage(BaseModel):
    opening: Balance | None
    closing: Balance | None
    movement: Decimal
    is_last: bool
    credits: list[tuple[date, str]]  # the date and reference of each


class StatementPages(BaseModel):
    """Those that have come, by number. It is saved under the account and the statement's id."""

    pages: dict[int, StatementPage] = {}

    def add(self, number: int, page: StatementPage) -> None:
        """A page with other figures than before starts another statement under the same id."""
        if self.pages.get(number, page) != page:
            self.pages = {}
        self.pages[number] = page

    def in_order(self) -> list[StatementPage] | None:
        """Nothing until all have come."""
        numbers = sorted(self.pages)
        are_all = numbers[0] <= 1 and len(numbers) == numbers[-1] - numbers[0] + 1 and self.pages[numbers[-1]].is_last
        return [self.pages[number] for number in numbers] if are_all else None


@dataclass
class Proof:
    fault: str | None = None  # why it funds nothing
    waits: bool = False  # for other pages
    balances: Cells | None = None  # its row of `bank_statements`
    released: list[tuple[date, str]] = field(default_factory=list)  # credits of the pages that waited for this one


def prove(statement: Statement, pages: StatementPages) -> Proof:
    """`pages` includes this one, if it is a page."""
    opening, closing, movement = statement.opening, statement.closing, statement.movement
    own = Proof(fault=statement.fault or statement.balance_error)
    if opening and closing:
        own.balances = balance_cells(statement.account, statement.written_id, opening, movement, closing)
        own.fault = own.fault or _imbalance(opening, movement, closing)
    is_a_page = statement.page is not None and statement.type == STATEMENT
    if not is_a_page or statement.fault or statement.balance_error:
        return own
    adds_up_alone = own.balances is not None and own.fault is None
    every = pages.in_order()
    if every is None:
        return own if adds_up_alone else Proof(waits=True)
    opening, closing = every[0].opening, every[-1].closing
    movement = sum((page.movement for page in every), Decimal(0))
    whole = Proof(released=[credit for page in every if not _adds_up(page) for credit in page.credits])
    if opening and closing and opening.currency == closing.currency:
        whole.fault = _imbalance(opening, movement, closing)
        whole.balances = balance_cells(statement.account, statement.id, opening, movement, closing)
    if whole.fault:
        whole.released = []
    elif all(map(_adds_up, every)):
        whole.balances = own.balances
    return whole


def _adds_up(page: StatementPage) -> bool:
    return bool(page.opening and page.closing and not _imbalance(page.opening, page.movement, page.closing))


def _imbalance(opening: Balance, movement: Decimal, closing: Balance) -> str | None:
    expected = opening.amount + movement
    if expected == closing.amount:
        return None
    return f"its opening balance and entries add up to {expected:,.2f}, and it closes at {closing.amount:,.2f}"
