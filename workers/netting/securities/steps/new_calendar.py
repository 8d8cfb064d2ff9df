"""Moves the deadlines of defaults and suspensions when a holiday is declared, or is withdrawn."""

import polars as pl

from contracts.accounts import SECURITIES
from contracts.kinds.cavali import DEFAULT_EXTENSIONS
from contracts.reports.cavali import TRADE_DEFAULTS
from workers.netting.securities.steps.default_book import has_defaults
from workers.netting.securities.steps.defaults import end_of_extension, extend_until
from workers.netting.securities.steps.execution_account import read_dues_of, settle_up
from workers.netting.securities.steps.suspensions import follow_calendar
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import CONFIGURATION, Flow
from workers.runtime.toolkit.registry import step

NEW_CALENDAR = Flow("default_deadlines", SECURITIES, "Deadlines after a new holiday", on_arrival=(CONFIGURATION,))


@step(NEW_CALENDAR, wanted=has_defaults)
def move_deadlines(books: Context) -> None:
    defaults, extensions = books.stored(TRADE_DEFAULTS), books.rows(DEFAULT_EXTENSIONS)
    for default in defaults.filter(status="extended").to_dicts():
        is_its_own = pl.col("trade_date").fill_null(default["trade_date"]) == default["trade_date"]
        given = extensions.filter(is_its_own, pl.col("at") >= default["settlement_date"], trade_id=default["trade_id"])
        granted = given.filter(pl.col("effective") >= default["consented_at"]).sort("at").head(1).to_dicts()
        if granted and (until := end_of_extension(books, granted[0])) != default["extended_until"]:
            extend_until(books, default, until, default["ground"])
    owing = defaults.filter(pl.col("pay_by") >= books.now, status="difference_due").to_dicts()
    read_dues_of(books, owing)
    for default in owing:
        settle_up(books, default)
    follow_calendar(books)
