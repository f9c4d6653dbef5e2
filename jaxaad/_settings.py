"""The base of every group of settings, and validation that speaks in `InputError`s."""

from collections.abc import Mapping
from typing import Any, TypeVar

import pydantic

from jaxaad._errors import InputError, suggest


class Settings(pydantic.BaseModel):
    """Frozen, hashable and strict about names, so that a misspelt setting never goes unnoticed."""

    model_config = pydantic.ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, str_strip_whitespace=True)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _choices_in_any_case(cls, values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        choices = {name for name, field in cls.model_fields.items() if "Literal" in str(field.annotation)}
        return {k: v.strip().lower() if k in choices and isinstance(v, str) else v for k, v in values.items()}


S = TypeVar("S", bound=Settings)

ONE_OR_MORE = pydantic.BeforeValidator(lambda value: [value] if isinstance(value, str | int | float) else value)
"""Annotates a tuple for which a single value may be given."""


def parse(kind: type[S], values: Mapping[str, Any], section: str = "") -> S:
    """Validate `values`. `section` is the dotted name under which the user gave them."""
    try:
        return kind.model_validate(values)
    except pydantic.ValidationError as error:
        problems = error.errors()
    path, owner = _field_path(kind, problems[0]["loc"])
    name = ".".join(filter(None, [section, *path]))
    if problems[0]["type"] == "extra_forbidden":
        found = problems[0]["input"]
        raise InputError(f"Unknown setting {name} = {found!r}. {suggest(path[-1], owner.model_fields)}")
    if problems[0]["type"] == "missing" and len(path) == len(problems[0]["loc"]):
        raise InputError(f"The setting {name} is missing. Give it a value.")
    # A union fails once for each of its members.
    wanted = dict.fromkeys(
        problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
        for problem in problems
        if _field_path(kind, problem["loc"])[0] == path
    )
    raise InputError(f"The setting {name} is {problems[0]['input']!r}: {', or '.join(wanted)}.")


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with `changes` laid over it, table by table."""
    result = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = merged(result[key], value) if both_tables else value
    return result


def nested(dotted: Mapping[str, Any]) -> dict[str, Any]:
    """Turn `{"a.b": 1}` into `{"a": {"b": 1}}`."""
    result: dict[str, Any] = {}
    for key, value in dotted.items():
        first, *rest = key.split(".")
        for name in reversed(rest):
            value = {name: value}
        result = merged(result, {first: value})
    return result


def _field_path(kind: type[Settings], location: tuple[int | str, ...]) -> tuple[list[str], type[Settings]]:
    """The setting at `location`, less pydantic's list positions and union tags, and the group that has it."""
    path = []
    for name in map(str, location):
        path.append(name)
        inner = kind.model_fields[name].annotation if name in kind.model_fields else None
        if len(path) == len(location) or not (isinstance(inner, type) and issubclass(inner, Settings)):
            break
        kind = inner
    return path, kind
