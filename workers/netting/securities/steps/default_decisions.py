"""What an operator's resolution, or a correction of the trade, does to a default under CAVALI's procedure."""

import polars as pl

from contracts.lifecycles import DEFAULT, NotAllowed
from workers.netting.securities.steps.default_book import Default, keep, parties
from workers.netting.securities.steps.defaults import end_default
from workers.netting.securities.steps.execution_account import set_shares, settle_up, shares_of
from workers.netting.securities.steps.executions import BY_RESOLUTION, execute_the_rest
from workers.netting.securities.steps.failed import Row
from workers.runtime.toolkit.context import Context

_BY_RESOLUTION = pl.col("execution_id") == BY_RESOLUTION


def reopen(books: Context, default: Default) -> None:
    """Undo the resolution that a correction replaces."""
    set_shares(books, default, shares_of(books, default).filter(~_BY_RESOLUTION))
    default["rest_annulled_at"] = None
    settle_up(books, default)


def execute(books: Context, default: Default, trade: Row, decision: Row, earlier: pl.DataFrame) -> None:
    """`earlier` has its shares from before any correction, since an execution keeps the time of its first report."""
    DEFAULT.after(default["status"], "execute")
    failing = decision["participant"] or default["defaulter"]
    if failing not in (trade["buyer"], trade["seller"]):
        raise NotAllowed(f"{failing} is no party to it")
    if failing != default["defaulter"] and default["executed"]:
        raise NotAllowed(f"part of it has been executed against {default['defaulter']}")
    default |= parties("buy" if failing == trade["buyer"] else "sell", trade)
    execute_the_rest(books, default, decision["price"], next(iter(earlier.filter(_BY_RESOLUTION)["at"]), books.now))


def annul_the_rest(books: Context, default: Default) -> None:
    """Of a trade that has been executed in part. The account is made up for that part."""
    default["rest_annulled_at"] = books.now
    settle_up(books, default)


def follow_corrected_trade(books: Context, default: Default, trade: Row) -> None:
    """The side that failed is the same side, and its executions stand."""
    default |= parties(default["side"], trade) | {
        name: trade[name] for name in ("instrument", "quantity", "currency", "amount")
    }
    shares = shares_of(books, default)
    resolved = shares.filter(_BY_RESOLUTION)
    if resolved.height:
        execute_the_rest(books, default, resolved["price"].item(), resolved["at"].item())
    elif shares.height:
        settle_up(books, default)
    else:
        keep(books, default)


def follow_cancelled_trade(books: Context, default: Default) -> None:
    """Its executions should never have been."""
    set_shares(books, default, shares_of(books, default).clear())
    reopen(books, default)
    end_default(books, default, "annul")
