"""Auctions through the books, from the announcement to settlement and bars."""

import random
from datetime import datetime

import pytest

from api.cli.batch import submit
from api.cli.terminal import progress_bar
from contracts.messages import FileOptions
from tests.support.command import write_files
from tests.support.desk import Desk

INSTRUMENTS = "instrument,class,coupon,maturity\nOLD,debt,6,2030-09-02\nNEW,debt,,2035-09-02"
DAY = "2025-09-01"


def auctions(*rows):
    """Each is a dict of what differs from an issue of 1,000 bonds of OLD with no limit per bidder to speak of."""
    usual = {
        "auction_id": "A1",
        "date": DAY,
        "settlement_date": "2025-09-02",
        "operation": "issue",
        "instrument": "OLD",
    }
    rows = [usual | {"reference_amount": 1_000_000, "limit": 100} | row for row in rows or [{}]]
    header = list(dict.fromkeys(name for row in rows for name in row))
    lines = [header, *([str(row.get(name, "")) for name in header] for row in rows)]
    return {"instruments": INSTRUMENTS, "auctions": "\n".join(map(",".join, lines))}


def bids(*rows, extra="", auction="A1"):
    return f"auction_id,bid_id,bidder,bonds,yield{extra}\n" + "\n".join(
        f"{auction},{n},{row}" for n, row in enumerate(rows, 1)
    )


def won(desk):
    return desk.report("auction_awards", "bidder", "bonds")


def refused(desk):
    return [(int(line), column) for line, column in desk.report("rejections", "line", "column")]


def test_an_announcement_is_checked_and_published_without_the_issuers_decision(desk):
    rows = [
        {"announced_on": "2025-08-29", "marginal_yield": 6.25, "limit": "", "closes_at": "14:00"},
        {"announced_on": DAY},
        {"instrument": "NONE"},
        {"reference_amount": 1500},
        {"settlement_date": "2025-08-29"},
        {"operation": "buyback", "type": "ordinary"},
        {"closes_at": "11:00", "results_at": "10:00"},
        {"amount": 2_000_000, "maximum_amount": 1_500_000},
    ]
    desk.run(until=None, **auctions(*(row | {"auction_id": n} for n, row in enumerate(rows))))
    columns = ["announced_on", "instrument", "reference_amount", "settlement_date", "type", "results_at", "amount"]
    assert refused(desk) == list(enumerate(columns, 3))
    (row,) = desk.report("auction_announcements")
    assert (row["type"], row["limit"], row["noncompetitive"], row["results"]) == (
        "ordinary",
        "15",
        "10",
        f"{DAY}T14:00:00",
    )
    assert "6.25" not in str(row)
    desk.run().run(**auctions())
    assert "it is late" in desk.report("rejections", line="2")[0]["reason"]


def test_who_may_bid_how(desk):
    types = "participant,type\nBANK,bank\nFUND,fund\nSTATE,public\nANA,individual\nABROAD,foreign"
    allowed = [
        "BANK,10,6,third_party",
        "FUND,10,6,",
        "STATE,30,,",
        "STATE,20,,",
        "STATE,99,6,",
        "ANA,1,,",
        "ABROAD,5,,third_party",
    ]
    barred = {"BANK,10,,": "yield", "FUND,10,6,third_party": "account", "STATE,1,,": "bonds", "ANA,1,6,": "yield"}
    barred |= {"ABROAD,5,6,": "yield", "BANK,1.5,6,": "bonds", "BANK,1,6.00001,": "yield", "BANK,1,6250,": "yield"}
    barred |= {"BANK,999999991,6,": "bonds"}
    desk.run(participants=types, bids=bids(*allowed, *barred, extra=",account") + "\nA9,1,BANK,1,6,", **auctions())
    assert refused(desk) == list(enumerate([*barred.values(), "auction_id"], 9))
    assert len(won(desk)) == len(allowed)


