"""`cuadre webhooks`."""

from typing import Annotated

import typer

from api.cli import DONE, UNFINISHED, app, options
from contracts.wording import plural

webhooks = typer.Typer(help="Register the addresses that get participants' notices.", no_args_is_help=True)
app.add_typer(webhooks, name="webhooks")


@webhooks.command()
def add(
    url: Annotated[str, typer.Argument(help="https, or http on loopback.")],
    participant: Annotated[str, typer.Option(help="Whose notices go there.")],
    home: options.Home = None,
) -> None:
    """Register an address, and print the secret that signs its messages. It is not shown again."""
    from api.cli.batch import local_user
    from api.shared.webhooks import register

    print(register(options.open_home(home), local_user(), participant, url).secret)


@webhooks.command("list")
def list_webhooks(home: options.Home = None) -> None:
    """List the addresses, with the last failure of each that is behind."""
    import polars as pl

    from api.cli.terminal import show_table, tell
    from api.shared.webhooks import listed

    if registered := listed(options.open_home(home)):
        show_table(pl.DataFrame(registered, infer_schema_length=None))
    else:
        tell("No address is registered.")


@webhooks.command()
def remove(
    number: Annotated[int, typer.Argument(min=1, max=2**31 - 1, help="Its id in the list.")], home: options.Home = None
) -> None:
    """Stop sending to an address."""
    from api.cli.batch import local_user
    from api.cli.terminal import tell
    from api.shared import webhooks as registry

    registry.remove(options.open_home(home), local_user(), number)
    tell(f"Webhook {number} is removed.")


@webhooks.command()
def send(home: options.Home = None) -> None:
    """Send what is due, after `cuadre run`. Live mode does so by itself. Exits 3 if an address is behind."""
    from api.cli.terminal import show_lines
    from api.shared.webhooks import listed, send_due

    database, delivered = options.open_home(home), 0
    while sent := send_due(database):
        delivered += sent
    behind = [("Behind", f"{each['url']}: {each['error']}") for each in listed(database) if each["error"]]
    show_lines([("Delivered", plural(delivered, "notice")), *behind])
    raise typer.Exit(UNFINISHED if behind else DONE)
