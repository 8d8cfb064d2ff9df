"""Books with entries get one run that derives the balances of the bounded ledger (`runtime/steps/upgrade.py`)."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.execute(
        sa.text(
            "INSERT INTO run (flow, subject, trigger, since, status, missed) "
            "SELECT 'upgrade', '', 'arrival', 0, 'scheduled', false "
            "WHERE EXISTS (SELECT 1 FROM segment WHERE shelf = 'ledger')"
        )
    )
