"""cuadre for programs: run files, open books, and read a report as a polars data frame.

import cuadre

books = cuadre.run("examples/day")
books.report("obligations", participant="SAB04")
"""

from contracts.errors import Unavailable, UsageError
from cuadre.books import Books, Run, open, run
from workers.audit.verify import Difference, Verified

__all__ = ["Books", "Difference", "Run", "Unavailable", "UsageError", "Verified", "open", "run"]
