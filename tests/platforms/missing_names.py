"""Prints each library name and keyword that the given folders use and the installed versions lack."""

import ast
import importlib
import inspect
import re
import sys
from contextlib import suppress
from pathlib import Path

LIBRARIES = ("flax", "jax", "matplotlib", "numpy", "optax", "orbax", "pandas", "psutil", "rich", "scipy", "sklearn")


def imported_names(tree):
    for node in ast.walk(tree):
        for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
            full = f"{node.module}.{alias.name}" if isinstance(node, ast.ImportFrom) else alias.name
            if full.split(".")[0] in LIBRARIES:
                yield alias.asname or alias.name, full


def looked_up(name):
    """As `from ... import` does it: an attribute goes before a module of the same name."""
    parent, _, last = name.rpartition(".")
    if parent and hasattr(owner := looked_up(parent), last):
        return getattr(owner, last)
    return importlib.import_module(name)


def unknown_keywords(function, call):
    with suppress(ValueError):  # Compiled functions may have no signature.
        known = inspect.signature(function).parameters
        if not any(each.kind is each.VAR_KEYWORD for each in known.values()):
            return [each.arg for each in call.keywords if each.arg and each.arg not in known]
    return []


def missing(tree):
    names = dict(imported_names(tree))
    for node in ast.walk(tree):
        used = node.func if isinstance(node, ast.Call) else node
        text = ast.unparse(used) if isinstance(used, ast.Attribute | ast.Name) else ""
        first, dot, rest = text.partition(".")
        if first in names and re.fullmatch(r"[\w.]+", text):
            try:
                found = looked_up(names[first] + dot + rest)
            except (AttributeError, ImportError):
                yield node.lineno, text
            else:
                yield from ((node.lineno, name) for name in unknown_keywords(found, node)) if used is not node else ()


if __name__ == "__main__":
    for file in sorted(file for folder in sys.argv[1:] for file in Path(folder).rglob("*.py")):
        for line, name in sorted(set(missing(ast.parse(file.read_bytes())))):
            print(f"{file}:{line}: {name}")
