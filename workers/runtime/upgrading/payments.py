"""The payments that earlier format versions issued, under the ids that they gave, and the dues that those answered."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from typing import Any

import polars as pl

from contracts import accounts, causes
from contracts.accounts import ADJUSTMENTS, OUTSIDE, RETURNED, REVERSED, is_payment
from contracts.causes import Cause
from contracts.dues import Change, Due, Movement, Payment
from contracts.kinds.trading import FUNDING
from contracts.money import ZERO, currencies
from workers.runtime.toolkit.dues import paired
from workers.runtime.upgrading.old_books import OldBooks
from workers.store.payments import id_of
from workers.store.snapshot import stack

Posting = Mapping[str, Any]
_BOND_EVENT = re.compile(r"(\w+) of (.+) due on (\d{4}-\d\d-\d\d)")
_PROCEEDS, _ORDERED, _OVERDRAWN = "proceeds paid out", "adjustment paid", "funding overdrawn"
_BY_REFERENCE = {
    accounts.EXCHANGED: causes.BOND_EXCHANGE,
    "paid by the guarantee fund": causes.GUARANTEE_DRAW,
    "overpayment returned": causes.OVERPAYMENT,
    "excess coverage returned": causes.COVERAGE_RETURN,
    "securities released by the settlement fund": causes.BLOCK_RELEASE,
    "amount of a settled award worked out again": causes.AWARD_AMOUNT,
}
_OF_A_TRADE = {
    "amount of a settled bond trade worked out again": causes.BOND_AMOUNT,
    "coupon missed by a late settlement": causes.COUPON_CLAIM,
}
_BY_THE_FUND = ("price difference paid by the settlement fund", "late interest paid by the settlement fund")
# On a participant's `outside`, these record what came in, or what never was a due.
_NO_PAYMENT = (
    *(accounts.DEPOSIT, "late deposit", accounts.ASSUMED, accounts.PLEDGED_AT_OPENING, accounts.RELEASED_AT_END),
    *("payment received", "principal received", "settlement fund repaid", "funding served by the register"),
    *("cash for coverage", "interest on cash for coverage", "blocked securities sold for the settlement fund"),
)
# On `adjustments`, these are dues that a restatement may state again.
_OWED_BY_A_RULE = (
    *(*_OF_A_TRADE, "amount of a settled award worked out again", _OVERDRAWN),
    *("lacking for a correction", "paid beyond its corrected bills", "used for a defaulter"),
)


def _cause(book: str, posting: Posting) -> Cause:
    memo, reference, day, payee = posting["memo"], posting["reference"], posting["at"].date(), posting["participant"]
    if memo == _PROCEEDS:
        return causes.SETTLEMENT.of(book, day)
    if memo in (RETURNED, _OVERDRAWN):
        return causes.UNUSED_FUNDING.of(book, day, payee)
    if event := _BOND_EVENT.fullmatch(memo):
        return causes.BOND_EVENT.of(event[1], event[3], event[2])
    if memo in _BY_REFERENCE:
        return _BY_REFERENCE[memo].of(reference)
    if memo == _ORDERED and posting.get("adjustment_id"):
        return causes.ADJUSTMENT_PAYOUT.of(posting["adjustment_id"])
    if memo == "refund":
        return causes.GUARANTEE_REFUND.of(reference, payee)
    if memo == "cash returned on request":
        return causes.CASH_RETURN.of(payee, reference)
    if memo.startswith("realised for default "):
        return causes.REALISATION.of(reference)
    if memo in _OF_A_TRADE:
        return _OF_A_TRADE[memo].of(*reference.split(" ", 1))
    return causes.INHERITED.of(f"{book}/{day}/{reference or ''}")


def _due(book: str, posting: Posting) -> Due:
    return Due(_cause(book, posting), None, posting["participant"], posting["asset"], posting["holder"])


def _is_a_due() -> pl.Expr:
    """A settlement's securities never were."""
    is_delivery = (pl.col("memo") == _PROCEEDS) & ~pl.col("asset").is_in(sorted(currencies()))
    return ~pl.col("memo").is_in(_NO_PAYMENT) & ~is_delivery


def _with_adjustment_ids(postings: pl.DataFrame, chosen: pl.Expr) -> pl.DataFrame:
    ordered = postings.filter(pl.col("account") != OUTSIDE, memo=_ORDERED).drop_nulls("holder")
    ids = ordered.group_by("seq", "entry").agg(adjustment_id=pl.min("holder"))
    return postings.filter(chosen).join(ids, on=["seq", "entry"], how="left", maintain_order="left")


