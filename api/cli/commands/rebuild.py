"""`cuadre rebuild`."""

from api.cli import app, options


@app.command()
def rebuild(home: options.Home = None) -> None:
    """Write the SQL tables of dues, payments and messages again from the journal."""
    from api.cli.terminal import show_lines
    from workers.audit.tables import rebuild_tables

    counts = rebuild_tables(options.open_home(home))
    show_lines([("Rebuilt", f"{count:,} rows of {table}") for table, count in counts.items()])
