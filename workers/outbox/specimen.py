"""A made-up day with every kind of line, and the digest of how each wording puts it. No digest here may change."""

from datetime import date, datetime
from hashlib import sha256
from typing import Any

import polars as pl

from contracts.outbox import CALLS, NET_REPORTS, NETS, ORDERS, TRADE_SIDES, Family, Wording
from workers.outbox.reading import VERSIONS, Wanted, messages
from workers.outbox.wording.documents import with_header, written

DIGESTS = {
    Wording.RELEASED: "acc1ed3fc5d5645c11c0f52afdce44b3101c0ef44a55b334e72fce6f8e023e9e",
    Wording.BY_THE_RULES: "d37a7cca28be5d8a829ac9e25b97a2ed6df494f73e7c56479abd35c0e3c1e9ce",
}

_DAY, _EVE = date(2025, 3, 14), date(2025, 3, 13)
_SHARE = {"instrument": "ALFA", "isin": "PEP000000001", "is_debt": False, "quantity": 100, "cash_cents": -100_050}
_BOND = {"instrument": "B" * 40, "is_debt": True, "quantity": -5000, "cash_cents": 497_500, "currency": "CLP"}
_NOTHING = _SHARE | {"quantity": 0, "cash_cents": 0}
_PENDING, _CANCELLED = {"status": "pending", "reason": "FUTU"}, {"status": "cancelled", "reason": "CANS", "remark": "x"}
_BOUGHT = _SHARE | {"trade_date": _EVE, "trade_id": "t/1", "side": "B"}
_CALL = {"product": "repo", "contract": "R1", "valued_on": _EVE, "text": "It is due."}
_ORDER = {"message_id": "M", "amount_cents": 100_050, "purpose": "proceeds"}
_LINES: dict[Family, list[dict[str, Any]]] = {
    NET_REPORTS: [
        _SHARE | {"message_id": "N1", "report_date": _EVE},
        _BOND | {"message_id": "N1", "report_date": _EVE},
        _NOTHING | {"message_id": "N2", "replaces": "N1", "report_date": _DAY},
    ],
    NETS: [
        _SHARE | _PENDING | {"process": 1},
        _NOTHING | _CANCELLED | {"process": 1},
        _BOND | _PENDING | {"process": 2},
        _BOND | {"process": 2, "status": "settled"},
    ],
    TRADE_SIDES: [
        _BOUGHT | {"status": "failing", "reason": "MONY"},
        _BOUGHT | {"status": "settled", "settled_on": _DAY},
        _BOUGHT | {"side": "S", "status": "netted"},
    ],
    CALLS: [
        _CALL | {"message_id": "C1", "amount_cents": 9_400_000},
        _CALL | {"message_id": "C2", "replaces": "C1", "amount_cents": 0},
    ],
    ORDERS: [
        _ORDER | {"payment_id": "P1", "bank_account": "CR05 0152 0200 1026 2840 66"},
        _ORDER | {"payment_id": "P2", "bank_account": "CR06015202001026284066", "replaces": "P0"},
        _ORDER | {"payment_id": "PAY-7-1", "message_id": "PAY-20250314-7-PEN"},
    ],
}


def digest_today(wording: Wording) -> str:
    stamp = {"at": datetime(2025, 3, 14, 13), "utc_offset": -300, "wording": wording.value, "house": "CASA"}
    common = stamp | {"day": _DAY, "participant": "Ñ & Cía", "currency": "PEN"}

    def stored(family: Family, _: date | None) -> pl.DataFrame:
        return pl.DataFrame([common | line for line in _LINES[family]], family.schema)

    digest = sha256()
    for name, version in VERSIONS.items():
        for message in messages(stored, name, Wanted(superseded=True)):
            for document in (written(version, message.draft), with_header(message)):
                digest.update(document.name.encode() + document.content)
    return digest.hexdigest()
