"""Each law names the damage that a faulty step does in its way. The step runs on Saturday 15 March."""

import re
from datetime import date
from decimal import Decimal

import polars as pl
import pytest

from contracts import accounts, causes, outbox
from contracts.dues import Change, Due
from contracts.reports import report_named
from tests.support.command import ROOT
from tests.support.damage import DAY, HELD, ISSUER, OUTSIDE, PROCEEDS, posting, repeating
from workers import auditor
from workers.store.ledger import Account
from workers.store.snapshot import Snapshot

pytestmark = pytest.mark.damages_books

SATURDAY, MONDAY, TRADE = date(2025, 3, 15), date(2025, 3, 17), ("2025-03-10", "1")
FUNDS, OUTSIDE_A = Account(accounts.FUNDS, "A"), Account(accounts.OUTSIDE, "A")
TRUST = Account(accounts.TRUST, "A", "repo R1")
TO_A = Due(causes.MANUAL.of("1"), None, "A", "PEN")


def together(*works):
    return lambda books: [work(books) for work in works] and None


def changing(book, due, change, amount, reference=None):
    """Past the toolkit, which would also post it and list it."""
    return lambda books: books.dues.record(book, due, change, Decimal(amount), reference=reference)


def stating(book, ground, key, debtor, creditor, amount, asset="PEN", holder=None):
    return changing(book, Due(ground.of(*key), debtor, creditor, asset, holder), Change.STATED, amount)


def ordering(day):
    return lambda books: books.payments.order("securities", day, ("A", None), "PEN", Decimal(7), "x", TO_A.cause, None)


def failing_the_settled_currency_trade(books):
    row = {"settlement_date": books.today, "trade_id": "1", "trade_date": date(2025, 3, 10), "status": "failed"}
    terms = {"buyer": "A", "seller": "B", "fx_currency": "USD", "quantity": 1000, "currency": "PEN", "amount": 3700}
    books.publish(report_named("fx_failed_trades"), [row | terms | {"short_participant": "A"}])


def leaving_a_default_uncovered(books):
    row = {"at": books.now, "default_id": "D1", "participant": "A", "beneficiary": "B", "currency": "PEN", "value": 9}
    books.publish(report_named("rlt_realisations"), [row])
    books.ledger.transfer("margin", accounts.RELEASED_AT_END, TRUST, OUTSIDE_A, "PEN", 7)


def dropping_the_open_dues(books):
    books.dues.record("securities", TO_A, Change.STATED, Decimal(7))
    books.dues.standing("securities")[TO_A].open = Decimal(0)


def sending(family, *lines):
    def send(books):
        rows = [dict.fromkeys(family.schema) | {"at": books.now, "day": books.today} | line for line in lines]
        books.snapshot.draft.append("facts", family.segment, pl.DataFrame(rows, family.schema))

    return send


def doubling_a_due(books):
    part, *_ = books.snapshot.parts("dues", "securities").values()
    doubled = books.snapshot.load(part).with_columns(pl.col("amount") * 2)
    books.snapshot.draft.put("dues", part.name, part.key, doubled, part.span)


