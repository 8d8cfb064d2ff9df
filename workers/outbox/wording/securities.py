"""secl.004, sese.024 and sese.025. The cycle settles nets, so they speak of nets, and of trades that left the cycle."""

import re
from collections.abc import Iterator
from datetime import date
from itertools import groupby
from operator import itemgetter

import polars as pl

from contracts.outbox import POSITION, Status, Wording, follow_up_id
from workers.outbox.wording.documents import Draft, Head, Line, Message, Tree, cash_of, fitted, head_of, party

NET_POSITION, STATUS_ADVICE, CONFIRMATION = "secl.004.001.03", "sese.024.001.12", "sese.025.001.11"
_ISIN = re.compile(r"[A-Z]{2}[A-Z0-9]{9}[0-9]")
_NET = ["day", "process", "participant", "instrument", "currency"]
_SIDE = ["trade_date", "trade_id", "side"]
_CONTENT = ["day", "participant", *POSITION, "status", "reason", "remark"]
_MOST_REPORTS = 99_999


def _security(line: Line) -> Tree:
    own = {"Id": fitted(line["instrument"]), "Tp": {"Cd": "TIKR"}}
    return {"ISIN": line["isin"] if _ISIN.fullmatch(line["isin"] or "") else None, "OthrId": own}


def _quantity(line: Line) -> Tree:
    return {"FaceAmt" if line["is_debt"] else "Unit": abs(line["quantity"])}


def _movement(line: Line) -> str:
    return "DELI" if line["quantity"] < 0 else "RECE"


def _is_something(line: Line) -> bool:
    return bool(line["quantity"] or line["cash_cents"])


def _on(day: date | None) -> Tree | None:
    return {"Dt": {"Dt": day}} if day else None


def net_reports(lines: pl.DataFrame, superseded: bool) -> Iterator[Message]:
    """Each is complete: it has the member's lines of that day so far, each as it last was."""
    ordered = lines.sort("day", "participant", maintain_order=True).iter_rows(named=True)
    for (_, member), own in groupby(ordered, itemgetter("day", "participant")):
        reports: list[list[Line]] = [list(changed) for _, changed in groupby(own, itemgetter("message_id"))]
        nets: dict[tuple[str, str], Line] = {}
        follows = None
        for number, changed in enumerate(reports, 1):
            nets |= {(line["instrument"], line["currency"]): line for line in changed}
            head = head_of(changed[0], NET_POSITION, changed[0]["message_id"], member)
            if superseded or number == len(reports):
                standing = [net for net in nets.values() if _is_something(net)]
                body = _net_report(changed[0], head, number, standing or changed)  # the schema asks for a line
                yield Message(Draft(changed[0]["message_id"], member, body), head, follows)
            follows = head


def _net_report(report: Line, head: Head, number: int, nets: list[Line]) -> Tree:
    positions = [
        {
            "ClrAcct": {"Id": fitted(net["participant"]), "Tp": "HOUS"},
            "FinInstrmId": _security(net),
            "NetPosAmt": cash_of(net),
            "NetQty": _quantity(net),
            "SctiesMvmntTp": _movement(net),
            "Dpstry": {"NmAndAdr": {"Nm": head.house}},
            "SttlmDt": {"Dt": net["day"]},
        }
        for net in sorted(nets, key=itemgetter("instrument", "currency"))
    ]
    parameters = {
        "NetPosId": head.id,
        "RptDtAndTm": {"Dt": report["report_date"]},
        "UpdTp": "COMP",
        "Frqcy": "DAIL",
        "RptNb": f"{number:05d}" if 1 < number <= _MOST_REPORTS else None,
        "ActvtyInd": "true" if any(map(_is_something, nets)) else "false",
    }
    member, page = party(report["participant"], head.house), {"PgNb": 1, "LastPgInd": "true"}
    return {"NetPos": {"RptParams": parameters, "Pgntn": page, "ClrMmb": member, "NetPosRpt": positions}}


def instructions(
    version: str, nets: pl.DataFrame, sides: pl.DataFrame, day: date | None, superseded: bool
) -> Iterator[Message]:
    """The status advices or the confirmations. An instruction keeps its AcctSvcrTxId through all its messages."""
    for lines, key in ((nets, _NET), (sides, _SIDE)):
        is_last = pl.struct(*dict.fromkeys([*key, "participant"])).is_last_distinct()
        ordered = lines.with_columns(is_last=is_last).sort(key, maintain_order=True).iter_rows(named=True)
        for _, own in groupby(ordered, itemgetter(*key)):
            for line, id, head, follows in _in_turn(own):
                if head.version != version or day not in (None, line.get("settled_on") or line["day"]):
                    continue
                if version == CONFIRMATION:
                    yield Message(Draft(id, line["participant"], _confirmation(line, head)), head, follows)
                elif superseded or line["is_last"]:
                    yield Message(Draft(id, line["participant"], _advice(line, head, follows)), head, follows)


