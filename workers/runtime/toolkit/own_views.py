"""Reports of which a participant sees more than anybody else does, such as its bids while they are sealed."""

from collections.abc import Callable

from contracts.reports import Report, Rows
from workers.runtime.toolkit.context import Context

OwnView = Callable[[Context, str], Rows]
OWN_VIEWS: dict[str, OwnView] = {}


def own_view(report: Report) -> Callable[[OwnView], OwnView]:
    """Work the report out for the participant that reads it. Its rows are still filtered as the report declares."""

    def register(function: OwnView) -> OwnView:
        OWN_VIEWS[report.name] = function
        return function

    return register
