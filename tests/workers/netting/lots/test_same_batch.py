"""A change of lot counts for the trades and repos that come in the same run as its decision."""

DECISIONS = """
    at,action,instrument,effective_date,lot_size
    2025-07-01T17:00,include,BLUE,2025-07-08,100
    2025-07-01T17:00,include,RED,2025-07-08,100
"""


def test_a_fraction_may_be_up_to_the_new_lot(desk):
    desk.run(
        assume_funded=True,
        instruments="instrument,lot_size,fraction_of\nBLUE,1,\nBLUEF,1,BLUE\nRED,10,",
        lot_decisions=DECISIONS,
        trades="trade_id,trade_date,instrument,buyer,seller,quantity,price\n1,2025-07-09,BLUEF,A,B,50,0.21",
    )
    assert desk.report("settlements", "asset", "net", participant="A") == [("BLUE", "50"), ("PEN", "-10.50")]


def test_a_repo_in_lots_takes_the_new_lot(desk):
    header = "repo_id,start_date,end_date,borrower,lender,instrument,quantity,currency,amount,rate,unit"
    codes = ("BLUE", "RED")
    desk.run(
        until="2025-07-10",
        instruments="instrument,lot_size,reference_table,margin_group\nBLUE,1,true,4\nRED,10,true,4",
        lot_decisions=DECISIONS,
        prices="\n".join(
            ["date,instrument,price", *(f"2025-07-0{day},{code},0.20" for day in (7, 9) for code in codes)]
        ),
        repos="\n".join([header, *(f"{code},2025-07-09,2025-08-08,A,B,{code},1000,PEN,2000,5,lot" for code in codes)]),
    )
    assert desk.report("margin_calls", "repo_id", "call", date="2025-07-10") == [("BLUE", "0.00"), ("RED", "0.00")]
