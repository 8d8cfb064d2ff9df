"""Three properties over generated markets of both countries. `slips.py` lists the exceptions, with their articles.

Here every kind is wrong, or late, at once. `LONG=N pytest tests/properties` takes N seeds, and each kind alone too.
"""

import random
import tempfile
from functools import cache
from pathlib import Path

import polars as pl
import pytest

from contracts.kinds import all_kinds
from contracts.reports import all_reports
from tests.properties.markets import END, START, as_files, day_of, generate
from tests.properties.slips import (
    CORRECTED_AT_ONCE,
    CORRECTED_UNTIL,
    FINAL_IF_LATE,
    IN_THE_TRUST_OR_NOT,
    LATE_AMONG,
    NOTHING_TO_CORRECT,
    SLIPS,
)
from tests.support.command import LONG
from tests.support.desk import Desk
from tests.support.stories import CORRECT

MARKETS = [(country, seed) for seed in range(1, max(LONG, 1) + 1) for country in ("PE", "CR")]
DAWN, DUSK = f"{START}T00:00", f"{END}T20:00"
DAYS = [f"2025-09-0{day}" for day in (1, 2, 3, 4, 5, 8, 9)]
# Reports of what the books knew and did at each moment, and not of what is so.
DIARIES = {"files", "rejections", "ledger", "attention", "notices", "restatements"}


@cache
def funded(country, seed):
    """With funding to spare, so that no slip takes a trade out of a cycle, which would be final."""
    market = generate(country, seed)
    is_for_a_cycle = pl.col("service").is_null() & pl.lit(country == "CR")  # where no security is in the register
    spare = pl.when(pl.col("asset").is_in(["PEN", "USD", "EUR", "CRC"]) | is_for_a_cycle).then(1000).otherwise(1)
    amount = (pl.col("amount").cast(pl.Decimal(38, 2)) * spare).cast(pl.Int64).cast(pl.String)
    return market.having(funding=market.rows["funding"].with_columns(amount=amount))


def cases(kinds):
    for country, seed in MARKETS:
        present = [kind for kind in kinds if kind in funded(country, seed).rows]
        yield pytest.param(country, seed, present, id=f"{country}-{seed}-all")
        if LONG:
            yield from (pytest.param(country, seed, [kind], id=f"{country}-{seed}-{kind}") for kind in present)


def run(desk, until, **files):
    return desk.run(start=START, until=until, assume_funded=True, **files)


def balances_once_adjustments_are_paid(desk):
    owed = run(desk, DUSK).report("open_adjustments", "adjustment_id")
    orders = (f"P{number},{END}T21:00,{adjustment},pay" for number, (adjustment,) in enumerate(owed))
    run(desk, END, adjustment_orders="\n".join(["order_id,at,adjustment_id,action", *orders]))
    assert desk.report("open_adjustments") == [] and desk.report("rejections") == []
    # An adjustment is settled with the participant, and not with the holder through whom the payment went.
    balances = desk.frame("balances").with_columns(holder=pl.when(pl.col("account") != "outside").then("holder"))
    is_its_own = (pl.col("book") == "margin") & pl.col("account").is_in(IN_THE_TRUST_OR_NOT)
    balances = balances.with_columns(pl.when(~is_its_own).then(pl.col("account", "holder")).name.keep())
    totals = balances.group_by(pl.exclude("balance")).agg(pl.sum("balance"))
    return {tuple(account): balance for *account, balance in totals.rows() if balance}


@cache
def right_from_the_start(country, seed):
    with tempfile.TemporaryDirectory() as folder:
        return balances_once_adjustments_are_paid(run(Desk(Path(folder)), DAWN, **funded(country, seed).files()))


def draw(rows, among, chance):
    """The position of one of the chosen rows, if there is any."""
    positions = rows.with_row_index().filter(among)["index"].to_list()
    return chance.choice(positions) if positions else None


def some_moment(chance):
    return f"{chance.choice(DAYS[1:-1])}T{chance.randrange(8, 19):02d}:{chance.randrange(1, 29):02d}"


