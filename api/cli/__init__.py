"""The `cuadre` command. Commands import the engine only when they run, so that help and start-up stay quick."""

import atexit
import gc
import io
import os
import signal
import sys
from collections.abc import Callable
from types import FrameType
from typing import Annotated, TypeVar

import typer

from contracts.discovery import import_modules
from contracts.errors import Unavailable, UsageError

DONE, REJECTED, WRONG_USAGE, UNFINISHED, INTERRUPTED = 0, 1, 2, 3, 130
Command = TypeVar("Command", bound=Callable[..., None])

app = typer.Typer(
    help="An open post-trade engine: who owes what, moving it, and coping when a member cannot pay.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"cuadre {version('cuadre')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the release.")
    ] = False,
) -> None:
    pass


def _terminated(number: int, frame: FrameType | None) -> None:
    raise KeyboardInterrupt


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    signal.signal(signal.SIGTERM, _terminated)
    gc.set_threshold(100_000)  # imports make many objects and no garbage
    atexit.register(gc.freeze)  # and the last collection would only delay the exit
    import_modules("api.cli.commands")
    try:
        app()
    except UsageError as error:
        _fail(str(error), WRONG_USAGE)
    except Unavailable as error:
        _fail(str(error), UNFINISHED)
    except BrokenPipeError:
        os._exit(DONE)
    except OSError as error:
        _fail(f"{error.filename or 'a file'} cannot be written or read: {error.strerror or error}", UNFINISHED)
    except Exception as error:
        from workers.runtime.engine.driver import OUTAGES, cause_of

        if not isinstance(error, OUTAGES):
            raise
        _fail(str(Unavailable.because(cause_of(error))), UNFINISHED)


def _fail(message: str, status: int) -> None:
    print(f"cuadre: {message}", file=sys.stderr)
    sys.exit(status)
