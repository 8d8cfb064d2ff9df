"""Runs a step's pieces of columnar work side by side; polars and numpy let go of the interpreter's lock."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, islice
from typing import TypeVar

import polars as pl

Item = TypeVar("Item")
Result = TypeVar("Result")
_MOST_THREADS = 4  # each holds a piece in memory


def side_by_side(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Results in order, with a few under way; memory stays bounded however many items there are."""
    threads = min(pl.thread_pool_size(), _MOST_THREADS)
    rest = iter(items)
    first_two = deque(islice(rest, 2) if threads > 1 else ())
    is_worth_threads = len(first_two) == 2
    items = chain((first_two.popleft() for _ in range(len(first_two))), rest)  # so that it holds on to neither
    if not is_worth_threads:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(threads) as pool:
        ahead: deque[Future[Result]] = deque()
        for item in items:
            ahead.append(pool.submit(work, item))
            if len(ahead) > threads:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()
