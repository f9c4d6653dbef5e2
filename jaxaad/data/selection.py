"""Picking trials by their labels."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from pydantic import BeforeValidator

from jaxaad._errors import InputError, abridged, suggest
from jaxaad.data.trial import Trial

Labels = Mapping[str, str]


def _as_terms(given: Any) -> Any:
    """`"side=left"`, a list of those, or a table from columns to one value or several."""
    if isinstance(given, Mapping):
        listed = {name: value if isinstance(value, list | tuple) else [value] for name, value in given.items()}
        given = [f"{name}={value}" for name, values in listed.items() for value in values]
    terms = [given] if isinstance(given, str) else given
    if isinstance(terms, list | tuple) and not all(isinstance(term, str) and "=" in term[1:] for term in terms):
        raise ValueError("should be of the form COLUMN=VALUE, such as side=left")
    return terms


Where = Annotated[tuple[str, ...], BeforeValidator(_as_terms)]
"""Terms such as `side=left`. A trial must have, in each column that is named, one of the values given for it."""


def labels_of(trial: Trial) -> Labels:
    return {**trial.conditions, "subject": trial.subject, "trial": trial.trial}


def selected(rows: Sequence[Labels], where: Sequence[str], setting: str = "where") -> list[bool]:
    """Whether each row matches. Letter case makes no difference, and a term that matches nothing is an error."""
    folded = [{_column(name): str(value).strip().casefold() for name, value in row.items()} for row in rows]
    wanted: dict[str, set[str]] = {}
    for term in where:
        name, _, value = (part.strip() for part in term.partition("="))
        column = _column(name)
        found = dict.fromkeys(row[column] for row in folded if column in row)
        if not found:
            known = dict.fromkeys(name for row in folded for name in row)
            raise InputError(f"{setting} is {term!r}, and the trials have no column {name!r}. {suggest(name, known)}")
        if value.casefold() not in found:
            raise InputError(f"{setting} is {term!r}, and no trial has that value. Give one of {abridged(found, 12)}.")
        wanted.setdefault(column, set()).add(value.casefold())
    matches = [all(row.get(column) in values for column, values in wanted.items()) for row in folded]
    if where and not any(matches):
        raise InputError(f"{setting} is {' and '.join(where)}, and no trial has all of that. Leave a term out.")
    return matches


def _column(name: str) -> str:
    return "_".join(name.casefold().replace("-", " ").split())
