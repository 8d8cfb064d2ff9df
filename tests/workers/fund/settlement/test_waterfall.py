"""Limits, the waterfall and repayment, as pure rules."""

from datetime import date, datetime
from decimal import Decimal as D
from fractions import Fraction

from hypothesis import given
from hypothesis import strategies as st

from workers.fund.settlement.accounts import cost_shares, income_shares, passed_on, summed, worth
from workers.fund.settlement.limits import Claim, Extension, Limits, Standing, allow
from workers.fund.settlement.repayment import FundUse, interest_owed, late_interest, repay
from workers.fund.settlement.waterfall import draw, total_value

LIMITS = Limits(D(2), D(40), D(70), D(20))
RATES = {"PEN": Fraction(1), "USD": Fraction("3.717")}
DUE = datetime(2025, 3, 4, 17, 30)

amounts = st.one_of(st.integers(0, 300), st.integers(0, 10**10)).map(lambda cents: D(cents).scaleb(-2))
holdings = st.tuples(st.sampled_from("ABCDE"), st.sampled_from(list(RATES)))
funds = st.dictionaries(holdings, amounts, min_size=1)
instants = st.lists(st.builds(lambda holding, amount: Claim(*holding, amount), holdings, amounts), max_size=4).map(
    sorted
)


def soles(**balances):
    return {(name, "PEN"): D(amount) for name, amount in balances.items()}


def granted(balances, extensions=None, **claims):
    asked = [Claim(name, "PEN", D(amount)) for name, amount in claims.items()]
    return allow(asked, Standing(worth(balances, RATES), {}, {}), LIMITS, extensions or {}, RATES).grants


def use_of(claim, loans, penalty=0):
    named = {"use_id": "1", "participant": claim.participant, "debtor": claim.participant, "purpose": "execution"}
    return FundUse(**named, at=DUE, due=DUE, currency=claim.currency, loans=loans, penalty=penalty)


def at_ten_percent(amount, due, paid_on):
    return late_interest(amount, D(10), max((paid_on - due).days, 0), 360)


def test_a_participant_gets_at_most_twice_its_account_and_forty_percent_of_the_fund():
    fund = soles(A=100, B=300, C=600)
    assert granted(fund, A=999) == [200]
    assert granted(fund, B=999) == [400]
    assert granted(fund, Z=999) == [0]


def test_what_a_satisfied_defaulter_leaves_is_shared_again_among_the_others():
    assert granted(soles(A=300, B=200, C=200, D=300), A=999, B=999, C=50) == [390, 260, 50]


def test_a_higher_multiple_adds_at_most_a_fifth_of_the_fund_and_never_passes_forty_percent():
    fund = soles(A=50, B=150, C=800)
    assert granted(fund, {"A": Extension(multiple=D(3))}, A=999) == [150]
    assert granted(fund, {"A": Extension(multiple=D(50))}, A=999) == [300]
    assert granted(fund, {"B": Extension(multiple=D(50))}, B=999) == [400]


def test_a_higher_global_limit_serves_only_the_participant_that_it_names():
    fund, raised = soles(A=250, B=250, C=250, D=250), {"A": Extension(global_limit=D(90))}
    assert granted(fund, raised, A=999, B=999, C=999) == [400, D("233.33"), D("233.33")]


def test_the_own_account_pays_first_and_the_others_pro_rata():
    (loans,) = draw([Claim("A", "PEN", D(160))], soles(A=100, B=100, C=200, D=0), RATES)
    assert [(loan.lender, loan.drawn) for loan in loans] == [("A", 100), ("B", 20), ("C", 40)]


def test_a_part_repayment_goes_to_the_others_then_the_own_account_then_the_penalty():
    claim = Claim("A", "PEN", D(160))
    use = use_of(claim, draw([claim], soles(A=100, B=100, C=200), RATES)[0], penalty=D("1.60"))
    first = repay(use, D(30), DUE.date(), at_ten_percent)
    assert [(loan.lender, loan.drawn) for loan in first.restored] == [("B", 10), ("C", 20)]
    second = repay(use, D(131), DUE.date(), at_ten_percent)
    assert [(loan.lender, loan.drawn) for loan in second.restored] == [("B", 10), ("C", 20), ("A", 100)]
    assert second.charges == {"A": D("0.63"), "B": D("0.12"), "C": D("0.25")}
    assert use.penalty == D("0.60")


