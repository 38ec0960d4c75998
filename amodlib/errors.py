"""The errors that a user can mend. Their messages are written to be shown as they are."""

from collections.abc import Iterable
from difflib import get_close_matches


class AmodError(Exception):
    """Base of the errors that the command line reports without a traceback."""

    exit_status = 1


class InputError(AmodError, ValueError):
    """A file, table or parameter is wrong."""

    exit_status = 2


class InfeasibleError(AmodError):
    """No routing fits the road capacities."""

    exit_status = 3


def suggestion(name: str, valid: Iterable[str]) -> str:
    """Return `` Did you mean 'x'?`` for the valid name nearest to `name`, or nothing."""
    close = get_close_matches(name, list(valid), n=1, cutoff=0.5)
    return f" Did you mean {close[0]!r}?" if close else ""


def printable(text: str) -> str:
    """Spell out control codes, so that a name from a user's file cannot steer the display."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
