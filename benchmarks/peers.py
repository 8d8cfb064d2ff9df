"""The peers: what a database does to store the same trades, refuse duplicates and net them.

Run as `python -m benchmarks.peers duckdb|postgresql TRADES TARGET OUT`. OUT gets participant, asset and net.
"""

import sys
from pathlib import Path

_COLUMNS = """trade_id VARCHAR, trade_date DATE, "time" TIME, instrument VARCHAR, buyer VARCHAR, seller VARCHAR,
    quantity BIGINT, price DECIMAL(18, 6), currency VARCHAR"""
_NETS_IN_TWO_SCANS = """
    WITH legs AS (
        SELECT buyer AS participant, instrument, currency, quantity AS shares, -round(quantity * price, 2) AS cash
        FROM trades
        UNION ALL SELECT seller, instrument, currency, -quantity, round(quantity * price, 2) FROM trades
    ), sums AS (
        SELECT participant, instrument, currency, sum(shares) AS shares, sum(cash) AS cash FROM legs GROUP BY ALL
    )
    SELECT participant, instrument AS asset, sum(shares) AS net FROM sums GROUP BY ALL HAVING net <> 0
    UNION ALL SELECT participant, currency, sum(cash) AS net FROM sums GROUP BY ALL HAVING net <> 0"""
_NETS = """
    SELECT participant, asset, sum(amount) AS net FROM (
        SELECT buyer AS participant, instrument AS asset, sum(quantity) AS amount FROM trades GROUP BY 1, 2
        UNION ALL SELECT seller, instrument, -sum(quantity) FROM trades GROUP BY 1, 2
        UNION ALL SELECT buyer, currency, -sum(round(quantity * price, 2)) FROM trades GROUP BY 1, 2
        UNION ALL SELECT seller, currency, sum(round(quantity * price, 2)) FROM trades GROUP BY 1, 2
    ) AS legs GROUP BY 1, 2 HAVING sum(amount) <> 0"""


def with_duckdb(trades: str, database: str, out: str) -> None:
    """DuckDB at its best: it reads ids as integers, and counts them to find duplicates instead of keeping a key."""
    import duckdb

    with duckdb.connect(database) as connection:
        connection.execute(f"CREATE TABLE trades AS FROM read_csv('{trades}', types={{'price': 'DECIMAL(18, 6)'}})")
        assert connection.execute("SELECT count(*) = count(DISTINCT trade_id) FROM trades").fetchall() == [(True,)]
        connection.execute(f"COPY ({_NETS_IN_TWO_SCANS}) TO '{out}' (HEADER)")


def with_postgresql(trades: str, url: str, out: str) -> None:
    import psycopg

    with psycopg.connect(url) as connection, connection.cursor() as cursor:
        cursor.execute(f"CREATE TABLE trades ({_COLUMNS}, PRIMARY KEY (trade_date, trade_id))")
        with cursor.copy("COPY trades FROM STDIN (FORMAT csv, HEADER)") as copy, Path(trades).open("rb") as file:
            while piece := file.read(2**20):
                copy.write(piece)
        with cursor.copy(f"COPY ({_NETS}) TO STDOUT (FORMAT csv, HEADER)") as copy:
            Path(out).write_bytes(b"".join(copy))


if __name__ == "__main__":
    {"duckdb": with_duckdb, "postgresql": with_postgresql}[sys.argv[1]](*sys.argv[2:])
