"""The database, its migrations, the journal, segments and the ledger."""
