"""Which trade a FIX report is about. Several reports may tell of one: each side's, an acceptance, a cancellation."""

from dataclasses import dataclass

from workers.ingest.formats.fix_fields import Unreadable
from workers.ingest.formats.fix_report import TradeReport
from workers.ingest.formats.fix_terms import Securities


@dataclass(slots=True)
class ReportedTrade:
    trade_id: str
    time: str | None  # of its first report
    buyer: str | None = None
    seller: str | None = None


Key = tuple[str, str]  # the trade date, and an id by which a report may name the trade


def _key(report: TradeReport, sort: str, id: str | None) -> Key | None:
    return None if id is None else (report.trade_date, f"{sort} {id}")


def _references(report: TradeReport) -> list[Key | None]:
    return [_key(report, "report", report.refers_to), _key(report, "secondary", report.refers_to_secondary)]


def keys_of(report: TradeReport) -> list[Key]:
    own = (("report", report.report_id), ("secondary", report.secondary_id), ("match", report.match_id))
    return list(filter(None, [*(_key(report, sort, id) for sort, id in own), *_references(report)]))


class Register:
    """It knows one file's reports. Intake gives it those of earlier files, and the listed instruments."""

    def __init__(self) -> None:
        self.trades: dict[Key, ReportedTrade] = {}
        self.keeps_first_time = True
        self._securities = Securities()

    def securities(self, trade_date: str) -> Securities:
        return self._securities

    def recall(self, reports: list[TradeReport]) -> None:
        """Add to `trades` what earlier files said of these."""

    def remember(self, reports: list[TradeReport]) -> None:
        """Keep for later files what `trades` now says of these."""

    def is_held(self, trade_date: str, trade_id: str) -> bool:
        """Whether the books have that trade from any source."""
        return False

    def cancels_nothing(self, trade: ReportedTrade, trade_date: str) -> None:
        """A cancellation names a trade that nobody has reported."""

    def trade_of(self, report: TradeReport) -> ReportedTrade:
        trade = self._earlier(report)
        if trade is None:
            trade = ReportedTrade(self._new_id(report), report.time)
            if report.cancels and not self.is_held(report.trade_date, trade.trade_id):
                self.cancels_nothing(trade, report.trade_date)
        for key in keys_of(report):
            self.trades.setdefault(key, trade)
        trade.buyer, trade.seller = trade.buyer or report.buyer, trade.seller or report.seller
        return trade

    def _known(self, key: Key | None) -> ReportedTrade | None:
        return self.trades.get(key) if key else None

    def _earlier(self, report: TradeReport) -> ReportedTrade | None:
        matched = self._known(_key(report, "match", report.match_id))
        if report.one_sided and matched:  # each side numbers its reports in its own way
            return matched
        earlier = next(filter(None, map(self._known, _references(report))), None)
        if matched and earlier and matched.trade_id != earlier.trade_id:
            raise Unreadable(
                f"its TrdMatchID (880) is that of trade {matched.trade_id}, "
                f"and its TradeReportRefID (572) that of trade {earlier.trade_id}"
            )
        if matched or earlier or report.one_sided:
            return matched or earlier
        same_report = self._known(_key(report, "report", report.report_id))
        is_another_match = same_report and report.match_id and same_report.trade_id != report.report_id
        return None if is_another_match else same_report

    def _new_id(self, report: TradeReport) -> str:
        """A report that refers to one not yet seen takes its id, so that the two meet in either order."""
        if report.refers_to:
            for id in filter(None, (report.refers_to, report.match_id)):
                if self.is_held(report.trade_date, id):
                    return id
        if not report.one_sided:
            return report.refers_to or str(report.report_id)
        if report.match_id is None:
            raise Unreadable("it has one side and no TrdMatchID (880), so the other side's report would repeat it")
        return report.match_id
