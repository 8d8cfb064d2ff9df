"""`cuadre keys`."""

from typing import Annotated, Literal

import typer

from api.cli import app, options

keys = typer.Typer(help="Make, list and revoke the keys of HTTP, the console and the feeds.", no_args_is_help=True)
app.add_typer(keys, name="keys")


@keys.command()
def add(
    name: Annotated[str, typer.Argument(help="Whose it is; the record of actions shows this name.")],
    role: Annotated[Literal["operator", "supervisor", "issuer", "feed", "participant"], typer.Option()],
    participant: Annotated[str | None, typer.Option(help="For a participant: its code.")] = None,
    kind: Annotated[list[str] | None, typer.Option(help="For a feed: a kind that it may send; repeatable.")] = None,
    home: options.Home = None,
) -> None:
    """Print a new key. It is stored hashed, and cannot be shown again."""
    from api.cli.batch import local_user
    from workers.runtime.engine.home import open_books
    from workers.runtime.engine.keys import add_key

    print(add_key(open_books(home), name, role, local_user(), participant, tuple(kind or ())))


@keys.command("list")
def list_keys(home: options.Home = None) -> None:
    """List the keys' names and roles."""
    import polars as pl
    from sqlmodel import select

    from api.cli.terminal import show_table
    from workers.runtime.engine.home import open_books
    from workers.store.tables import Key

    shown = ("name", "role", "participant", "kinds", "revoked")
    with open_books(home).read() as session:
        rows = [
            [str(getattr(key, name) or "") for name in shown] for key in session.exec(select(Key).order_by(Key.name))
        ]
    show_table(pl.DataFrame(rows, schema=shown, orient="row"))


@keys.command()
def revoke(name: str, home: options.Home = None) -> None:
    """Revoke a key, with effect from its next request."""
    from api.cli.batch import local_user
    from api.cli.terminal import tell
    from workers.runtime.engine.home import open_books
    from workers.runtime.engine.keys import revoke_key

    revoke_key(open_books(home), name, local_user())
    tell(f"The key {name} is revoked.")