DAMAGES = [
    ("nothing_sent_is_rewritten", "Journal entry .* rewrote what .* in securities.", doubling_a_due),
    (
        "orders_say_what_was_paid",
        "The messages for payment P order PEN 7.00 for A, and its record says PEN 0.00.",
        sending(outbox.ORDERS, {"payment_id": "P", "participant": "A", "currency": "PEN", "amount_cents": 700}),
    ),
    (
        "a_call_has_an_id_of_its_own",
        "2 calls were sent as M.",
        sending(outbox.CALLS, {"message_id": "M", "amount_cents": 1}, {"message_id": "M", "amount_cents": 2}),
    ),
    (
        "deposits_are_booked_once",
        "A deposited PEN 0.00 on 2025-03-15, and the books credit it with PEN 7.00.",
        posting("securities", accounts.DEPOSIT, OUTSIDE_A, FUNDS, "PEN", 7),
    ),
    (
        "unused_funding_is_what_was_left",
        "A had PEN 0.00 left on 2025-03-15, and is due PEN 7.00 back.",
        stating("securities", causes.UNUSED_FUNDING, ("securities", SATURDAY, "A"), None, "A", 7),
    ),
    (
        "nothing_stays_overnight",
        "PEN 7.00 of B was neither used nor paid out by the close of its day.",
        posting("fx", "a sale", OUTSIDE, PROCEEDS, "PEN", 7),
    ),
    (
        "payments_to_the_fund_are_booked_once",
        "A paid in PEN 100,000.00 as OA, and the books account for PEN 99,993.00.",
        stating("fund", causes.RECEIPT, ("fund_events", "OA"), None, "A", -7),
    ),
    (
        "own_money_stays_its_owners",
        "B was credited with PEN 7.00 that was another participant's.",
        posting("margin", "a return", TRUST, Account(accounts.OUTSIDE, "B"), "PEN", 7),
    ),
    ("payments_answer_dues", "Payment PAY-.* orders PEN 7.00 for A, and answers dues of PEN 0.00.", ordering(MONDAY)),
    ("payments_leave_the_ledger", "The bank is told to pay A PEN 7.00, and PEN 0.00 left .*", ordering(MONDAY)),
    ("payments_fall_on_business_days", "Payment .* of PEN 7.00 to A is for 2025-03-15, when .*", ordering(SATURDAY)),
    (
        "nothing_is_paid_beyond_its_due",
        "A was paid PEN 2.00 more than was open for manual/1.",
        together(changing("securities", TO_A, Change.STATED, 5), changing("securities", TO_A, Change.PAID, 7, "P")),
    ),
    (
        "open_is_due_less_paid_less_waived",
        "PEN 0.00 stands open for manual/1, and its changes come to PEN 7.00.",
        dropping_the_open_dues,
    ),
    (
        "only_an_order_ends_a_debt",
        "PEN 7.00 of manual/1 was taken as paid or waived, and no operator's order says so.",
        together(changing("securities", TO_A, Change.STATED, 7), changing("securities", TO_A, Change.WAIVED, 7, "1")),
    ),
    (
        "adjustments_are_in_the_ledger",
        "The open adjustments of A come to PEN 0.00, and its accounts to PEN 7.00.",
        posting("fx", "a debt", OUTSIDE, Account(accounts.ADJUSTMENTS, "A", "fx-1"), "PEN", 7),
    ),
    (
        "realised_collateral_comes_from_the_defaulter",
        "The house owes B 7 Y for realisation/D1, and only 0 Y was in the trust or is owed to it.",
        stating("margin", causes.REALISATION, ["D1"], None, "B", 7, "Y"),
    ),
    (
        "holdings_equal_what_is_outstanding",
        "The register holds 16,000 BOND, net of debts, and 15,000 BOND is outstanding.",
        posting("auction", "a gift", ISSUER, HELD, "BOND", 1000),
    ),
    (
        "issuers_pay_each_event_once",
        "The issuer is charged 457.00 for bond_event/coupon/2025-03-14/BOND, and owes 450.00 on the 15,000 BOND .*",
        stating("auction", causes.BOND_EVENT, ("coupon", "2025-03-14", "BOND"), None, "A", 7, holder="A"),
    ),
    (
        "securities_trades_move_their_terms",
        "The trades of B that settled on 2025-03-15 come to 0 X, and what moved or is owed to 10 X.",
        posting("securities", accounts.CYCLE_SETTLED, OUTSIDE, PROCEEDS, "X", 10),
    ),
    (
        "securities_trades_move_their_terms",
        "The trades of B that settled on 2025-03-15 come to 0 X, and what moved or is owed to 10 X.",
        posting("securities", accounts.GROSS_SETTLED, OUTSIDE, PROCEEDS, "X", 10, "3"),
    ),
    (
        "securities_trades_move_their_terms",
        f"The trades of A that settled on {DAY} come to -1,000 BOND, and what moved or is owed to -1,007 BOND.",
        stating("securities", causes.TRADE, TRADE, "A", "B", 7, "BOND"),
    ),
    (
        "currency_trades_move_their_terms",
        "The trades of A that settled on 2025-03-10 come to USD 0.00, and what moved or is owed to USD 1,000.00.",
        failing_the_settled_currency_trade,
    ),
    (
        "awards_move_both_sides",
        "One side of award E1 2 B comes to 0.00, and 1,000.00 moved.",
        posting("auction", accounts.CYCLE_SETTLED, ISSUER, HELD, "BOND", 1000, "E1 2 B"),
    ),
    (
        "a_failed_trade_has_one_outcome",
        "Trade . of 2025-03-10 has 2 outcomes among the failed.",
        repeating("failed_trades", status=pl.lit("annulled")),
    ),
    (
        "claims_follow_their_trade",
        "C owes or is owed PEN 7.00 for coupon_claim/2025-03-10/1, which the trade .*",
        stating("securities", causes.COUPON_CLAIM, TRADE, "C", "B", 7),
    ),
    (
        "cover_is_not_merely_owed",
        "The trust counted PEN 7.00 of A as cover, which had left it and was only owed.",
        posting("margin", "a return undone", Account(accounts.ADJUSTMENTS, "A"), TRUST, "PEN", 7),
    ),
    (
        "pledged_cash_is_not_returned_as_unused",
        "The trust holds PEN 7.00 that A pledged on 2025-03-15, yet that day's deposit went back unused.",
        together(
            posting("margin", accounts.PLEDGED_AT_OPENING, OUTSIDE_A, TRUST, "PEN", 7),
            stating("margin", causes.UNUSED_FUNDING, ("margin", SATURDAY, "A"), None, "A", 7),
        ),
    ),
    (
        "nothing_goes_back_while_a_default_is_uncovered",
        "PEN 7.00 went back to A while PEN 9.00 of default D1 was uncovered.",
        leaving_a_default_uncovered,
    ),
    (
        "what_a_fund_has_lent_is_owed",
        "The fund has lent PEN 7.00 for B, which owes it PEN 0.00.",
        posting("fund", "a use", Account(accounts.INDIVIDUAL, "C"), Account(accounts.OWED, "B"), "PEN", 7),
    ),
    (
        "what_a_fund_pays_is_charged",
        "The fund paid PEN 7.00 for C9, and charged the defaulter PEN 0.00.",
        stating("securities", causes.FUND_CLAIM, ["C9"], None, "B", 7),
    ),
    (
        "a_default_pays_its_beneficiary",
        "PEN 7.00 of guarantee_draw/G1 is for B, whom its row does not name.",
        stating("guarantee", causes.GUARANTEE_DRAW, ["G1"], None, "B", 7),
    ),
]


@pytest.mark.parametrize(("law", "text", "damage"), DAMAGES, ids=[law for law, *_ in DAMAGES])
def test_the_law_names_the_damage_with_its_rows(faulty_step, law, text, damage):
    found = [each for each in auditor.breaches(Snapshot(faulty_step(damage).database)) if each.law == law]
    named = [each for each in found if re.fullmatch(text, each.text)]
    assert named, [each.text for each in found]
    assert named[0].rows


def test_the_manual_lists_every_law_under_its_number():
    listed = re.findall(r"^\| (\d) \| `(\w+)` \|", (ROOT / "docs/audit.md").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted((str(law.number), law.name) for law in auditor.LAWS)