def test_every_kind_is_in_a_market_and_is_mistyped():
    assert {*funded("PE", 1).rows, *funded("CR", 1).rows} == {*SLIPS, *NOTHING_TO_CORRECT} == set(all_kinds())


@pytest.mark.slow
@pytest.mark.parametrize(("country", "seed", "kinds"), list(cases(SLIPS)))
def test_wrong_and_then_corrected_ends_as_right_from_the_start(desk, country, seed, kinds):
    market, chance = funded(country, seed), random.Random(f"{seed} {kinds}")
    wrong, corrections = {}, {}
    for kind in kinds:
        rows, slip = market.rows[kind], SLIPS[kind]
        position = draw(rows, slip.among, chance)
        if position is not None:
            mistyped = rows[slip.column].clone().scatter(position, slip.wrong(rows[slip.column][position]))
            wrong[kind], corrections[kind] = rows.with_columns(mistyped), rows[position]
    early = {kind: corrections.pop(kind) for kind in CORRECTED_UNTIL if kind in corrections}
    at_once = {kind: corrections.pop(kind) for kind in CORRECTED_AT_ONCE if kind in corrections}

    run(desk, DAWN, **market.having(**wrong).files())
    run(desk, DAWN, options=CORRECT, **as_files(at_once))
    run(desk, some_moment(chance), options=CORRECT, **as_files(early))
    run(desk, DUSK, options=CORRECT, **as_files(corrections))
    assert desk.frame("files")["replaced"].sum() >= len(wrong), desk.report("rejections", "reason")
    assert balances_once_adjustments_are_paid(desk) == right_from_the_start(country, seed)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("country", "seed", "kinds"), list(cases([kind for kind in SLIPS if kind not in FINAL_IF_LATE]))
)
def test_late_ends_as_on_time(desk, country, seed, kinds):
    market, chance = funded(country, seed), random.Random(f"{seed} {kinds}")
    on_time, late = {}, {}
    for kind in kinds:
        rows = market.rows[kind]
        position = draw(rows, LATE_AMONG.get(kind, SLIPS[kind].among), chance)
        if position is not None:
            on_time[kind], late[kind] = rows.filter(pl.int_range(pl.len()) != position), rows[position]

    run(desk, some_moment(chance), **market.having(**on_time).files())
    run(desk, DUSK, **as_files(late))
    assert balances_once_adjustments_are_paid(desk) == right_from_the_start(country, seed)


def reports_of(desk):
    """Without the place of each row in the files, which are cut differently."""
    frames = {name: desk.frame(name).drop("file", "line", strict=False) for name in all_reports().keys() - DIARIES}
    rounded = {name: frame.with_columns(pl.col(pl.Float64).round_sig_figs(9)) for name, frame in frames.items()}
    return {name: frame.sort(frame.columns).rows() for name, frame in rounded.items() if frame.height}


@pytest.mark.slow
@pytest.mark.parametrize(("country", "seed"), MARKETS)
def test_one_run_a_run_a_day_and_a_run_a_file_give_the_same_reports(tmp_path, country, seed):
    market = generate(country, seed, defaulters=1)
    at_once, daily, by_file = (Desk(tmp_path / name) for name in ("at once", "daily", "by file"))
    at_once.run(start=START, until=END, **market.files())

    for day in DAYS:
        due = {
            kind: rows.filter(pl.max_horizontal(day_of(market, kind), pl.lit(START)) == day)
            for kind, rows in market.rows.items()
        }
        daily.run(start=START, until=day, toml=market.settings, **as_files(due))

    for kind in sorted(market.rows, key=lambda kind: all_kinds()[kind].rank):
        by_file.run(start=START, until=DAWN, toml=market.settings, **as_files({kind: market.rows[kind]}))
    by_file.run(until=END)

    expected = reports_of(at_once)
    assert len(expected) > 30 and at_once.report("rejections") == []
    for desk in (daily, by_file):
        assert desk.report("rejections") == []
        found = reports_of(desk)
        for name in sorted({*expected, *found}):
            assert found.get(name) == expected.get(name), f"{name}, {desk.folder.name}"
