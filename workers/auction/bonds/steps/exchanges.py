"""Settles an exchange offer (1.14): each tender is one entry, with its old bonds, its new bonds and its cash."""

from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Any

import polars as pl

from contracts.accounts import CUSTODY, EXCHANGED, ISSUER, ISSUER_STOCK, OUTSIDE, REGISTER
from contracts.amending import Restatable
from contracts.causes import BOND_EXCHANGE
from contracts.custody import own_holder
from contracts.kinds.bonds import EXCHANGE_OFFERS, EXCHANGE_TENDERS
from contracts.lifecycles import TENDER, NotAllowed
from contracts.money import ZERO, show_amount
from contracts.ordering import id_order
from contracts.reports.bonds import BOND_EXCHANGES
from workers.auction.bonds.exchange import accepted, consideration
from workers.auction.bonds.steps.offers import Side, explain_sides, settles_on, sides_of
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.payments import pay_out
from workers.runtime.toolkit.register import IssueSeen
from workers.runtime.toolkit.registry import step, summary, view

Row = Mapping[str, Any]
Tender = dict[str, Any]  # a row of the report, as it is filled in


def _has_offer_due(books: Context) -> bool:
    first = books.calendar.first_due_on(books.today)
    return any(part.due_within(first, books.today) for part in books.input_parts(EXCHANGE_OFFERS))


EXCHANGE = Flow(
    "bond_exchange",
    REGISTER,
    "Exchange of bonds",
    at="bonds.exchange_time",
    wanted=_has_offer_due,
    after=("securities",),
    rank=75,
    restated=Restatable.REGISTER,
)


def _tenders(books: Context, offer: Row) -> list[Tender]:
    """Earliest first."""
    rows = books.rows(EXCHANGE_TENDERS).filter(offer_id=offer["offer_id"])
    rows = rows.sort("at", "participant", *id_order("tender_id"))
    rows = rows.with_columns(holder=own_holder("participant", books.participants())).rename({"quantity": "tendered"})
    currencies = dict(books.instruments().select("instrument", "currency").rows())
    offered = {
        "settlement_date": settles_on(books, offer),
        "instrument": offer["instrument"],
        "new_instrument": offer["new_instrument"],
        "currency": currencies.get(offer["instrument"], books.config.currency),
    }
    return [row | offered | {"status": TENDER.first} for row in rows.iter_rows(named=True)]


@step(EXCHANGE)
def exchange_bonds(books: Context) -> None:
    for offer in books.rows(EXCHANGE_OFFERS).sort(id_order("offer_id")).iter_rows(named=True):
        if settles_on(books, offer) != books.today:
            continue
        tenders = _tenders(books, offer)
        try:
            _settle(books, offer, tenders, *sides_of(books, offer))
        except NotAllowed as reason:
            books.attention("exchange_void", f"Exchange offer {offer['offer_id']} is void: {reason}.")
            for tender in tenders:
                _annul(tender, str(reason))
        books.publish(BOND_EXCHANGES, tenders, key=offer["offer_id"])
        _tell(books, offer, tenders)


def _annul(tender: Tender, reason: str) -> None:
    tender.update(status=TENDER.after(tender["status"], "annul"), reason=reason)


