"""One fault at a time is planted in a step's source, and the auditor alone must find what it does to the books."""

import ast
import inspect
import pkgutil
import textwrap

import pytest

from tests.support.collateral import REPOS, lines, margin_funding, market, session
from tests.support.desk import Desk
from tests.support.stories import CORRECT, OPENINGS, files
from workers.auditor import breaches
from workers.store.snapshot import Snapshot

pytestmark = pytest.mark.slow
TRADE = "1,2025-03-10,10:00,X,A,B,100,10"
SHARES = "2025-03-12T09:00,B,X,100"
BOND = {"instruments": "ROBLE,debt,6,2025-03-13,2,2020-03-13", "holdings": "2025-03-05,A,ROBLE,50000"}


def a_cycle(desk):
    """A pays in too much and is sent the rest. More comes late, and the price is corrected and settled."""
    desk.run(until="2025-03-12", **files(trades=TRADE, funding=["2025-03-12T09:00,A,PEN,1500", SHARES]))
    desk.run(until="2025-03-13T09:00", **files(funding="2025-03-12T10:00,C,PEN,70"))
    desk.run(until="2025-03-13T10:00", options=CORRECT, **files(trades="1,2025-03-10,10:00,X,A,B,100,11"))
    for (id,) in desk.report("open_adjustments", "adjustment_id", debtor="A"):
        desk.run(until="2025-03-15", **files(adjustment_orders=f"1,2025-03-15T09:00,{id},pay"))


def a_default(desk):
    """A's sale is bought in at a loss, and the fund pays B. A repays, and then pays again."""
    events = [
        *OPENINGS,
        "C,2025-03-13T10:30,claim,A,,1",
        "R,2025-03-13T12:00,repayment,A,200",
        "S,2025-03-13T13:00,repayment,A,5",
    ]
    sale = "1,2025-03-10,10:00,X,B,A,100,10"
    decided = {"resolutions": "2025-03-12T15:00,1,execute,11", "rates": "2025-03-10,TAMN,15"}
    desk.run(
        until="2025-03-13", **files(trades=sale, funding="2025-03-12T09:00,B,PEN,1000", fund_events=events, **decided)
    )


def a_cover(desk):
    """The fund pays for A's shares, and is repaid."""
    events = [*OPENINGS, "R,2025-03-13T09:00,repayment,A,1005"]
    desk.run(until="2025-03-13", **files(trades=TRADE, funding=SHARES, fund_events=events))


def currencies(desk):
    trade = "1,2025-03-12,09:00,A,B,USD,1000,{},PEN"
    desk.run(until="2025-03-12", assume_funded=True, **files(fx_trades=trade.format("3.7")))
    desk.run(until="2025-03-13", options=CORRECT, **files(fx_trades=trade.format("3.8")))


def a_bond(desk):
    """B buys and sells on, its purchase is cancelled, and the bond is redeemed."""
    sale, resale = "1,2025-03-05,10:00,ROBLE,B,A,10000,100", "2,2025-03-06,10:00,ROBLE,C,B,10000,100"
    desk.run(until="2025-03-11", assume_funded=True, **files(trades=[sale, resale], **BOND))
    desk.run(until="2025-03-14", options=CORRECT, **files(trades=f"{sale},,cancelled"))


def a_bond_sale(desk):
    desk.run(until="2025-03-11", assume_funded=True, **files(trades="1,2025-03-06,10:00,ROBLE,B,A,10000,100", **BOND))


def an_auction(desk):
    offer = {
        "instruments": "NEW,debt,6,2026-03-11,2,2025-03-11",
        "auctions": "E,2025-03-10,2025-03-11,issue,NEW,100000,100",
    }
    desk.run(until="2025-03-12", assume_funded=True, **files(bids="E,1,A,100,6", **offer))


def fogabona(desk):
    paid = ["A,2025-09-01T09:00,A,1000", "B,2025-09-01T09:00,B,1000", "R,2025-09-03T09:00,A,1500"]
    draw = "draw_id,at,participant,beneficiary,amount\nG,2025-09-02T10:00,A,C,1500"
    payments = lines("payment_id,at,participant,amount", *paid)
    desk.run(until="2025-09-03", toml='market = "CR"', guarantee_payments=payments, guarantee_draws=draw)


