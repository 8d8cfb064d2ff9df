"""FIX 4.4 trade capture reports (35=AE), as rows of trades."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from itertools import islice
from typing import IO, NamedTuple

from contracts.kinds.trading import TRADES
from workers.ingest.formats.fix_fields import Unreadable
from workers.ingest.formats.fix_framing import Fields, messages
from workers.ingest.formats.fix_register import Register, ReportedTrade
from workers.ingest.formats.fix_report import TradeReport, read_report
from workers.ingest.formats.table import Chunk, Row, Table, chunk_of, native, shown

__all__ = ["DropCopy", "Unreadable", "fix_table", "trade_cells"]

_COLUMNS = [
    *("trade_id", "trade_date", "time", "instrument", "buyer", "seller"),
    *("quantity", "price", "currency", "settlement_date", "amount", "status"),
]
_CHUNK_ROWS = 50_000
_MESSAGE_TYPE = 35


@dataclass
class DropCopy:
    """A table's `source`: the file, to be read again with a register that knows the books."""

    open_stream: Callable[[], IO[bytes]]


class _Read(NamedTuple):
    line: int
    report: TradeReport
    trade: ReportedTrade
    instrument: str
    amount: Decimal | None


def _look_up(line: int, report: TradeReport, register: Register) -> _Read:
    securities = register.securities(report.trade_date)
    instrument = securities.instrument(report)
    amount = securities.amount(report, instrument)
    return _Read(line, report, register.trade_of(report), instrument, amount)


def _firms(report: TradeReport, trade: ReportedTrade) -> tuple[str, str]:
    """The buyer and the seller. A contra broker settles only where the reporting broker settles for itself."""
    contra = None if report.clears_through_another else report.contra_broker
    buyer, seller = report.buyer or trade.buyer or contra, report.seller or trade.seller or contra
    if buyer is None or seller is None:
        raise Unreadable(
            "it has one side and names no contra clearing firm (PartyRole 18); "
            "the trade will go in with the other side's report"
        )
    return buyer, seller


def _cells(read: _Read, register: Register) -> list[str | None]:
    report, trade = read.report, read.trade
    keeps_time = register.keeps_first_time and not report.cancels
    return [
        trade.trade_id,
        report.trade_date,
        trade.time if keeps_time else report.time,
        read.instrument,
        *_firms(report, trade),
        native(f"{report.quantity:f}"),
        native(f"{report.price:f}"),
        report.currency,
        report.settlement_date,
        None if read.amount is None else native(f"{read.amount:f}"),
        "cancelled" if report.cancels else "active",
    ]


def trade_cells(fields: Fields) -> list[str | None]:
    """One report by itself."""
    register = Register()
    return _cells(_look_up(0, read_report(fields), register), register)


class _Reading:
    """One pass over a file."""

    def __init__(self, stream: IO[bytes], register: Register) -> None:
        self._stream, self._register = stream, register
        self._rows: list[Row] = []
        self._errors: dict[int, str] = {}
        self._other_types = Counter[str]()
        self._charged = 0

    def chunks(self, width: int) -> Iterator[Chunk]:
        """A report that gives one side's firm waits until the end of the file for the other side's."""
        reports = self._reports()
        waiting: list[_Read] = []
        ended = False
        while not ended:
            batch = list(islice(reports, _CHUNK_ROWS))
            ended = len(batch) < _CHUNK_ROWS
            good = [(line, report) for line, report in batch if report]
            self._register.recall([report for _, report in good])
            for line, report in good:
                try:
                    waiting.append(_look_up(line, report, self._register))
                except Unreadable as reason:
                    self._reject(line, reason)
            self._register.remember([report for _, report in good])
            waiting = [read for read in waiting if not self._add_if_whole(read, ended)]
            if self._rows:
                yield partial(chunk_of, sorted(self._rows, key=lambda row: row[0]), width, self._errors)
                self._rows, self._errors = [], {}

    def _add_if_whole(self, read: _Read, ended: bool) -> bool:
        if not ended and not (read.trade.buyer and read.trade.seller):
            return False
        try:
            self._rows.append((read.line, _cells(read, self._register)))
        except Unreadable as reason:
            self._reject(read.line, reason)
        return True

    def _reject(self, line: int, reason: Unreadable) -> None:
        self._rows.append((line, ["?"]))
        self._errors[line] = str(reason)

    def _reports(self) -> Iterator[tuple[int, TradeReport | None]]:
        """Nothing for a message that was rejected."""
        for line, fields, error in messages(self._stream):
            try:
                if error:
                    raise Unreadable(error)
                tag, message_type = fields[0]
                if tag != _MESSAGE_TYPE:
                    raise Unreadable("MsgType (35) is not its third field")
                if message_type != "AE":
                    self._other_types[message_type[:2]] += 1
                    continue
                report = read_report(fields)
            except Unreadable as reason:
                self._reject(line, reason)
                yield line, None
            else:
                if report.has_charges:
                    self._charged += 1
                yield line, report

    def notes(self) -> Iterator[str]:
        if count := self._other_types.total():
            types = ", ".join(shown(each) for each in sorted(self._other_types)[:8])
            yield f"{count:,} messages that are no trade capture reports were left out: {types}"
        if self._charged:
            yield f"commissions and fees are not settled here; reports that give some: {self._charged:,}"


def fix_table(open_stream: Callable[[], IO[bytes]], new_register: Callable[[], Register] = Register) -> Table:
    def body(header_line: int, width: int) -> Iterator[Chunk]:
        reading = _Reading(open_stream(), new_register())
        yield from reading.chunks(width)
        table.notes[:] = reading.notes()

    table = Table("FIX 4.4", [(0, _COLUMNS)], body, kind=TRADES.name, source=DropCopy(open_stream))
    return table
