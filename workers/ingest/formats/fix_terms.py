"""A trade report's security and amount, against the listed instruments."""

from collections import defaultdict
from collections.abc import Iterable
from decimal import Context, Decimal
from typing import NamedTuple

from contracts.money import CENT
from workers.ingest.formats.fix_fields import Unreadable
from workers.ingest.formats.fix_report import TradeReport

_EXACT = Context(prec=150)


class Listed(NamedTuple):
    instrument: str
    isin: str | None
    is_debt: bool
    currency: str


class Securities:
    def __init__(self, listed: Iterable[Listed] = (), market_currency: str | None = None) -> None:
        self._listed = {each.instrument: each for each in listed}
        self._market_currency = market_currency
        self._isins = {code: each.isin for code, each in self._listed.items() if each.isin}  # and those met since
        self._by_isin: defaultdict[str, list[str]] = defaultdict(list)
        for code, isin in self._isins.items():
            self._by_isin[isin].append(code)

    def instrument(self, report: TradeReport) -> str:
        """The one listed with its ISIN, else its symbol with any suffix, else its SecurityID."""
        code, isin = self._written_code(report), report.isin
        if isin is None and code not in self._listed and self._by_isin.get(code):  # its symbol is an ISIN
            isin = code
        if isin is None:
            return code
        holders = self._by_isin[isin]
        if holders and code not in holders:
            if code in self._listed or len(holders) > 1:
                raise Unreadable(f"it names {code}, and its ISIN {isin} is that of {holders[0]}")
            return holders[0]
        if self._isins.setdefault(code, isin) != isin:
            raise Unreadable(f"its ISIN is {isin}, and that of {code} is {self._isins[code]}")
        if not holders and report.symbol:
            holders.append(code)
        return code

    def _written_code(self, report: TradeReport) -> str:
        if report.symbol is None:
            return str(report.security_id)
        if report.suffix is None:
            return report.symbol
        spellings = [f"{report.symbol}{between}{report.suffix}" for between in (".", "", " ", "-", "/")]
        return next((each for each in spellings if each in self._listed), spellings[0])

    def amount(self, report: TradeReport, instrument: str) -> Decimal | None:
        """What the report says the buyer pays, which must then agree with our own figure."""
        listed = self._listed.get(instrument)
        is_debt = bool(listed and listed.is_debt)
        if report.in_percent and not is_debt:
            raise Unreadable(f"its PriceType (423) is a percentage, and {instrument} is not listed as debt")
        if report.in_percent is False and is_debt:
            raise Unreadable(f"its PriceType (423) is per unit, and {instrument} is debt, priced in percent of face")
        currency = report.currency or (listed.currency if listed else self._market_currency)
        if others := sorted(report.settlement_currencies - {currency}):
            raise Unreadable(
                f"its SettlCurrency (120) is {others[0]}, and a trade priced in {currency} settles in that"
            )

        clean = _EXACT.multiply(report.quantity, report.price).scaleb(-2 if is_debt else 0, _EXACT)
        totals = set(report.nets)
        if report.accrued is not None:
            gross = clean if report.gross is None else report.gross
            totals.add(gross + report.accrued)
        elif report.gross is not None:
            leaves_interest_out = is_debt and abs(report.gross - clean) <= CENT
            if not leaves_interest_out:
                totals.add(report.gross)
        if totals and max(totals) - min(totals) > CENT:
            raise Unreadable(
                f"its GrossTradeAmt (381) with interest, NetMoney (118) and SettlCurrAmt (119) do not agree: "
                f"one is {min(totals):f} and another {max(totals):f}"
            )
        return min(totals, default=None)
