"""The one exception that means "the input is wrong", and help with wording it."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Data or settings that jaxaad cannot use. The message names the place, the value and the remedy.

    Example:
        >>> import jaxaad
        >>> try:
        ...     jaxaad.simulate(subjects=0)
        ... except InputError as error:
        ...     print(error)
        The setting simulator.subjects is 0: should be greater than or equal to 1.
    """


class SetupError(InputError):
    """The fault lies with the machine or a missing flag, so leaving out the file at hand would not mend it."""


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` in front of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        kind = SetupError if isinstance(error, SetupError) else InputError
        raise kind(f"{place}: {error}") from None


def suggest(found: str, known: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest known one, and the choices."""
    known = list(known)
    nearest = difflib.get_close_matches(found.lower(), known, n=1)
    guess = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return f"{guess}Choose from: {', '.join(known)}."


def abridged(items: Iterable[object], most: int = 6) -> str:
    """A comma-separated list that stays short however many items there are."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
