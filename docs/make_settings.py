"""Writes settings.md from the settings' own descriptions. A test fails when it is out of date."""

from pathlib import Path
from typing import Literal, get_args, get_origin

import tomli_w

from jaxaad import models
from jaxaad._settings import Settings
from jaxaad.experiments.config import RunSettings
from jaxaad.models import Network, Training

INTRODUCTION = """# Settings

Give a setting as `--set KEY=VALUE`, in `settings={...}` in Python, or in a *config*, which is a TOML file that you name
with `--config`. A key is the heading of its table and its name, joined by a dot, as in `--set preprocess.rate=128`. The
settings of the run itself have no prefix.

```toml
data = "study/trials.csv"
models = ["ridge", "vlaai-small", "deeper"]
pooled = true

[preprocess]
preset = "challenge"

[training]          # every network
epochs = 20

[model.deeper]      # a variant, under a name of its own
preset = "vlaai-small"
blocks = 4
training = { learning_rate = 5e-4 }
```

A flag overrides `--set`, which overrides the config, which overrides a model's own defaults. Within one of those,
`model.NAME.training` overrides `training`. An unknown setting is an error.

| Environment variable | Meaning |
|---|---|
| `JAXAAD_CACHE` | Folder of preprocessed signals. By default the user's cache folder. It can be deleted between runs. |
| `JAXAAD_CACHE_GB` | The size beyond which [the cache](preprocessing.md#the-cache) removes its oldest entries. |
| `JAXAAD_MEMORY_GB` | EEG that is [held in memory](your-data.md#corpora-larger-than-memory). By default at most 2. |
| `JAXAAD_KEEP_MEMORY` | `1` or `0` turns the [reuse of freed memory](speed.md#training-from-python) on or off. |
| `TFDS_DATA_DIR` | Folder of built data sets. By default `~/tensorflow_datasets`. |
"""


def spelt(value: object) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(spelt, value))}]"
    return tomli_w.dumps({"x": value}).removeprefix("x = ").strip()


def table(title: str, *columns: Settings, heads: str = "Default") -> str:
    rows = [f"\n## {title}\n", f"| Setting | {heads} | Meaning |", "|---" * (len(columns) + 2) + "|"]
    for name, field in type(columns[0]).model_fields.items():
        if field.description:
            values = " | ".join(f"`{spelt(getattr(column, name))}`" for column in columns)
            choices = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
            listed = f" One of {', '.join(f'`{choice}`' for choice in choices)}." if len(choices) > 1 else ""
            rows.append(f"| `{name}` | {values} | {field.description}{listed} |")
    return "\n".join(rows) + "\n"


def recipe(model: Network) -> str:
    changed = [f"`{name} = {spelt(value)}`" for name, value in model.training if value != getattr(Training(), name)]
    return ", ".join(changed) or "the defaults"


def page() -> str:
    run, sizes = RunSettings(), "Published | Small"
    parts = [INTRODUCTION, table("The run", run)]
    parts += [table(f"`{name}`", getattr(run, name)) for name in ("split", "preprocess")]
    parts += [table(f"`preprocess.{name}`", getattr(run.preprocess, name)) for name in ("envelope", "mixture")]
    parts += [table(f"`{name}`", getattr(run, name)) for name in ("cnd", "simulator", "training")]
    parts += [table(f"`model.{name}`", models.get(name)) for name in ("ridge", "auto", "cca", "trf")]
    for name in models.names():
        if name.endswith("-small") and "oracle" not in name:
            published, small = models.get(name.removesuffix("-small")), models.get(name)
            parts.append(table(f"`model.{name.removesuffix('-small')}`", published, small, heads=sizes))
            parts.append(f"\nTraining: {recipe(published)}.\n\nSmall: {recipe(small)}.\n")
            if name == "sdn-net-small":
                parts.append(table("`model.sdn-net.classifier`", published.classifier, small.classifier, heads=sizes))
    return "".join(parts)


if __name__ == "__main__":
    Path(__file__).with_name("settings.md").write_text(page())