def _in_turn(lines: Iterator[Line]) -> Iterator[tuple[Line, str, Head, Head | None]]:
    """One instruction's messages, each with its id and the one that its member had before."""
    ids: dict[str, str] = {}
    told: dict[str, Head] = {}
    for line in lines:
        version, letter = (CONFIRMATION, "C") if line["status"] == Status.SETTLED else (STATUS_ADVICE, "S")
        first, member = _instruction_id(line), line["participant"]
        ids[version] = follow_up_id(first, ids[version], *map(line.get, _CONTENT)) if version in ids else first
        head = head_of(line, version, f"{letter}-{ids[version]}", member)
        yield line, ids[version], head, told.get(member)
        told[member] = head


def _instruction_id(line: Line) -> str:
    if "trade_id" in line:
        return f"{line['trade_date']:%Y%m%d}-{line['trade_id']}-{line['side']}"
    prefix = "NET2" if line["process"] == 2 else "NET"
    return f"{prefix}-{line['day']:%Y%m%d}-{line['participant']}-{line['instrument']}-{line['currency']}"


def _ids(line: Line) -> Tree:
    return {"AcctOwnrTxId": "NONREF", "AcctSvcrTxId": fitted(_instruction_id(line))}


def _parameters(line: Line) -> Tree:
    return {"SctiesTxTp": {"Cd": "TRAD" if "trade_id" in line else "NETT"}}


def _status(line: Line, head: Head, follows: Head | None) -> Tree:
    if line["status"] == Status.NETTED:
        return {"PrcgSts": {"Prtry": {"PrtrySts": {"Id": "NETD", "Issr": head.house}}}}
    remark = "; ".join(filter(None, (line["remark"], follows and f"follows {follows.id}")))
    reason = {"Rsn": {"Cd": {"Cd": line["reason"]}, "AddtlRsnInf": remark or None}}
    if line["status"] == Status.CANCELLED:
        return {"PrcgSts": {"Canc": reason}}
    return {"SttlmSts": {"Pdg" if line["status"] == Status.PENDING else "Flng": reason}}


def _advice(line: Line, head: Head, follows: Head | None) -> Tree:
    details = {
        "TradId": line.get("trade_id", "")[:52] or None,
        "SfkpgAcct": {"Id": fitted(line["participant"])},
        "FinInstrmId": _security(line),
        "SttlmQty": {"Qty": _quantity(line)},
        "SttlmAmt": cash_of(line),
        "SttlmDt": _on(line["day"]),
        "TradDt": _on(line.get("trade_date")),
        "SctiesMvmntTp": _movement(line),
        "Pmt": "APMT",
        "SttlmParams": _parameters(line),
    }
    body = {"TxId": _ids(line), **_status(line, head, follows), "TxDtls": details if _is_something(line) else None}
    return {"SctiesSttlmTxStsAdvc": body}


def _other_side(line: Line, head: Head) -> Tree:
    """DeliveringDepositoryAndParty1Rule and ReceivingDepositoryAndParty1Rule. The house stands for the counterparty."""
    if line["wording"] == Wording.RELEASED:
        return {}
    parties = {"Dpstry": {"Id": {"NmAndAdr": {"Nm": head.house}}}, "Pty1": {"Id": party(head.house, head.house)}}
    return {"DlvrgSttlmPties" if _movement(line) == "RECE" else "RcvgSttlmPties": parties}


def _confirmation(line: Line, head: Head) -> Tree:
    body = {
        "TxIdDtls": {**_ids(line), "SctiesMvmntTp": _movement(line), "Pmt": "APMT"},
        "TradDtls": {
            "TradId": line.get("trade_id", "")[:52] or None,
            "TradDt": _on(line.get("trade_date")),
            "FctvSttlmDt": _on(line.get("settled_on") or line["day"]),
        },
        "FinInstrmId": _security(line),
        "QtyAndAcctDtls": {"SttldQty": {"Qty": _quantity(line)}, "SfkpgAcct": {"Id": fitted(line["participant"])}},
        "SttlmParams": _parameters(line),
        **_other_side(line, head),
        "SttldAmt": cash_of(line),
    }
    return {"SctiesSttlmTxConf": body}
