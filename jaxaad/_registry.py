"""Named things that users can add to: models and losses."""

import re
from collections.abc import Iterator
from typing import Generic, TypeVar

from jaxaad._errors import InputError, suggest

T = TypeVar("T")


def require_plain_name(name: str, noun: str) -> None:
    """Names become file names and parts of dotted settings."""
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]*", name):
        raise InputError(f"{name!r} cannot name a {noun}. Use letters, digits, '-' and '_'.")


class Registry(Generic[T]):
    def __init__(self, noun: str, built_in: dict[str, T]) -> None:
        self._noun = noun
        self._built_in = frozenset(built_in)
        self._entries = dict(built_in)

    def add(self, name: str, entry: T) -> None:
        """Users' own names may be given again, as happens whenever a notebook cell is rerun."""
        require_plain_name(name, self._noun)
        if name in self._built_in:
            raise InputError(f"{name!r} is a built-in {self._noun}. Choose another name.")
        self._entries[name] = entry

    def __getitem__(self, name: str) -> T:
        if name not in self._entries:
            raise InputError(f"Unknown {self._noun} {name!r}. {suggest(name, self._entries)}")
        return self._entries[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)
