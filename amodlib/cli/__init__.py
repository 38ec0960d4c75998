"""The ``amod`` command. Each command imports what it needs when it runs, so start-up is quick."""

import io
import signal
import sys
from types import FrameType
from typing import Annotated, NoReturn

import typer

from amodlib import __version__
from amodlib.cli import book, record, replay, solve, sweep
from amodlib.errors import AmodError, InputError, printable

__all__ = ["app", "main"]

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (book.build, book.run, book.notebooks, book.pdf, book.slides):
    app.command(cls=book.PairsCommand)(_command)
app.command(context_settings={"allow_extra_args": True})(solve.solve)
app.command(context_settings={"allow_extra_args": True})(replay.replay)
app.command()(solve.example)
app.command()(sweep.sweep)
app.command()(record.record)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"amodlib {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Build the book on BCMP networks for mobility-on-demand, or run its study on any city.

    Exit status: 0 done, 2 bad input, 3 no routing fits the capacities, 1 any other failure.
    """


def main() -> None:
    """Run the command line, and report what a user can mend in plain lines, not a traceback."""
    signal.signal(signal.SIGTERM, _terminate)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console's code page may lack a name's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="amod")
    except SystemExit as stop:
        if stop.code == 128 + signal.SIGINT:  # Typer's answer to Ctrl-C
            print("Interrupted.", file=sys.stderr)
        raise
    except AmodError as error:
        _fail(str(error), error.exit_status)
    except OSError as error:
        about_file = error.filename is not None and error.strerror
        if about_file:
            _fail(f"{error.filename}: {error.strerror}.", InputError.exit_status)
        _fail(str(error), AmodError.exit_status)
    except MemoryError:
        _fail("Out of memory. Try a smaller problem.", AmodError.exit_status)
    except Exception as error:
        # The queueing package stands alone, so its error does not derive from ours.
        if isinstance(error, getattr(sys.modules.get("amodlib.queueing"), "ModelError", ())):
            _fail(str(error), InputError.exit_status)
        raise


def _terminate(number: int, frame: FrameType | None) -> NoReturn:
    """Unwind, so that kernels are stopped and half-written output is removed."""
    raise SystemExit(128 + number)


def _fail(message: str, status: int) -> NoReturn:
    shown = "\n".join(map(printable, message.split("\n")))
    print(f"Error: {shown}", file=sys.stderr)
    raise SystemExit(status)