def test_bids_are_taken_only_within_the_announced_hours(desk):
    times = ["08:59:59", "09:00", "11:00", "11:00:01"]
    sent = bids(*(f"B{n},1,6,{DAY}T{time}" for n, time in enumerate(times)), extra=",at")
    desk.run(until=f"{DAY}T11:00", bids=sent, **auctions({"opens_at": "09:00", "closes_at": "11:00"}))
    desk.run(bids="auction_id,bid_id,bidder,bonds,yield\nA1,9,B9,1,5")
    assert won(desk) == [("B1", "1"), ("B2", "1")]
    assert [reason[:11] for (reason,) in desk.report("rejections", "reason")] == [
        "it is early",
        "it is late:",
        "it is late:",
    ]


def test_nobody_is_on_both_sides_of_a_simultaneous_buyback_and_resale(desk):
    both = auctions({"operation": "buyback"}, {"auction_id": "A2", "operation": "resale"})
    desk.run(
        bids=bids("A,1,6") + "\nA2,2,A,1,6\nA2,3,B,1,6",
        **both,
        **{"bids2": "auction_id,bid_id,bidder,bonds,yield\nA1,4,B,1,6"},
    )
    assert [reason[:33] for (reason,) in desk.report("rejections", "reason")] == [
        "A has bid in that day's buyback, ",
        "B has bid in that day's resale, a",
    ]


def test_limits_of_the_bidder_the_market_maker_and_the_type(desk):
    people = (
        "participant,type,market_maker,auction_limit\nOWN,bank,,30\nMAKER,bank,true,40\nFUND,fund,,\nANA,individual,,"
    )
    terms = {"limit": "", "market_maker_limit": 20, "most_fund": 7000, "most_individual": 2000}
    sent = bids("PLAIN,999,6", "OWN,999,6", "MAKER,999,6", "FUND,999,6", "ANA,9,")
    desk.run(participants=people, bids=sent, **auctions(terms))
    assert won(desk) == [("PLAIN", "150"), ("OWN", "300"), ("MAKER", "200"), ("FUND", "7"), ("ANA", "2")]


def test_the_issuer_sees_the_curve_and_its_latest_decision_applies(desk):
    desk.run(until=f"{DAY}T11:59", bids=bids("A,100,6", "B,100,6.1", "C,100,6.2"), **auctions({"amount": 300_000}))
    assert desk.report("demand_curve") == desk.report("notices") == []
    desk.run(until=f"{DAY}T12:30")
    assert desk.report("demand_curve", "amount", "average_yield") == [
        ("100000.00", "6.0000"),
        ("200000.00", "6.0500"),
        ("300000.00", "6.1000"),
    ]
    rows = ["12:40,A1,100000,", "13:00,A1,,6.15", "13:00:01,A1,1000,"]
    desk.run(auction_decisions="at,auction_id,amount,marginal_yield\n" + "\n".join(f"{DAY}T{row}" for row in rows))
    assert refused(desk) == [(4, "at")]
    (result,) = desk.report("auction_results", "demanded", "awarded", "marginal_yield", "average_yield", "proceeds")
    assert result[:4] == ("300000.00", "200000.00", "6.1000", "6.0500")
    assert result[4:] == desk.report("demand_curve", "proceeds")[1]
    assert desk.report("auction_prices", "yield", "bonds") == [("6.0500", "100"), ("6.1000", "100")]
    assert "2 bids would win" in desk.explain("demand_curve", "A1", "6.1000")["steps"][0]
    assert "none of your bids won" in desk.report("notices", participant="C")[0]["text"]
    steps = " ".join(desk.explain("auction_awards", "A1", "1")["steps"])
    assert "a marginal yield of 6.15%" in steps
    assert "at the average yield, 6.0500%" in steps