def payments_made(old: OldBooks) -> tuple[dict[str, list[Payment]], dict[str, list[Movement]]]:
    """For each book: its payments, and what they and its deliveries paid of each due."""
    entries: defaultdict[tuple[Any, ...], list[Posting]] = defaultdict(list)
    payments: dict[str, list[Payment]] = {book: [] for book in old.names}
    paid: dict[str, list[Movement]] = {book: [] for book in old.names}
    is_cash = pl.col("asset").is_in(sorted(currencies()))
    for book in old.names:
        for leg in _with_adjustment_ids(old.postings(book), is_payment() & (is_cash | _is_a_due())).to_dicts():
            if leg["asset"] in currencies():
                entries[
                    leg["seq"], leg["entry"], leg["at"], leg["memo"], book, leg["participant"], leg["asset"]
                ].append(leg)
            else:
                paid[book].append(Movement(leg["at"], _due(book, leg), Change.PAID, leg["amount"], seq=leg["seq"]))
    lines, counts = _CreditLines(old), Counter[object]()
    for (seq, _, at, memo, book, payee, currency), legs in sorted(entries.items(), key=lambda entry: entry[0]):
        total = sum((leg["amount"] for leg in legs), ZERO)
        about = min(filter(None, (leg["reference"] for leg in legs)), default=None)
        terms = (at.date(), book, memo, about, payee, currency, total)
        counts.update([seq, terms])
        id = (
            f"PAY-{seq}-{counts[seq]}"
            if seq <= old.last_of_version_1
            else id_of(at.date(), (*terms, counts[terms] - 1))
        )
        undrawn = lines.undrawn(seq, at.date(), book, payee, currency, total) if memo == RETURNED else ZERO
        if total > undrawn:
            holder, cause = legs[0]["holder"] if len(legs) == 1 else None, _cause(book, legs[0])
            payments[book].append(
                Payment(id, at, at.date(), payee, holder, currency, total - undrawn, memo, cause, seq)
            )
            parts = ((_due(book, leg), leg["amount"] - undrawn) for leg in legs)
            paid[book] += [Movement(at, due, Change.PAID, part, reference=id, seq=seq) for due, part in parts]
    return payments, paid


class _CreditLines:
    """An undrawn line went back in the ledger, and was left out of the payment."""

    def __init__(self, old: OldBooks) -> None:
        snapshot = old.books.snapshot
        versions = stack(
            snapshot.frames(snapshot.parts("input", FUNDING.name).values(), FUNDING.schema), FUNDING.schema
        )
        self._rows: defaultdict[tuple[Any, ...], list[Posting]] = defaultdict(list)
        for row in versions.filter(pl.col("source") != "cash").to_dicts():
            self._rows[row["at"].date(), row["service"], row["participant"], row["asset"]].append(row)

    def undrawn(self, seq: int, day: date, book: str, payee: str, currency: str, left: Decimal) -> Decimal:
        """By the rows as they stood at that journal entry. Only a cash deposit is drawn after a line."""
        stood = [
            row for row in self._rows[day, book, payee, currency] if row["seq"] < seq < (row["superseded"] or seq + 1)
        ]
        line, deposit = (
            sum((row["amount"] for row in stood if row["source"] == of), ZERO) for of in ("credit_line", "deposit")
        )
        return min(max(left - deposit, ZERO), line)


def dues_of_rules(old: OldBooks, book: str, payments: list[Payment]) -> list[Movement]:
    """What the steps would have stated, each under its own journal entry, so that a restatement can state it again."""
    postings, is_of_a_party = old.as_rules_gave(book), pl.col("participant").is_not_null()
    failing = pl.format("{} {}", "short_participant", "trade_id")
    paid_for = pl.format("{} {}", "participant", "reference").is_in(
        old.failed_trades.select(failing).to_series().implode()
    )
    goes_out = (pl.col("account") == OUTSIDE) & is_of_a_party & _is_a_due() & ~pl.col("memo").str.ends_with(REVERSED)
    is_debtors_side = pl.col("memo").is_in(_BY_THE_FUND) & paid_for
    legs = _with_adjustment_ids(postings, goes_out & ~is_debtors_side & ((pl.col("amount") > 0) | pl.col("restated")))
    returned = {
        (each.seq, each.participant, each.currency): each.amount for each in payments if each.purpose == RETURNED
    }
    stated = []
    for leg in legs.to_dicts():
        if leg["memo"] == RETURNED and leg["asset"] in currencies() and not leg["restated"]:
            leg["amount"] = returned.get((leg["seq"], leg["participant"], leg["asset"]), ZERO)
        stated.append(Movement(leg["at"], _due(book, leg), Change.STATED, leg["amount"], leg["memo"], seq=leg["seq"]))
    owed = postings.filter(
        is_of_a_party, pl.col("holder").is_null(), pl.col("memo").is_in(_OWED_BY_A_RULE), account=ADJUSTMENTS
    )
    for group in owed.partition_by("seq", "at", "memo", "reference", "asset"):
        stated += _owed_by_a_rule(book, group)
    return stated


def _owed_by_a_rule(book: str, legs: pl.DataFrame) -> list[Movement]:
    first, nets = legs.row(0, named=True), dict(legs.group_by("participant").agg(pl.sum("amount")).rows())
    if first["memo"] in _OF_A_TRADE:
        owed = {
            Due(_cause(book, first), debtor, creditor, first["asset"]): amount
            for debtor, creditor, amount in paired(nets)
        }
    else:
        owed = {_due(book, first | {"participant": party}): net for party, net in sorted(nets.items())}
    return [
        Movement(first["at"], due, Change.STATED, net, first["memo"], seq=first["seq"]) for due, net in owed.items()
    ]
