"""secl.004, sese.024 and sese.025. The cycle settles nets, so they speak of nets, and of trades that left the cycle."""

from collections.abc import Iterator, Mapping
from datetime import date
from itertools import groupby
from typing import Any

import polars as pl

from api.iso20022.documents import Draft, Tree, fitted, house, party, signed
from api.iso20022.positions import Position, Securities, cycles, nets, processes
from contracts.kinds.trading import TRADE_KEY
from contracts.lifecycles import TRADE
from contracts.reports.securities import FAILED_TRADES, HAS_FAILED, WITHDRAWALS
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.settlement_day import pieces_due, put_off

Trade = Mapping[str, Any]
_GROSS = "settled_gross"
# By whether the participant itself was short, and whether of cash.
_FAILING = {(True, True): "MONY", (True, False): "LACK", (False, True): "CMON", (False, False): "CLAC"}
_CANCELLED = {"annulled": "CANS", "abandoned": "CANS", "executed": "BYIY"}


def _on(day: date | None) -> Tree | None:
    return {"Dt": {"Dt": day}} if day else None


def _net_id(day: date, net: Position, process: int = 1) -> str:
    return f"NET{'2' if process == 2 else ''}-{day:%Y%m%d}-{net.participant}-{net.instrument}-{net.currency}"


def net_positions(books: Context, day: date | None, participant: str | None) -> Iterator[Draft]:
    """Before any withdrawal, as the obligations are."""
    issuer, securities = house(books), Securities(books)
    for due, _, then in cycles(books, day):
        for member, own in groupby(nets(then, due, participant), lambda net: net.participant):
            id = f"NET-{due:%Y%m%d}-{member}"
            lines = [
                {
                    "ClrAcct": {"Id": fitted(member), "Tp": "HOUS"},
                    "FinInstrmId": securities.id(net),
                    "NetPosAmt": signed(net.cash, net.currency),
                    "NetQty": securities.quantity(net),
                    "SctiesMvmntTp": net.movement,
                    "Dpstry": {"NmAndAdr": {"Nm": issuer}},
                    "SttlmDt": {"Dt": due},
                }
                for net in own
            ]
            report = {
                "RptParams": {
                    "NetPosId": fitted(id),
                    "RptDtAndTm": {"Dt": min(due, books.today)},
                    "UpdTp": "COMP",
                    "Frqcy": "DAIL",
                    "ActvtyInd": "true",
                },
                "Pgntn": {"PgNb": 1, "LastPgInd": "true"},
                "ClrMmb": party(member, issuer),
                "NetPosRpt": lines,
            }
            yield Draft(id, member, {"NetPos": report})


def _sides(trades: pl.DataFrame, participant: str | None) -> Iterator[tuple[str, Position, Trade]]:
    for trade in trades.iter_rows(named=True):
        for side, letter, sign in (("buyer", "B", 1), ("seller", "S", -1)):
            if participant in (None, trade[side]):
                terms = trade["instrument"], trade["currency"], sign * trade["quantity"], -sign * trade["amount"]
                yield f"{trade['trade_date']:%Y%m%d}-{trade['trade_id']}-{letter}", Position(trade[side], *terms), trade