def test_each_part_bears_interest_until_it_is_paid():
    claim = Claim("A", "PEN", D(1000))
    use = use_of(claim, draw([claim], soles(A=1000), RATES)[0])
    repay(use, D(400), date(2026, 2, 27), at_ten_percent)  # 360 days late
    assert interest_owed(use, date(2027, 2, 22), at_ten_percent) == 400 * D("0.1") + 600 * D("0.21")


@given(funds, st.lists(instants, max_size=4))
def test_no_limit_is_passed_and_no_account_goes_negative(balances, rounds):
    whole, lent, owed = sum(worth(balances, RATES).values()), {}, {}
    for claims in rounds:
        standing = Standing(*(worth(each, RATES) for each in (balances, lent, owed)))
        grants = allow(claims, standing, LIMITS, {}, RATES).grants
        covered = [claim._replace(amount=grant) for claim, grant in zip(claims, grants, strict=True)]
        assert all(0 <= grant <= claim.amount for claim, grant in zip(claims, grants, strict=True))
        new = worth(summed((claim[:2], claim.amount) for claim in covered), RATES)
        for name, amount in new.items():
            most = min(2 * standing.account(name), standing.available * Fraction(2, 5))
            assert not amount or amount + standing.owed.get(name, 0) <= most
        assert not any(grants) or sum(new.values()) + sum(standing.owed.values()) <= whole * Fraction(7, 10)
        for claim, loans in zip(covered, draw(covered, balances, RATES), strict=True):
            assert total_value(loans) <= claim.amount
            assert all(balances[loan.lender, loan.currency] > 0 for loan in loans if loan.drawn)
            taken = [((loan.lender, loan.currency), loan.drawn) for loan in loans]
            balances = summed([*balances.items(), *((holding, -part) for holding, part in taken)])
            lent = summed([*lent.items(), *taken])
            owed = summed([*owed.items(), *(((claim.participant, code), part) for (_, code), part in taken)])
        assert min(balances.values()) >= 0
        assert sum(worth(balances, RATES).values()) + sum(worth(lent, RATES).values()) == whole


@given(funds, holdings, amounts, amounts, st.lists(amounts, max_size=4))
def test_a_full_repayment_restores_every_lender_however_it_is_split(balances, holding, amount, penalty, parts):
    claim = Claim(*holding, amount)
    (loans,) = draw([claim], balances, RATES)
    use = use_of(claim, loans, penalty if loans else 0)
    drawn, owed = summed(((loan.lender, loan.currency), loan.drawn) for loan in loans), use.principal + use.penalty
    payments = [*parts, D(10**12)]
    applied = [repay(use, part, date(2025, 4, day), at_ten_percent) for day, part in enumerate(payments, 1)]
    assert use.is_closed
    assert summed(((loan.lender, loan.currency), loan.drawn) for each in applied for loan in each.restored) == drawn
    assert sum(payments) - sum(each.left for each in applied) == owed + sum(each.interest for each in applied)
    for each in applied:
        assert sum(each.charges.values()) == each.penalty + each.interest
        assert set(each.charges) <= {loan.lender for loan in loans}


@given(st.dictionaries(st.sampled_from("ABCDE"), amounts, min_size=1).filter(lambda held: any(held.values())), amounts)
def test_income_and_costs_add_up_and_never_touch_an_empty_account(held, amount):
    balances, cost = soles(**held), min(amount, sum(held.values()))
    income, costs = income_shares(amount, "PEN", balances, RATES), cost_shares(cost, "PEN", balances)
    assert (sum(income.values()), sum(costs.values())) == (amount, -cost)
    assert all(balances[holding] > 0 for holding in (*income, *costs))
    assert all(balances[holding] + part >= 0 for holding, part in costs.items())


def test_what_is_due_to_a_departed_participant_follows_its_successors():
    heirs = {"A": {"B": 1}, "B": {"C": 1, "D": 1}}
    assert passed_on(soles(A="0.03", C=1), heirs) == soles(C="1.02", D="0.01")
