"""What a reader assumed or left out. Nothing of that kind happens in silence."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collected: ContextVar[list[str] | None] = ContextVar("notes", default=None)


class InputWarning(UserWarning):
    """A file was read, but part of it was left out or a default was assumed."""


def note(text: str) -> None:
    """Tell the user `text`: as a warning, or in the list of `collecting_notes`."""
    notes = _collected.get()
    if notes is None:
        warnings.warn(text, InputWarning, stacklevel=3)
    elif text not in notes:
        notes.append(text)


@contextmanager
def collecting_notes() -> Iterator[list[str]]:
    """Yield a list that receives the notes of the block, in place of warnings."""
    notes: list[str] = []
    token = _collected.set(notes)
    try:
        yield notes
    finally:
        _collected.reset(token)


def counted(count: float, thing: str) -> str:
    """Return, say, ``1 link`` or ``1,200 links``."""
    return f"{round(count, 2):,.10g} {thing}{'' if count == 1 else 's'}"


def quoted(value: object) -> str:
    """Return a value from a file in quotes, cut short enough for a message."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(values: list[str], most: int = 5, *, whole: bool = False) -> str:
    """Return the first few of `values`, each in quotes. The names of files need to be `whole`."""
    shown = map(repr if whole else quoted, values[:most])
    return ", ".join(shown) + (", ..." if len(values) > most else "")