def a_repo(desk, **more):
    """PB01 meets a call of 94,000 in cash, and gets it back when the repo ends."""
    repo = lines(REPOS, "R1,2025-09-01,2025-09-05,PB01,PB02,TP,1000000,CRC,940000,0")
    cash = margin_funding("2025-09-02T11:00,PB01,CRC,94000")
    market(desk, "2025-09-08", repos=repo, prices=session("2025-09-01,TP,90"), funding=cash, **more)


def a_repo_default(desk):
    order = "D,2025-09-04T10:00,PB01,PB02,CRC,940000,repo,R1"
    a_repo(desk, defaults=lines("default_id,at,participant,beneficiary,currency,amount,product,contract", order))


TOOLKIT, SECURITIES = "workers.runtime.toolkit.", "workers.netting.securities.steps."
FX, BONDS = "workers.netting.currencies.steps.", "workers.auction.bonds.steps."
FUND, GUARANTEE = "workers.fund.settlement.steps.", "workers.fund.guarantee.steps."
TRUST = "workers.valuation.margins.steps."
# The story, the function, a piece of its source, and what takes that piece's place.
FAULTS = {
    "proceeds are ordered twice": (
        a_cycle,
        "workers.store.payments.Payments.flush",
        "DataFrame(payments,",
        "DataFrame(payments + [each._replace(payment_id=each.payment_id + '2') for each in payments],",
    ),
    "a payment goes to another member": (a_cycle, TOOLKIT + "payments._record", "(payee, holder)", "('Z', holder)"),
    "a payment is for a closed day": (
        a_cycle,
        TOOLKIT + "payments.value_date",
        "books.calendar.following(books.today)",
        "books.today",
    ),
    "unused funding is kept": (
        a_cycle,
        SECURITIES + "cycle.return_unused_funding",
        "return_unused(books, BOOK)",
        "pass",
    ),
    "a late deposit is dropped": (
        a_cycle,
        "workers.runtime.steps.funding.owe_back_late_deposits",
        "{due: amount}",
        "{}",
    ),
    "a corrected price leaves nothing due": (
        a_cycle,
        SECURITIES + "corrections._amend_settled",
        "undone, redone, reason",
        "undone, undone, reason",
    ),
    "an order pays its creditor double": (
        a_cycle,
        TOOLKIT + "settling_adjustments.pay",
        "payout_of(debt), amount,",
        "payout_of(debt), 2 * amount,",
    ),
    "a cycle moves half of each net": (
        a_cycle,
        SECURITIES + "delivery.deliver_against_payment",
        'amount="net"',
        'amount=pl.col("net") / 2',
    ),
    "the affected party owes the difference": (
        a_default,
        SECURITIES + "failed.update_failed",
        "{due: amount}",
        "{due._replace(debtor=due.creditor, creditor=due.debtor): amount}",
    ),
    "the fund pays a claim twice": (
        a_default,
        FUND + "claims.Claims._pay_counterparty",
        "payee, amount,",
        "payee, 2 * amount,",
    ),
    "the fund pays a claim to the defaulter": (
        a_default,
        FUND + "claims.Claims._pay_counterparty",
        "None, other, currency",
        "None, failing, currency",
    ),
    "a receipt that finds no debt is dropped": (
        a_default,
        FUND + "events._apply_event",
        "if sort in PAID_IN:",
        "if sort in PAID_IN and event_id != 'S':",
    ),
    "a repayment is taken and not credited": (
        a_cover,
        FUND + "repayments._receive",
        "_apply(fund, payment, debts)",
        "books.ledger.transfer(BOOK, 'gone', account, WORLD, payment.currency, payment.amount)",
    ),
    "blocked shares are not released": (a_cover, FUND + "blocked.release", "min(left, balance)", "Decimal(0)"),
    "the fund lends without charging its accounts": (
        a_cover,
        FUND + "uses.charge_and_contribute",
        "drawn.get((claim.participant, claim.currency), ZERO)",
        "ZERO",
    ),
    "currency proceeds are not paid": (currencies, FX + "cycles.pay", "pay_out_proceeds(books, BOOK)", "pass"),
    "a currency cycle pays double": (
        currencies,
        FX + "cycles.settle",
        "sets, cover)",
        "sets.with_columns(pl.col('amount') * 2), cover.with_columns(pl.col('needs') * 2))",
    ),
    "a currency correction runs the wrong way": (
        currencies,
        FX + "resolutions.adjust_corrected",
        "undone, redone, reason",
        "redone, undone, reason",
    ),
    "the register skips a delivery": (
        a_bond_sale,
        SECURITIES + "delivery.deliver_against_payment",
        "if held.height:",
        "if held.height and books.today.day != 10:",
    ),
    "a coupon is paid double": (
        a_bond,
        BONDS + "payments._pay",
        "due.share * Fraction(factor)",
        "due.share * (2 if due.event == 'coupon' else 1)",
    ),
    "a redeemed bond stays in custody": (a_bond, BONDS + "payments._retire", "is_in(codes)", "is_in(['none'])"),
    "owed bonds bear no income": (a_bond, BONDS + "owed_bonds._charge", "book, amounts, what", "book, {}, what"),
    "an award delivers twice its bonds": (an_auction, SECURITIES + "awards._legs", "* due.face)", "* due.face * 2)"),
    "an award is paid at half its amount": (
        an_auction,
        SECURITIES + "awards._legs",
        'amount="amount"',
        'amount=(pl.col("amount") / 2).cast(MONEY_DTYPE)',
    ),
    "FOGABONA pays a draw to the defaulter": (
        fogabona,
        GUARANTEE + "draws.draw_on_guarantee_fund",
        'None, order["beneficiary"]',
        "None, defaulter",
    ),
    "FOGABONA pays more than it drew": (
        fogabona,
        GUARANTEE + "draws.draw_on_guarantee_fund",
        "due, covered,",
        "due, covered + 1,",
    ),
    "FOGABONA books half of a payment": (
        fogabona,
        GUARANTEE + "payments.take_payments",
        "receipt = receipt_of",
        "amount /= 2\n        receipt = receipt_of",
    ),
    "a call is met with no cash": (
        a_repo,
        TRUST + "afternoon._meet_in_cash",
        "trust.take_in(as_lines(paid), reason)",
        "pass",
    ),
    "margin is not returned at maturity": (
        a_repo,
        TRUST + "afternoon._release_ended",
        'trust.give_back(lines.join(staying, on=LINE, how="anti"), "returned at maturity")',
        "pass",
    ),
    "margin is returned to the lender": (
        a_repo,
        TRUST + "trust.Trust.move",
        "account=self._counterpart(account))",
        "account=self._counterpart(account), participant=pl.lit('PB02' if account == OUTSIDE else 'PB01'))",
    ),
    "a default pays the defaulter": (
        a_repo_default,
        TRUST + "realising._hand_over",
        "None, beneficiary, asset",
        "None, owner, asset",
    ),
}


def plant(monkeypatch, name, piece, faulty):
    function = pkgutil.resolve_name(name)
    source = textwrap.dedent(inspect.getsource(function))
    assert piece in source, f"{name} no longer says {piece}"
    tree = ast.parse(source.replace(piece, faulty, 1))
    tree.body[0].decorator_list, defined = [], {}
    exec(compile(tree, name, "exec"), function.__globals__, defined)
    monkeypatch.setattr(function, "__code__", defined[function.__name__].__code__)


@pytest.mark.parametrize(
    "story", dict.fromkeys(story for story, *_ in FAULTS.values()), ids=lambda story: story.__name__
)
def test_each_story_is_sound_without_a_fault(desk, story):
    story(desk)
    assert desk.report("rejections") == breaches(Snapshot(desk.database)) == []


@pytest.mark.damages_books
@pytest.mark.parametrize("fault", FAULTS)
def test_the_auditor_finds_a_planted_fault(tmp_path, monkeypatch, fault):
    story, *change = FAULTS[fault]
    desk = Desk(tmp_path)
    plant(monkeypatch, *change)
    monkeypatch.setattr("workers.ingest.intake.trial.AUDITS", [])  # or it would refuse the corrections
    story(desk)
    assert breaches(Snapshot(desk.database))
