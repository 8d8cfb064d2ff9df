"""The peers: what a database does to store the same trades, refuse duplicates and net them.

Run as `python -m benchmarks.peers duckdb|postgresql TRADES TARGET OUT`. OUT gets participant, asset and net.
"""

import sys
from pathlib import Path

_COLUMNS = """trade_id VARCHAR, trade_date DATE, "time" TIME, instrument VARCHAR, buyer VARCHAR, seller VARCHAR,
    quantity BIGINT, price DECIMAL(18, 6), currency VARCHAR"""
_NETS = """
    SELECT participant, asset, sum(amount) AS net FROM (
        SELECT buyer AS participant, instrument AS asset, sum(quantity) AS amount FROM trades GROUP BY 1, 2
        UNION ALL SELECT seller, instrument, -sum(quantity) FROM trades GROUP BY 1, 2
        UNION ALL SELECT buyer, currency, -sum(round(quantity * price, 2)) FROM trades GROUP BY 1, 2
        UNION ALL SELECT seller, currency, sum(round(quantity * price, 2)) FROM trades GROUP BY 1, 2
    ) AS legs GROUP BY 1, 2 HAVING sum(amount) <> 0"""


def with_duckdb(trades: str, database: str, out: str) -> None:
    """The check for duplicates is a GROUP BY, which is DuckDB's fast way; a primary key takes it longer."""
    import duckdb

    with duckdb.connect(database) as connection:
        connection.execute(f"CREATE TABLE trades ({_COLUMNS}); COPY trades FROM '{trades}' (HEADER)")
        twice = connection.execute("SELECT 1 FROM trades GROUP BY trade_date, trade_id HAVING count(*) > 1")
        assert not twice.fetchall()
        connection.execute(f"COPY ({_NETS}) TO '{out}' (HEADER)")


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
