"""Config files: the papers' own, found by name, and TOML as people type it."""

import re
import tomllib
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from jaxaad._errors import InputError, suggest
from jaxaad._files import PathLike, read_text

_DEEPEST = 16


def named_configs() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(str(resources.files("jaxaad_configs"))).glob("*.toml"))}


def catalogue() -> list[tuple[str, str, str]]:
    """Each config's name, data set and experiment."""
    contents = {name: read_config(path) for name, path in named_configs().items()}
    return [
        (name, config["data"], config.get("description") or config["paper"]["experiment"])
        for name, config in contents.items()
    ]


def locate_config(file: PathLike) -> Path:
    path = Path(file).expanduser()
    if path.is_file() or path.suffix:
        return path
    if str(file) not in named_configs():
        raise InputError(f"There is no config file or name {str(file)!r}. {suggest(str(file), named_configs())}")
    return named_configs()[str(file)]


def read_config(path: Path) -> dict[str, Any]:
    text = "\n".join(map(_repaired, read_text(path).split("\n")))
    try:
        content = tomllib.loads(text)
    except RecursionError:
        raise too_deep(f"The settings in {path}") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. Correct that place.") from None
    require_shallow(content, f"The settings in {path}")
    return content


def require_shallow(settings: Mapping[str, Any], what: str) -> None:
    """Checked without recursion, before any code that recurses. A dot in a name is a level too."""
    pending: list[tuple[Any, int]] = [(settings, 0)]
    while pending:
        value, depth = pending.pop()
        if depth > _DEEPEST:
            raise too_deep(what)
        if isinstance(value, Mapping):
            pending += [(inner, depth + 1 + str(name).count(".")) for name, inner in value.items()]
        elif isinstance(value, list | tuple):
            pending += [(inner, depth + 1) for inner in value]


def too_deep(what: str) -> InputError:
    return InputError(
        f"{what} are nested over {_DEEPEST} levels deep, which no setting needs. Check the brackets and dots."
    )


def _repaired(line: str) -> str:
    """What has only one meaning, though TOML forbids it or would misread it."""
    line = line.replace("\u00a0", " ").replace("\u200b", "").replace("\ufeff", "")
    if not re.search("[\"']", line):
        line = re.sub("[\u201c\u201d\u2018\u2019]", '"', line)
    # In a Windows path, \t is a folder that starts with t.
    if path := re.fullmatch(r'(\s*(?:\w+\.)?(?:data|speech|init)\s*=\s*)"([^"]*\\[^"]*)"(.*)', line, re.IGNORECASE):
        return '{}"{}"{}'.format(path[1], re.sub(r"\\\\?", "/", path[2]), path[3])
    line = re.sub(r"^(\s*[\w.-]+\s*=\s*)(true|false)\b", lambda found: found[1] + found[2].lower(), line, flags=re.I)
    # A decimal comma, unless it could be a thousands separator.
    return re.sub(r"^(\s*[\w.-]+\s*=\s*-?)(?![1-9]\d{0,2},\d{3}\b)(\d+),(\d+\s*(#.*)?)$", r"\1\2.\3", line)