@pytest.mark.parametrize(
    ("terms", "sent", "void", "reason"),
    [
        ({}, "A,1,6", True, "declared"),
        ({}, "A,1,", False, "no competitive bid"),
        ({"marginal_yield": 5}, "A,1,6", False, "within the marginal yield"),
        ({"minimum_amount": 2000}, "A,1,6", False, "minimum"),
        ({"instrument": "NEW", "operation": "resale"}, "A,1,6", False, "no coupon"),
    ],
)
def test_a_void_auction(desk, terms, sent, void, reason):
    decisions = {"auction_decisions": f"at,auction_id,void\n{DAY}T12:30,A1,true"} if void else {}
    desk.run(assume_funded=True, bids=bids(sent), **auctions(terms), **decisions)
    (row,) = desk.report("auction_results")
    assert (row["status"], row["demanded"], row["awarded"]) == ("void", "1000.00", "0.00")
    assert reason in row["reason"]
    assert won(desk) == desk.report("ledger") == []


def test_a_new_bond_takes_its_coupon_from_the_average_and_keeps_it(desk):
    again = {"auction_id": "A2", "instrument": "NEW", "date": "2025-09-03", "settlement_date": "2025-09-04"}
    trade = "trade_id,trade_date,instrument,buyer,seller,quantity,price\n1,2025-09-03,NEW,C,A,1000,100"
    desk.run(
        assume_funded=True,
        bids=bids("A,100,7", "B,100,7.48") + "\nA2,1,A,1,9",
        trades=trade,
        **auctions({"instrument": "NEW"}, again),
    )
    assert desk.report("new_coupons", "coupon") == [("7.2400",)]
    assert "x 7.24% / 2" in " ".join(desk.explain("auction_awards", "A2")["steps"])
    assert desk.report("settlements", "net", participant="A", asset="PEN") == [("1000.60",)]


def test_awards_settle_gross_into_their_final_holders_accounts(desk):
    named = "auction_id,bid_id,bidder,holder,bonds\nA1,1,A,H1,100\nA1,1,A,H2,100\nA1,1,A,H3,101\nA1,2,B,H4,1"
    desk.run(
        bids=bids("A,300,6,third_party,BANK", "B,300,6,own,BANK", "C,3,6,own,BANK", extra=",account,settles_through"),
        bid_holders=named,
        funding="at,participant,asset,amount,service\n2025-09-02T16:00,BANK,PEN,110000,auction",
        **auctions({"amount": 201_000}),
    )
    assert refused(desk) == [(4, "bonds"), (5, "bid_id")]
    assert desk.report("award_settlements", "bidder", "status") == [
        ("A", "settled"),
        ("B", "annulled"),
        ("C", "settled"),
    ]
    assert desk.report("custody", "holder", "quantity", participant="BANK") == [
        ("A", "34000.00"),
        ("C", "1000.00"),
        ("H1", "33000.00"),
        ("H2", "33000.00"),
    ]
    entries = desk.frame("ledger").filter(memo="delivery against payment").group_by("entry").agg("asset")
    assert [set(assets) for assets in entries["asset"]] == [{"OLD", "PEN"}] * 2
    assert desk.report("balances", account="funds") == []
    assert "won 100 of its 300" in desk.explain("auction_holders", "H1")["steps"][0]
    assert "it lacked PEN" in desk.explain("award_settlements", "B")["steps"][0]


def test_a_buyback_takes_only_free_bonds_from_the_register(desk):
    desk.run(
        holdings=f"date,participant,instrument,quantity\n{DAY},A,OLD,10000\n{DAY},B,OLD,10000",
        custody_orders=f"order_id,at,participant,action,instrument,quantity\n1,{DAY}T09:00,B,pledge,OLD,1000",
        funding="at,participant,asset,amount,service\n2025-09-02T10:00,B,OLD,2000,auction",
        bids=bids("A,10,6", "B,10,6"),
        **auctions({"operation": "buyback"}),
    )
    assert desk.report("award_settlements", "status", "shortfall") == [("settled", None), ("annulled", "1000.00")]
    assert desk.report("custody", "holder", "quantity") == [("B", "10000.00")]
    assert (
        desk.report("ledger", "amount", memo="proceeds paid out", account="outside")
        == desk.report("auction_awards", "amount")[:1]
    )