def _settle(books: Context, offer: Row, tenders: list[Tender], old: Side, new: Side) -> None:
    face, backed = old.terms["face"], _backed_by_free_bonds(books, offer["instrument"], tenders)
    maximum = None if offer["maximum_amount"] is None else int(offer["maximum_amount"]) // face
    taken = accepted([int(tender["tendered"]) // face for tender in backed], maximum)
    for tender, bonds in zip(backed, taken, strict=True):
        if not bonds:
            _annul(tender, "proration left it less than one bond")
            continue
        given = consideration(bonds, old.value, new.value)
        tender.update(quantity=Decimal(bonds * face), new_quantity=Decimal(given.new_bonds * face), cash=given.cash)
        tender["status"] = TENDER.after(tender["status"], "exchange")
    exchanged = [tender for tender in backed if tender["status"] == "exchanged"]
    if exchanged:
        _post(books, offer, exchanged)
        is_first_issue = new.terms["issue_date"] is not None and new.terms["issue_date"] >= offer["date"]
        if is_first_issue:
            books.save(offer["new_instrument"], IssueSeen())
    for side in (old, new):
        series = side.terms["index_series"]
        if series and books.today not in books.rates.row(series, books.today)["date"]:
            text = f"Exchange {offer['offer_id']} settles on the newest {series}, and is restated when today's comes."
            books.attention("index_missing", text)
    row = books.trace.focus(BOND_EXCHANGES)
    if row and row["offer_id"] == offer["offer_id"]:
        _explain(books, row, backed, old, new)


def _backed_by_free_bonds(books: Context, code: str, tenders: list[Tender]) -> list[Tender]:
    """A holder's free bonds back its tenders in their order, each whole. The others are annulled."""
    custody = books.ledger.balances(REGISTER).filter(account=CUSTODY, asset=code)
    free = {(who, holder): held for who, holder, held in custody.select("participant", "holder", "balance").rows()}
    backed = []
    for tender in tenders:
        account, needs = (tender["participant"], tender["holder"]), tender["tendered"]
        has = free.get(account, ZERO)
        if has < needs:
            _annul(tender, f"it needs {show_amount(needs, code)}, and holder {tender['holder']} has {has:,} free")
        else:
            free[account] = has - needs
            backed.append(tender)
    return backed


def _post(books: Context, offer: Row, tenders: list[Tender]) -> None:
    """The old bonds become the issuer's stock, as in a buyback."""
    stock = ISSUER_STOCK if books.recall(IssueSeen, offer["instrument"]) else ISSUER
    legs = []
    for tender in tenders:
        reference = f"{offer['offer_id']} {tender['tender_id']} {tender['participant']}"
        owner = {"participant": tender["participant"], "holder": tender["holder"]}
        for holders_account, issuers_account, asset, received in (
            (CUSTODY, stock, offer["instrument"], -tender["quantity"]),
            (CUSTODY, ISSUER, offer["new_instrument"], tender["new_quantity"]),
            (OUTSIDE, ISSUER, tender["currency"], tender["cash"]),
        ):
            leg = {"reference": reference, "asset": asset}
            legs.append(leg | owner | {"account": holders_account, "amount": received})
            legs.append(leg | {"account": issuers_account, "amount": -received})
    pay_out(
        books, REGISTER, BOND_EXCHANGE.column("reference"), EXCHANGED, pl.from_dicts(legs, infer_schema_length=None)
    )


def _tell(books: Context, offer: Row, tenders: list[Tender]) -> None:
    id = offer["offer_id"]
    for tender in tenders:
        if tender["status"] == "annulled":
            text = f"Tender {tender['tender_id']} in exchange {id} is annulled: {tender['reason']}."
        else:
            old, new, cash = _amounts([tender])
            text = f"Tender {tender['tender_id']} in exchange {id} gave {old} for {new} and {cash}."
        books.notify(tender["participant"], "bond_exchange", text)
    exchanged = [tender for tender in tenders if tender["status"] == "exchanged"]
    if exchanged:
        old, new, cash = _amounts(exchanged)
        text = f"Exchange {id} took in {old} for {new} and {cash}."
    else:
        text = f"Exchange {id} took in no bonds."
    books.notify(books.parameter("bonds.issuer"), "bond_exchange", text)


def _amounts(tenders: list[Tender]) -> list[str]:
    """The old bonds, the new bonds and the cash of one offer's tenders, in words."""
    parts = (("quantity", "instrument"), ("new_quantity", "new_instrument"), ("cash", "currency"))
    return [show_amount(sum(each[amount] for each in tenders), tenders[0][asset]) for amount, asset in parts]


def _explain(books: Context, row: Row, backed: list[Tender], old: Side, new: Side) -> None:
    trace = books.trace
    if row["reason"]:
        trace.say(f"It was annulled because {row['reason']}.")
        return
    if row["quantity"] < row["tendered"]:
        tendered = show_amount(sum(each["tendered"] for each in backed), row["instrument"])
        trace.say(f"Holders tendered {tendered}, which is past the offer's maximum, so each was prorated.")
    explain_sides(books, old, new)
    given, bonds, cash = _amounts([dict(row)])
    trace.say(f"At those values {given} buys {bonds} in whole bonds, and leaves {cash}.")
    key = {name: row[name] for name in BOND_EXCHANGES.key}
    trace.inputs("The tender", books.rows(EXCHANGE_TENDERS).filter(**key))


@view(BOND_EXCHANGES)
def exchanges(books: Context) -> pl.DataFrame:
    settled = books.stored(BOND_EXCHANGES)
    offers = books.rows(EXCHANGE_OFFERS, future=True).join(settled, on="offer_id", how="anti")
    waiting = [tender for offer in offers.iter_rows(named=True) for tender in _tenders(books, offer)]
    row = books.trace.focus(BOND_EXCHANGES)
    if row and row["status"] == TENDER.first:
        books.trace.say(f"It waits for the exchange on {row['settlement_date']}, when its bonds must be free.")
    return pl.concat([settled, BOND_EXCHANGES.conform(waiting)])


@summary(42)
def summarise_exchanges(books: Context) -> Iterator[tuple[str, str]]:
    exchanged = books.stored(BOND_EXCHANGES).filter(status="exchanged").sort("settlement_date", "offer_id")
    for tenders in exchanged.partition_by("offer_id")[-5:]:
        old, new, cash = _amounts(tenders.to_dicts())
        yield "Exchanges", f"Exchange {tenders['offer_id'][0]} took in {old} for {new} and {cash}."
