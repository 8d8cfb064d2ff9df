"""The one flow that two services of this worker set going: the lot list changes how trades are netted."""

from contracts.kinds.bonds import AMORTISATIONS
from contracts.kinds.reference import INSTRUMENTS
from contracts.kinds.trading import TRADES
from workers.runtime.toolkit.flows import CONFIGURATION, Flow

NETTING = Flow(
    "netting",
    "securities",
    "Netting of new trades",
    on_arrival=(TRADES, INSTRUMENTS, AMORTISATIONS, CONFIGURATION),
    rank=10,
)
