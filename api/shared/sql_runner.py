"""Runs one query for `api.shared.sql`, as a script. It prints why the query failed, or nothing if memory ran out."""

import json
import math
import os
import resource
import signal
import sys
from typing import Any

import duckdb

_MIB = 2**20
_OWN_MIB = 384  # what Python and DuckDB take before any query
_MOST_ROWS = 5_000_000
_KEPT_TYPES = ("boolean", "tinyint", "smallint", "integer", "bigint", "float", "double", "decimal", "date", "timestamp")


def _locked(job: dict[str, Any]) -> duckdb.DuckDBPyConnection:
    settings: dict[str, Any] = {
        "memory_limit": f"{job['memory_mib']}MiB",
        "threads": min(os.cpu_count() or 1, 4),
        "temp_directory": "",
        "autoinstall_known_extensions": False,
        "autoload_known_extensions": False,
        "allow_community_extensions": False,
        "python_enable_replacements": False,
    }
    connection = duckdb.connect(config=settings)
    for name, path in job["tables"].items():
        connection.read_parquet(path).create_view(name)
    connection.execute("SET enable_progress_bar = false")
    connection.execute("SET allowed_paths = ?", [[*job["tables"].values(), job["answer"]]])
    connection.execute("SET enable_external_access = false")
    connection.execute("SET lock_configuration = true")
    return connection


def _exact(number: int, name: str, type_id: str) -> str:
    """Parquet would turn a sum of whole numbers into a float, and has no place for some of DuckDB's types."""
    cast = ""
    if type_id not in _KEPT_TYPES:
        cast = "::DECIMAL(38, 0)" if type_id.endswith("int") else "::VARCHAR"
    quoted = name.replace('"', '""')
    return f'#{number}{cast} AS "{quoted}"'


def run(job: dict[str, Any]) -> str | None:
    connection = _locked(job)
    statements = connection.extract_statements(job["statement"])
    if len(statements) != 1 or statements[0].type != duckdb.StatementType.SELECT:
        return "give one query that only reads"
    found = connection.sql(statements[0].query)
    columns = zip(found.columns, found.types, strict=True)
    exact = found.project(", ".join(_exact(number, name, each.id) for number, (name, each) in enumerate(columns, 1)))
    exact.limit(_MOST_ROWS + 1).write_parquet(job["answer"], compression="uncompressed", use_tmp_file=False)
    if connection.read_parquet(job["answer"]).count("*").fetchall() > [(_MOST_ROWS,)]:
        return f"the answer has more than {_MOST_ROWS:,} rows; narrow it, or use `cuadre report`"
    return None


if __name__ == "__main__":
    asked = json.load(sys.stdin)
    signal.alarm(math.ceil(asked["seconds"]) + 1)  # should the parent have died
    # DuckDB's own limit does not count everything, such as one huge string.
    for limit, mib in ((resource.RLIMIT_DATA, _OWN_MIB), (resource.RLIMIT_FSIZE, 0)):
        resource.setrlimit(limit, ((asked["memory_mib"] + mib) * _MIB,) * 2)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    try:
        refusal = run(asked)
    except (duckdb.OutOfMemoryException, MemoryError):
        refusal = ""
    except duckdb.Error as error:
        refusal = "" if "File too large" in str(error) else str(error)
    print(refusal or "")
    sys.exit(0 if refusal is None else 1)
