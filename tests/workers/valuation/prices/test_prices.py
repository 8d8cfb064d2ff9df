from tests.support.collateral import CR, lines

PRICES = "date,instrument,price,source"
TRADES = "trade_id,trade_date,instrument,buyer,seller,quantity,price"


def day(date, *rows):
    return [f"{date},{row}" for row in rows]


def test_each_price_says_which_source_and_rule_gave_it(desk):
    desk.run(
        toml=CR,
        start="2025-09-01",
        until="2025-09-01",
        instruments="instrument,class,segment\nABROAD,debt,foreign\nNEW,debt,local",
        placements="placement_id,date,instrument,quantity,price\n1,2025-08-29,NEW,300,99\n2,2025-08-29,NEW,100,103",
        trades=lines(TRADES, "1,2025-09-01,TRADED,A,B,1,7.125"),
        prices=lines(
            PRICES,
            "2025-06-02,OLD,55,V1",
            *day("2025-09-01", "VENDORS,101,V1", "VENDORS,100,V2", "ALONE,9,session"),
            *day("2025-09-01", "EDGE,100,V1", "EDGE,102,session", "ABOVE,100,V1", "ABOVE,102.0001,session"),
            *day("2025-09-01", "BELOW,100,V1", "BELOW,97,session", "ABROAD,90,V1", "ABROAD,95,international"),
        ),
    )
    assert desk.report("valuations", "instrument", "base_price", "source", "rule", "age") == [
        ("ABOVE", "100", "V1", "lower_of_two", "0"),
        ("ABROAD", "95", "international", "international", "0"),
        ("ALONE", "9", "session", "session", "0"),
        ("BELOW", "97", "session", "lower_of_two", "0"),
        ("EDGE", "102", "session", "session", "0"),
        ("NEW", "100", "placement", "placement", "3"),
        ("OLD", "55", "V1", "carried", "91"),
        ("TRADED", "7.125", "bulletin", "bulletin", "0"),
        ("VENDORS", "100", "V2", "lowest_vendor", "0"),
    ]
    for code, words in (("ABOVE", "so the lower applies"), ("OLD", "is carried"), ("NEW", "average of its placement")):
        account = desk.explain("valuations", "2025-09-01", code)
        assert words in " ".join(account["steps"])
        assert account["inputs"][0]["rows"][0]["line"]


def test_the_haircut_is_prorated_for_debt_and_spares_the_exempt(desk):
    codes = ("SHARE", "HALF", "LONG", "ABROAD", "MAKER", "NEW", "SEASONED")
    desk.run(
        toml=CR,
        start="2025-09-03",
        until="2025-09-03",
        instruments="""
            instrument,class,maturity,segment,market_maker,placed_on
            SHARE,equity,,,,
            HALF,debt,2030-08-08,,,
            LONG,debt,2045-01-01,,,
            ABROAD,debt,2045-01-01,foreign,,
            MAKER,debt,2045-01-01,,true,
            NEW,debt,2045-01-01,,,2025-03-02
            SEASONED,debt,2045-01-01,,,2025-03-01
        """,
        prices=lines(PRICES, *(f"2025-09-03,{code},100,V1" for code in codes)),
    )
    assert dict(desk.report("valuations", "instrument", "adjusted_price")) == dict(
        zip(codes, ("90", "95", "90", "100", "100", "100", "90"), strict=True)
    )


def test_a_vendor_that_misses_the_cut_off_is_left_out_but_a_correction_revalues_the_day(desk):
    first = lines(PRICES, "2025-09-01,X,100,V1", "2025-09-01,X,99,V2", "2025-09-02,X,100,V1")
    desk.run(toml=CR, start="2025-09-01", until="2025-09-02T15:51", prices=first)
    desk.run(until="2025-09-03", prices=lines(PRICES, "2025-09-02,X,90,V2"))
    assert desk.report("valuations", "base_price", "rule", "age") == [
        ("99", "lowest_vendor", "0"),
        ("100", "lowest_vendor", "0"),
        ("90", "carried", "1"),  # the late price counts from its arrival
    ]
    assert desk.report("attention", "text")[0][0].startswith("V2 had published no prices by 15:50")
    desk.run(until="2025-09-04T16:00", prices=lines(PRICES, "2025-09-04,X,1000,V1"))
    desk.run(until="2025-09-04T17:00", prices=lines(PRICES, "2025-09-04,X,100,V1"), options={"correct": True})
    assert desk.report("valuations", "base_price", date="2025-09-04") == [("100",)]


def test_the_regulators_vector_loads_as_it_is(desk, shared):
    feed = """
        [[feeds]]
        files = "Renta_Fija_*.xls"
        kind = "prices"
        columns = { instrument = "ISIN/Identif.", price = "P. Limpio (%)" }
        from_name = { date = "%d.%m.%Y" }
        constants = { source = "SBS" }
    """
    desk.run(*(shared / "data/sbs").iterdir(), toml=feed)
    assert desk.report("rejections") == []
    rows = desk.report("valuations", "date", "source")
    assert len(rows) == 255
    assert set(rows) == {("2024-10-01", "SBS")}
