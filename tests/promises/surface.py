"""The public surface as lines of text. Run this module to add what is new to `surface.txt`."""

import inspect
import re
from pathlib import Path
from typing import Literal, get_args, get_origin

import typer

import jaxaad
import jaxaad_datasets
from jaxaad._settings import Settings
from jaxaad.cli.commands import app
from jaxaad.decoders import tracking
from jaxaad.evaluation import extraction_scores, switch_delays
from jaxaad.experiments.config import RunSettings
from jaxaad.experiments.config_files import named_configs
from jaxaad.interop.folds import Folds, ScriptFold
from jaxaad.interop.parts import Part
from jaxaad.io import built_datasets, manifest
from jaxaad.losses import LOSSES
from jaxaad.preprocessing.pipeline import PRESETS
from jaxaad.results import comparisons
from jaxaad.results.results import TABLES
from jaxaad.results.systems import NULL_COLUMNS

PINNED = Path(__file__).with_name("surface.txt")

# The attributes and methods that are promised. A field of a `Trial`, `Needs` or `Signals` is as its argument.
MEMBERS = {
    "Corpus": "from_arrays from_mne trials subjects channels n_channels duration_s simulated "
    "__iter__ __len__ __getitem__",
    "Trial": "duration_s n_talkers",
    "Results": f"table summary config leaks comparisons {' '.join(TABLES)}",
    "Decoder": "predict outputs track adapt extract stream export save "
    "model rate channels simulated oracle validation variables",
    "Stream": "push flush push_outputs flush_outputs step latency_s state block columns",
    "Model": "module needs parameter_count import_weights",
    "Training": "window",
    "Estimator": "fit predict score decoder_",
    "Folds": "corpus signals leaks __len__ __getitem__",
    "ScriptFold": "subject number train validation test",
    "Part": "windows spans predict",
}


def _arguments(name, function):
    """One that can be given by position is pinned with its position, and an optional one with its default."""
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.name not in ("self", "parent", "name") or not inspect.isclass(function):
            default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
            place = "" if parameter.kind is parameter.KEYWORD_ONLY else f"{position}: "
            yield f"{name}({place}{parameter.name}{default})"


def _python():
    for module in (jaxaad, jaxaad.losses, jaxaad.metrics, jaxaad.models, jaxaad.nn, jaxaad.report, jaxaad_datasets):
        for short in module.__all__:
            name, value = f"{module.__name__}.{short}", getattr(module, short)
            yield name
            made_by_jaxaad = short in ("Decoder", "Results", "Stream", "InputError")
            if callable(value) and not made_by_jaxaad and not (inspect.isclass(value) and issubclass(value, Settings)):
                yield from _arguments(name, value)
            yield from _members(name, value)
    for returned in (Folds, ScriptFold, Part):
        yield from _members(returned.__name__, returned)


def _members(name, owner):
    for member in MEMBERS.get(name.rpartition(".")[2], "").split():
        is_field = member in getattr(owner, "__annotations__", ())
        if is_field or hasattr(owner, member) or re.search(rf"self\.{member}\b[^\n]* = ", inspect.getsource(owner)):
            yield f"{name}.{member}"
        if callable(getattr(owner, member, None)) and not member.startswith("_"):
            yield from _arguments(f"{name}.{member}", getattr(owner, member))


def _commands():
    for name, command in typer.main.get_command(app).commands.items():
        yield f"jaxaad {name}"
        positional = [parameter for parameter in command.params if parameter.param_type_name == "argument"]
        yield from (f"jaxaad {name} {position}: {parameter.metavar}" for position, parameter in enumerate(positional))
        flags = [parameter for parameter in command.params if parameter not in positional]
        yield from (
            f"jaxaad {name} {flag}" for parameter in flags for flag in [*parameter.opts, *parameter.secondary_opts]
        )
        yield from (
            f"jaxaad {name} {parameter.opts[0]}={parameter.default}" for parameter in flags if parameter.default
        )


def _settings(prefix, group):
    for name, value in group:
        if isinstance(value, Settings) and not (name == "training" and prefix):
            yield from _settings(f"{prefix}{name}.", value)
        else:
            yield f"setting {prefix}{name}"
            yield from (
                f"setting {prefix}{name}={choice}" for choice in _choices(type(group).model_fields[name].annotation)
            )


def _choices(annotation):
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    return [choice for part in get_args(annotation) for choice in _choices(part)]


def _columns():
    tables = TABLES | {
        "subjects": [*TABLES["subjects"], *extraction_scores.COLUMNS, *switch_delays.COLUMNS],
        "null": NULL_COLUMNS.values(),
        "comparisons": comparisons.table([]).columns,
        "tracking": tracking.columns(2),
        "manifest": [*manifest._REQUIRED, *manifest._NUMBERS, *manifest._TRIGGERS],
    }
    return (f"column {table}.{column}" for table, columns in tables.items() for column in columns)


def _variables():
    sources = Path(jaxaad.__file__).parent.rglob("*.py")
    return {name for file in sources for name in re.findall(r'"(JAXAAD_\w+)"', file.read_text())}


def surface():
    names = {"model": jaxaad.models.names(), "loss": LOSSES, "config": named_configs(), "preset": PRESETS}
    names |= {"data set": built_datasets.PUBLIC, "variable": _variables()}
    published = [name for name in names["model"] if not name.endswith("-small")]
    return {
        *_python(),
        *_commands(),
        *_settings("", RunSettings()),
        *(line for name in published for line in _settings(f"model.{name}.", jaxaad.models.get(name))),
        *(f"{kind} {name}" for kind, of_kind in names.items() for name in of_kind),
        *_columns(),
    }


def pinned():
    return set(PINNED.read_text().splitlines())


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in sorted(pinned() | surface())))
