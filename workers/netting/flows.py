"""The one flow that two services of this worker set going: the lot list changes how trades are netted."""

from contracts.kinds.bonds import AMORTISATIONS
from contracts.kinds.cavali import EARLY_SETTLEMENTS, MANDATE_CONFIRMATIONS, SETTLEMENT_MANDATES, SHARE_ALLOCATIONS
from contracts.kinds.reference import INSTRUMENTS
from contracts.kinds.trading import TRADES
from workers.runtime.toolkit.flows import CONFIGURATION, Flow

# They change who settles a trade, or when.
INSTRUCTIONS = (SETTLEMENT_MANDATES, MANDATE_CONFIRMATIONS, SHARE_ALLOCATIONS, EARLY_SETTLEMENTS)
NETTING = Flow(
    "netting",
    "securities",
    "Netting of new trades",
    on_arrival=(TRADES, INSTRUMENTS, AMORTISATIONS, CONFIGURATION, *INSTRUCTIONS),
    rank=10,
)
