"""The `cuadre` command. Commands import the engine only when they run, so that help and start-up stay quick."""

import atexit
import gc
import io
import os
import signal
import sys
from collections.abc import Callable
from itertools import takewhile
from types import FrameType
from typing import Annotated, Literal, TypeVar

import typer

from api import language
from api.cli.help import name_values
from api.cli.options import leave_homes_whole
from contracts.discovery import import_modules
from contracts.errors import Unavailable, UsageError
from workers.runtime.engine.allocators import tuned

DONE, REJECTED, WRONG_USAGE, UNFINISHED, INTERRUPTED = 0, 1, 2, 3, 130
Command = TypeVar("Command", bound=Callable[..., None])

app = typer.Typer(
    help="An open post-trade engine: who owes what, moving it, and coping when a member cannot pay.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
)


def exit_status(is_unfinished: bool, has_rejections: bool) -> int:
    if is_unfinished:
        return UNFINISHED
    return REJECTED if has_rejections else DONE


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
    asked: Annotated[
        Literal["en", "es"] | None,
        typer.Option("--language", envvar="CUADRE_LANGUAGE", help="Of what is shown. It may follow the command too."),
    ] = None,
) -> None:
    language.choice().asked = asked


def _language_first(arguments: list[str]) -> list[str]:
    """Move --language ahead of the command, where the options of every command stand."""
    for place, argument in enumerate(takewhile(lambda each: each != "--", arguments)):
        if argument.partition("=")[0] == "--language":
            end = place + 1 if "=" in argument else place + 2
            return [*arguments[place:end], *arguments[:place], *arguments[end:]]
    return arguments


def _terminated(number: int, frame: FrameType | None) -> None:
    raise KeyboardInterrupt


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    signal.signal(signal.SIGTERM, _terminated)
    os.environ.update(tuned(os.environ))
    gc.set_threshold(100_000)  # imports make many objects and no garbage
    atexit.register(gc.freeze)  # and the last collection would only delay the exit
    import_modules("api.cli.commands")
    command = typer.main.get_command(app)
    name_values(command)
    try:
        command(_language_first(sys.argv[1:]), prog_name="cuadre")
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
    finally:
        leave_homes_whole()


def _fail(message: str, status: int) -> None:
    print(f"cuadre: {language.say(message)}", file=sys.stderr)
    sys.exit(status)
