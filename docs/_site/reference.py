"""Adds the commands' help and the docstrings to the pages in `reference/`."""

import inspect
import re
from importlib import import_module
from typing import Any

from sphinx.application import Sphinx
from typer.main import get_command

from jaxaad._settings import Settings
from jaxaad.cli.commands import app as command_line
from tests.promises.surface import MEMBERS

_MODULES = ("jaxaad", "jaxaad.losses", "jaxaad.metrics", "jaxaad.models", "jaxaad.nn", "jaxaad.report")
# What `make_folds` returns has no public name to import it by.
_RETURNED = {"jaxaad.interop.folds": ("Folds", "ScriptFold"), "jaxaad.interop.parts": ("Part",)}
_MADE_BY_JAXAAD = ("Decoder", "Results", "Stream", "InputError", "Folds", "ScriptFold", "Part")
_CODE_OR_MARKUP = re.compile(r"`[^`]*`|([*_$<|\\])")


def _literal(text: str) -> str:
    """Help is plain text, in which Markdown must find nothing but the backticks."""
    return _CODE_OR_MARKUP.sub(lambda found: f"\\{found[1]}" if found[1] else found[0], inspect.cleandoc(text))


def _parameter(parameter: Any) -> str:
    is_argument = parameter.param_type_name == "argument"
    value = "" if getattr(parameter, "is_flag", False) else parameter.metavar or parameter.name.upper()
    name = value if is_argument else f"{', '.join([*parameter.opts, *parameter.secondary_opts])} {value}".strip()
    has_default = parameter.default not in (None, False, True, (), [])
    remark = " Required." if parameter.required else f" The default is `{parameter.default}`." * has_default
    return "| `{}` | {}{} |".format(name.replace("|", "\\|"), _literal(parameter.help or "").replace("\n", " "), remark)


def _commands() -> str:
    lines = []
    group: Any = get_command(command_line)
    for name, command in group.commands.items():
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        words = [each.metavar if each.required else f"[{each.metavar}]" for each in arguments]
        usage = " ".join(["jaxaad", name, *words, *["[OPTIONS]"] * (len(arguments) < len(command.params))])
        lines += ["", f"## `jaxaad {name}`", "", "```text", usage, "```", "", _literal(command.help), ""]
        if command.params:
            lines += ["| Argument | Meaning |", "|---|---|", *map(_parameter, command.params)]
    return "\n".join(lines) + "\n"


def _docstring(module: str, name: str) -> str:
    value = getattr(import_module(module), name)
    if not inspect.isclass(value):
        return f".. autofunction:: {module}.{name}\n" * callable(value)
    members = [each for each in MEMBERS.get(name, "").split() if _has_docstring(value, each)]
    signature = "()" if name in _MADE_BY_JAXAAD else "(**settings)" * issubclass(value, Settings)
    return f".. autoclass:: {module}.{name}{signature}\n" + f"   :members: {', '.join(members)}\n" * bool(members)


def _has_docstring(owner: type, name: str) -> bool:
    member = getattr(owner, name, None)
    return not name.startswith("_") and (inspect.isroutine(member) or isinstance(member, property))


def _docstrings() -> str:
    parts = {f"`{module}`": {module: import_module(module).__all__} for module in (*_MODULES, "jaxaad_datasets")}
    text = ""
    for title, modules in (parts | {"What `make_folds` returns": _RETURNED}).items():
        directives = (_docstring(module, name) for module, names in modules.items() for name in names)
        text += "\n## {}\n\n```{{eval-rst}}\n{}```\n".format(title, "\n".join(directives))
    return text


def _extend(app: Sphinx, page: str, source: list[str]) -> None:
    if generate := {"reference/commands": _commands, "reference/api": _docstrings}.get(page):
        source[0] += generate()


def _without_flax_fields(
    app: Sphinx, kind: str, name: str, value: Any, options: Any, signature: str | None, returned: str | None
) -> tuple[str | None, str | None]:
    return signature and re.sub(r"(, )?parent=<.*", ")", signature), returned


def setup(app: Sphinx) -> None:
    app.connect("source-read", _extend)
    app.connect("autodoc-process-signature", _without_flax_fields)
