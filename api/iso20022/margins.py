"""colr.003: a margin call, from the house (party A) to the participant (party B)."""

from collections.abc import Iterator
from datetime import date

from api.iso20022.documents import Amount, Draft, fitted, house, party
from contracts.reports.collateral import COLLATERAL_CALLS
from workers.runtime.toolkit.context import Context


def margin_calls(books: Context, day: date | None, participant: str | None) -> Iterator[Draft]:
    calls, issuer = books.published(COLLATERAL_CALLS), house(books)
    calls = calls.filter(date=day) if day else calls
    for call in (calls.filter(participant=participant) if participant else calls).iter_rows(named=True):
        id = f"{call['date']:%Y%m%d}-{call['product'].upper()}-{call['contract']}"
        deadline = books.moment("margins.closes", call["date"])
        obligation = {
            "PtyA": party(issuer, issuer),
            "PtyB": party(call["participant"], issuer),
            "CollAcctId": {"Id": fitted(f"{call['product']} {call['contract']}")},
            "ValtnDt": {"Dt": books.calendar.add(call["date"], -1)},
        }
        result = {
            "DueToPtyA": Amount(call["call"], call["currency"]),
            "AddtlInf": f"What is not met by {deadline:%Y-%m-%d %H:%M} is debited on {call['debit_on']}.",
        }
        request = {"TxId": fitted(id), "Oblgtn": obligation, "MrgnCallRslt": {"MrgnCallRslt": {"MrgnCallAmt": result}}}
        yield Draft(id, call["participant"], {"MrgnCallReq": request})
