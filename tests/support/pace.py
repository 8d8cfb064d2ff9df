"""Hooks that keep a run of the tests short: which tests it takes, and how its processes are set up."""

import gc
import os

import polars as pl
import pytest

from workers.runtime.engine.allocators import tuned


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="run the tests that are marked slow too, as CI does")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--slow"):
        for item in items:
            if item.get_closest_marker("slow"):
                item.add_marker(pytest.mark.skip(reason="it is slow; give --slow"))


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """Each of xdist's processes has one core, on which polars' other threads would only spin."""
    os.environ.update(tuned(os.environ), POLARS_MAX_THREADS="1")


def pytest_collection_finish():
    pl.thread_pool_size()  # polars reads the variable now
    os.environ.pop("POLARS_MAX_THREADS", None)  # so that the real processes which tests start have all their threads
    gc.freeze()
    gc.set_threshold(20_000)  # as in a worker
