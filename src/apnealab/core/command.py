"""Running a command so that a user's mistake ends in one message and no traceback."""

import io
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import typer

from apnealab.core import garbage
from apnealab.errors import ApnealabError, is_full_disk

garbage.collect_rarely()  # only programs import this module, and they do so before their slow imports


def group(*commands: Callable[..., None], summary: str | None = None) -> typer.Typer:
    """Return an app that has these functions as its commands."""
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, no_args_is_help=True, help=summary)
    for command in commands:
        app.command()(command)
    return app


def run(command: Callable[..., None]) -> None:
    """Run a function as the script's one command."""
    run_app(group(command))


def run_app(app: typer.Typer) -> None:
    """Run an app as the program."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a user's text need not fit the terminal's encoding
    with ending_in_a_message():
        app()


@contextmanager
def ending_in_a_message() -> Iterator[None]:
    """Exit with one message if the user's files, settings or disk are at fault."""
    try:
        yield
    except ApnealabError as error:
        sys.exit(f"error: {error}")
    except OSError as error:
        message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
        if is_full_disk(error):
            message += ". Make room, and run this again."
        sys.exit(f"error: {message}")
