"""A small Costa Rican market whose figures can be worked out by hand.

TP and TP2 are public debt with a market maker, so they bear no haircut; graded A with 2 to 5 years left, their
guarantee is 4% + 2%. With a price on one day only, no volatility step applies.
"""

CR = 'market = "CR"'
INSTRUMENTS = """
    instrument,class,family,currency,margin_group,maturity,market_maker
    TP,debt,government,CRC,1,2029-01-01,true
    TP2,debt,government,CRC,1,2029-01-01,true
    CORP,debt,corporate,CRC,3,2029-01-01,
    FOREIGN,debt,corporate,CRC,6,2029-01-01,true
"""
RATINGS = "date,instrument,agency,rating\n2025-06-02,TP,fitch,AAA\n2025-06-02,TP2,fitch,AAA\n"
REPOS = "repo_id,start_date,end_date,borrower,lender,instrument,quantity,currency,amount,rate"
REQUESTS = "request_id,at,participant,action,product,contract,asset,amount,new_asset,new_amount"


def lines(*rows):
    return "\n".join(rows) + "\n"


def session(*rows):
    """Session prices, which leave the vector, and so the volatility step, out of it."""
    return lines("date,instrument,price", *rows)


def margin_funding(*rows):
    return lines("at,participant,asset,amount,service", *(f"{row},margin" for row in rows))


def market(desk, until, **files):
    given = {"toml": CR, "instruments": INSTRUMENTS, "ratings": RATINGS} | files
    return desk.run(start="2025-09-01", until=until, **given)


def balances(desk, account):
    return desk.report("balances", "participant", "holder", "asset", "balance", book="margin", account=account)