def statuses(books: Context, day: date | None, participant: str | None) -> Iterator[Draft]:
    """Pending for each net of a process still to run, and for each side of a trade that has passed to the second.

    Failing or cancelled for each side of a failed trade.
    """
    securities = Securities(books)

    def advice(id: str, position: Position, due: date, status: Tree, trade: Trade) -> Draft:
        details = {
            "TradId": trade.get("trade_id", "")[:52] or None,
            "SfkpgAcct": {"Id": fitted(position.participant)},
            "FinInstrmId": securities.id(position),
            "SttlmQty": {"Qty": securities.quantity(position)},
            "SttlmAmt": signed(position.cash, position.currency),
            "SttlmDt": _on(due),
            "TradDt": _on(trade.get("trade_date")),
            "SctiesMvmntTp": position.movement,
            "Pmt": "APMT",
            "SttlmParams": {"SctiesTxTp": {"Cd": "TRAD" if trade else "NETT"}},
        }
        ids = {"AcctOwnrTxId": "NONREF", "AcctSvcrTxId": fitted(id)}
        return Draft(id, position.participant, {"SctiesSttlmTxStsAdvc": {"TxId": ids, **status, "TxDtls": details}})

    for due, number, has_run, then in processes(books, day):
        if not has_run:
            pending = {"SttlmSts": {"Pdg": {"Rsn": {"Cd": {"Cd": "FUTU"}}}}}
            for net in nets(then, due, participant, process=number):
                yield advice(_net_id(due, net, number), net, due, pending, {})
            for id, position, trade in _sides(_still_put_off(books, due), participant) if number == 2 else ():
                yield advice(id, position, due, {"SttlmSts": {"Pdg": _shortage(position, trade)}}, trade)
            continue
        left = books.stored(WITHDRAWALS, due).filter(HAS_FAILED, pl.col("process").fill_null(1) == number)
        failed = books.stored(FAILED_TRADES, due).filter(pl.col("status") != _GROSS)
        failed = failed.join(left.select(*TRADE_KEY, "short_asset"), on=TRADE_KEY, maintain_order="left")
        for id, position, trade in _sides(failed, participant):
            yield advice(id, position, due, _status(position, trade), trade)


def _still_put_off(books: Context, day: date) -> pl.DataFrame:
    """The trades that left the first process, as they stand now, with who was short of what."""
    withdrawn = put_off(books, day).select(*TRADE_KEY, "short_participant", "short_asset")
    pieces = [piece.join(withdrawn, on=TRADE_KEY) for piece in pieces_due(books, day)] if withdrawn.height else []
    return pl.concat(pieces).sort(TRADE_KEY) if pieces else withdrawn


def _shortage(position: Position, trade: Trade) -> Tree:
    code = _FAILING[trade["short_participant"] == position.participant, trade["short_asset"] == position.currency]
    return {"Rsn": {"Cd": {"Cd": code}}}


def _status(position: Position, trade: Trade) -> Tree:
    if trade["status"] in TRADE.ends:
        reason = {"Cd": {"Cd": _CANCELLED.get(trade["status"], "OTHR")}, "AddtlRsnInf": trade["status"]}
        return {"PrcgSts": {"Canc": {"Rsn": reason}}}
    failing = _shortage(position, trade)
    if trade["status"] != "withdrawn":
        failing = {"Rsn": {**failing["Rsn"], "AddtlRsnInf": trade["status"]}}
    return {"SttlmSts": {"Flng": failing}}


def confirmations(books: Context, day: date | None, participant: str | None) -> Iterator[Draft]:
    """Each net that settled in a process, and each side of a trade that settled gross, on the day that it did."""
    securities = Securities(books)

    def confirmation(id: str, position: Position, settled_on: date, trade: Trade) -> Draft:
        body = {
            "TxIdDtls": {
                "AcctOwnrTxId": "NONREF",
                "AcctSvcrTxId": fitted(id),
                "SctiesMvmntTp": position.movement,
                "Pmt": "APMT",
            },
            "TradDtls": {
                "TradId": trade.get("trade_id", "")[:52] or None,
                "TradDt": _on(trade.get("trade_date")),
                "FctvSttlmDt": _on(settled_on),
            },
            "FinInstrmId": securities.id(position),
            "QtyAndAcctDtls": {
                "SttldQty": {"Qty": securities.quantity(position)},
                "SfkpgAcct": {"Id": fitted(position.participant)},
            },
            "SttlmParams": {"SctiesTxTp": {"Cd": "TRAD" if trade else "NETT"}},
            "SttldAmt": signed(position.cash, position.currency),
        }
        return Draft(id, position.participant, {"SctiesSttlmTxConf": body})

    for due, number, has_run, then in processes(books, day):
        for net in nets(then, due, participant, settled=True, process=number) if has_run else ():
            yield confirmation(_net_id(due, net, number), net, due, {})
    for id, position, trade in _sides(books.stored(FAILED_TRADES).filter(status=_GROSS), participant):
        if day in (None, trade["resolved_at"].date()):
            yield confirmation(id, position, trade["resolved_at"].date(), trade)
