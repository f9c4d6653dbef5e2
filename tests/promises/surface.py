"""The public surface as lines of text. Run this module to add what is new to `surface.txt`."""

import inspect
import re
from pathlib import Path

import typer

import jaxaad
import jaxaad_datasets
from jaxaad._settings import Settings
from jaxaad.cli.commands import app
from jaxaad.data.preprocess import PRESETS
from jaxaad.experiments.config import RunSettings
from jaxaad.experiments.config_files import named_configs
from jaxaad.losses import LOSSES
from jaxaad.results.results import TABLES

PINNED = Path(__file__).with_name("surface.txt")
MANUAL = (Path(__file__).parents[2] / "docs" / "python.md").read_text()


def _arguments(name, function):
    """One that can be given by position is pinned with its position, and an optional one with its default."""
    for position, own in enumerate(inspect.signature(function).parameters.values()):
        if own.name not in ("self", "parent", "name") or not inspect.isclass(function):
            default = "" if own.default is own.empty else f"={own.default!r}"
            yield f"{name}({'' if own.kind is own.KEYWORD_ONLY else f'{position}: '}{own.name}{default})"


def _python():
    for module in (jaxaad, jaxaad.losses, jaxaad.metrics, jaxaad.models, jaxaad.nn, jaxaad.report, jaxaad_datasets):
        for short in module.__all__:
            name, own = f"{module.__name__}.{short}", getattr(module, short)
            yield name
            made_by_jaxaad = short in ("Decoder", "Results", "Stream", "InputError")
            if callable(own) and not made_by_jaxaad and not (inspect.isclass(own) and issubclass(own, Settings)):
                yield from _arguments(name, own)
            for member, method in inspect.getmembers(own, inspect.isroutine) if inspect.isclass(own) else ():
                if getattr(method, "__qualname__", "").startswith(f"{short}.") and re.search(
                    rf"[`.]{member}[`(]", MANUAL
                ):
                    yield from _arguments(f"{name}.{member}", method)


def _commands():
    for name, command in typer.main.get_command(app).commands.items():
        yield f"jaxaad {name}"
        positional = [own for own in command.params if own.param_type_name == "argument"]
        yield from (f"jaxaad {name} {position}: {own.metavar}" for position, own in enumerate(positional))
        flags = [own for own in command.params if own not in positional]
        yield from (f"jaxaad {name} {flag}" for own in flags for flag in [*own.opts, *own.secondary_opts])


def _settings(prefix, group):
    for name, value in group:
        if isinstance(value, Settings) and not (name == "training" and prefix):
            yield from _settings(f"{prefix}{name}.", value)
        else:
            yield f"setting {prefix}{name}"


def surface():
    names = {"model": jaxaad.models.names(), "loss": LOSSES, "config": named_configs(), "preset": PRESETS}
    published = [name for name in names["model"] if not name.endswith("-small")]
    return {
        *_python(),
        *_commands(),
        *_settings("", RunSettings()),
        *(line for name in published for line in _settings(f"model.{name}.", jaxaad.models.get(name))),
        *(f"{kind} {name}" for kind, own in names.items() for name in own),
        *(f"column {table}.{column}" for table, columns in TABLES.items() for column in columns),
    }


def pinned():
    return set(PINNED.read_text().splitlines())


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in sorted(pinned() | surface())))
