"""Small inputs that many tests share. A trade of 12 March 2025 settles on Friday the 14th."""

TRADE_HEADER = "trade_id,trade_date,time,instrument,buyer,seller,quantity,price"
DUE = "2025-03-14"


def trades(*rows, header=TRADE_HEADER):
    return "\n".join([header, *rows]) + "\n"


def trade(id, buyer="A", seller="B", quantity=100, price="10.00", instrument="X", day="2025-03-12", time="10:00:00"):
    return f"{id},{day},{time},{instrument},{buyer},{seller},{quantity},{price}"


def funding(*rows, at=f"{DUE}T11:00"):
    """Each row is `participant,asset,amount`."""
    return "\n".join(["at,participant,asset,amount", *(f"{at},{row}" for row in rows)]) + "\n"


def nets(books, report="obligations"):
    return {(who, asset): net for who, asset, net in books.report(report, "participant", "asset", "net")}
