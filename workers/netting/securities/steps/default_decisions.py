"""What an operator's resolution, or a correction of the trade, does to a default under CAVALI's procedure."""

from collections.abc import Sequence

from contracts.lifecycles import DEFAULT, NotAllowed
from workers.netting.securities.steps.default_book import Default, keep, parties, review_at, tell, undecided_state
from workers.netting.securities.steps.defaults import end_default
from workers.netting.securities.steps.execution_account import set_shares, settle_up, shares_of
from workers.netting.securities.steps.executions import BY_RESOLUTION, execute_the_rest
from workers.netting.securities.steps.failed import Row
from workers.runtime.toolkit.context import Context


def _by_resolution(shares: Sequence[Row]) -> Row | None:
    return next((share for share in shares if share["execution_id"] == BY_RESOLUTION), None)


def reopen(books: Context, default: Default) -> None:
    """Undo the resolution that a correction replaces."""
    set_shares(books, default, [each for each in shares_of(books, default) if each["execution_id"] != BY_RESOLUTION])
    default["rest_annulled_at"] = None
    settle_up(books, default)


def execute(books: Context, default: Default, trade: Row, decision: Row, earlier: Sequence[Row]) -> None:
    """`earlier` has its shares from before any correction, since an execution keeps the time of its first report."""
    DEFAULT.after(default["status"], "execute")
    failing = decision["participant"] or default["defaulter"]
    if failing not in (trade["buyer"], trade["seller"]):
        raise NotAllowed(f"{failing} is no party to it")
    if failing != default["defaulter"] and default["executed"]:
        raise NotAllowed(f"part of it has been executed against {default['defaulter']}")
    default |= parties("buy" if failing == trade["buyer"] else "sell", trade)
    first = _by_resolution(earlier)
    execute_the_rest(books, default, decision["price"], first["at"] if first else books.now)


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
    if resolved := _by_resolution(shares):
        execute_the_rest(books, default, resolved["price"], resolved["at"])
    elif shares:
        settle_up(books, default)
    else:
        keep(books, default)


def follow_cancelled_trade(books: Context, default: Default) -> None:
    """Its executions should never have been."""
    set_shares(books, default, [])
    reopen(books, default)
    end_default(books, default, "annul")


def reinstate(books: Context, default: Default) -> None:
    """The cancellation that ended it has been taken back."""
    default["status"] = undecided_state(books, default)
    keep(books, default)
    review_at(books, default["extended_until"] or default["choose_by"])
    tell(
        books, default, "default", f"Trade {default['trade_id']} is no longer cancelled, so its default is open again."
    )
