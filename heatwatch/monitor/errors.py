"""Errors that the user can mend, and help with wording them."""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager


class InputError(Exception):
    """A bad configuration or input. The message names the place and the cause. Exit status 2."""


class ServiceError(Exception):
    """Something around the program is in the way, such as a busy port or a damaged store. Exit status 1."""


@contextmanager
def about(place: str) -> Iterator[None]:
    """A bad value within becomes an `InputError` that begins with its place, such as an option or a line."""
    try:
        yield
    except (ValueError, InputError) as error:
        raise InputError(f"{place}: {error}") from None


def nearest(name: object, valid: Iterable[str]) -> str:
    """'Did you mean ...?' if a valid name is close, else the valid names."""
    names = {known.lower(): known for known in valid}
    close = difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0.55)
    if close:
        return f"Did you mean '{names[close[0]]}'?"
    return f"The choices are: {listed([excerpt(known) for known in names.values()], 25)}." if names else ""


def listed(names: Sequence[str], most: int) -> str:
    return ", ".join(names if len(names) <= most else [*names[:most], "..."])


def excerpt(value: object, length: int = 60) -> str:
    """Foreign text, made short and printable."""
    text = str(value)
    shown = "".join(char if char.isprintable() else repr(char)[1:-1] for char in text[:length])
    return f"{shown}..." if len(text) > length else shown
