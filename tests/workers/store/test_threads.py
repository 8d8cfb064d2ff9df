import threading

import polars as pl
import pytest

from workers.store.threads import side_by_side


@pytest.fixture(autouse=True)
def two_threads(monkeypatch):
    monkeypatch.setattr(pl, "thread_pool_size", lambda: 2)


def test_results_keep_their_order_when_a_later_piece_ends_first():
    second_is_done = threading.Event()

    def work(piece):
        if piece == 0:
            assert second_is_done.wait(30)
        second_is_done.set()
        return piece * 10

    assert list(side_by_side(work, range(5))) == [0, 10, 20, 30, 40]


def test_only_a_few_pieces_are_taken_ahead_of_the_result_in_hand():
    pieces = iter(range(100))
    assert next(side_by_side(str, pieces)) == "0"
    assert next(pieces) == 3


def test_a_piece_that_fails_fails_the_whole():
    with pytest.raises(ZeroDivisionError):
        list(side_by_side(lambda piece: 1 // piece, [2, 1, 0, 1]))