def test_a_winner_without_funds_misses_two_auctions_and_the_second_time_all_until_the_bar_is_lifted(desk):
    days = [f"2025-09-{day:02d}" for day in (1, 2, 3, 4, 5, 8, 9, 10)]
    calls = auctions(*({"auction_id": day, "date": day, "settlement_date": day} for day in days))
    sent = "auction_id,bid_id,bidder,bonds,yield\n" + "\n".join(f"{day},1,A,1,6" for day in days)
    desk.run(until="2025-09-09", bids=sent, bar_lifts="at,bidder\n2025-09-10T09:00,A", **calls)
    assert desk.report("auction_bars", "failures", "status") == [("2", "indefinite")]
    desk.run(assume_funded=True)
    assert desk.report("award_settlements", "auction_id", "status") == [
        (days[0], "annulled"),
        (days[3], "annulled"),
        (days[7], "settled"),
    ]
    assert "it lacked PEN" in desk.explain("award_settlements", days[0])["steps"][0]
    assert [id for (id,) in desk.report("excluded_bids", "auction_id")] == days[1:3] + days[4:7]


def test_a_moved_cut_off_closes_the_auction_once(desk):
    desk.run(until=f"{DAY}T09:00", bids=bids("A,1,6"), **auctions())
    desk.run(until=f"{DAY}T14:00", options={"correct": True}, **auctions({"closes_at": "15:00"}))
    desk.run(assume_funded=True, bids=bids("A,1,6", "B,1,6"))
    assert desk.report("custody", "holder", "quantity") == [("A", "1000.00"), ("B", "1000.00")]


def test_own_bids_have_their_own_ids_go_in_the_servers_order_and_are_irrevocable(desk):
    desk.run(until=f"{DAY}T09:00", **auctions({"amount": 3000}))

    def send(sender, minute, row, **options):
        file = write_files(
            desk.folder / f"{sender}{minute}", {"bids": f"auction_id,bid_id,bidder,bonds,yield\nA1,{row}"}
        )
        sent = FileOptions(sender=sender, **options)
        submit(
            desk.database,
            desk.books.config,
            [file / "bids.csv"],
            sent,
            progress_bar(),
            datetime(2025, 9, 1, 10, minute),
        )

    send("Z", 1, "7,Z,2,6")
    send("A", 2, "7,A,2,6")
    send("A", 3, "7,A,2,6")
    send("A", 4, "7,A,2,5", correct=True)
    send("A", 5, "8,Z,2,5")
    desk.run()
    assert won(desk) == [("A", "1"), ("Z", "2")]
    assert desk.report("rejections", "reason") == [("a bid is irrevocable",), ("A may send only its own rows",)]


def test_row_order_changes_nothing(tmp_path):
    draw = random.Random(5)
    rows = [f"A1,{n},B{draw.randrange(9)},{draw.randint(1, 90)},{draw.choice(['', 6, 6.1, 6.2])}" for n in range(120)]
    found = []
    for name in ("sorted", "shuffled"):
        files = {f"bids-{half}": "auction_id,bid_id,bidder,bonds,yield\n" + "\n".join(rows[half::2]) for half in (0, 1)}
        found.append(Desk(tmp_path / name).run(**files, **auctions({"limit": 15})).report("auction_awards"))
        draw.shuffle(rows)
    assert found[0] == found[1] != []


def test_an_auction_through_real_workers(cuadre):
    printed = cuadre.run("--until", "end", "--assume-funded", bids=bids("A,100,6", "P,5,"), **auctions())
    assert "105,000 of 105,000 awarded at an average of 6.0000%" in printed
    assert cuadre.report("custody", "holder", "quantity") == [("A", "100000.00"), ("P", "5000.00")]
