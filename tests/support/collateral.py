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


DEFAULTS = "default_id,at,participant,beneficiary,currency,amount,product,contract"
FORWARDS = "forward_id,start_date,end_date,buyer,seller,instrument,quantity,currency,amount"
LOANS = "loan_id,start_date,end_date,borrower,lender,instrument,quantity,currency,amount,type,buyer"
EVENTS = "event_id,at,event,product,contract,end_date"
ACTIONS = "date,instrument,event,cash,retired"
_AUGUST = (12, 13, 14, 18, 19, 20, 21, 22, 25, 26, 27, 28, 29)
SWINGING = lines(
    "date,instrument,price,source", *(f"2025-08-{day},TP,{101 - n % 2},V" for n, day in enumerate(_AUGUST))
)
REGISTERED = """
    instrument,class,family,currency,maturity,market_maker,coupon,frequency,issue_date
    TP,debt,government,CRC,2029-09-03,true,8,2,2020-09-03
    TP2,debt,government,CRC,2029-01-01,true,,,
"""


def repo(ends="2025-09-30", starts="2025-09-01", borrower="A", quantity=1000000, amount=940000):
    return lines(REPOS, f"R1,{starts},{ends},{borrower},B,TP,{quantity},CRC,{amount},0")


def tp(**prices):
    """TP's session price on days of September, as in `tp(d1=90, d2=100)`."""
    return session(*(f"2025-09-{int(day[1:]):02d},TP,{price}" for day, price in prices.items()))


def asking(*rows):
    return lines(REQUESTS, *(f"{row},," for row in rows))


def calls(desk):
    return desk.report("collateral_calls", "date", "participant", "call", "status")
