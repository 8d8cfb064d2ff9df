"""An award is paid from another participant's funding only with that participant's consent."""

from datetime import datetime

import pytest

from contracts.configuration import Configuration
from tests.support.stories import files

AUCTION = files(instruments="BOND,debt,6,2060-02-12", auctions="A1,2025-03-10,2025-03-11,issue,BOND,1000000,100")


@pytest.fixture(autouse=True)
def during_the_auction(monkeypatch):
    """The server dates a participant's rows."""
    monkeypatch.setattr(Configuration, "present", lambda config: datetime(2025, 3, 10, 10, 45))


def outcomes(desk, funded, **more):
    """A bids with its own key and names B, which bids for itself too."""
    desk.run(until="2025-03-10T09:30", **AUCTION)
    for bidder, through in (("A", "B"), ("B", "")):
        sender = {"actor": bidder, "sender": bidder}
        desk.run(until="2025-03-10T10:00", options=sender, **files(bids=f"A1,1,{bidder},100,6,{through}"))
    desk.run(until="2025-03-11", **files(funding=f"2025-03-11T09:00,B,PEN,{funded},auction", **more))
    return dict(desk.report("award_settlements", "bidder", "status"))


@pytest.mark.parametrize("funded", [110000, 220000])
def test_a_bidder_cannot_spend_the_funding_of_one_that_has_not_accepted(desk, funded):
    assert outcomes(desk, funded) == {"A": "annulled", "B": "settled"}
    assert desk.report("auction_bars", "bidder") == [("A",)]


@pytest.mark.parametrize(("funded", "status"), [(110000, "annulled"), (220000, "settled")])
def test_one_that_has_accepted_pays_for_its_own_award_first(desk, funded, status):
    assert outcomes(desk, funded, settlement_acceptances="2025-03-10T16:00,B,A") == {"A": status, "B": "settled"}
