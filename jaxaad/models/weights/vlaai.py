"""The Keras model of exporl/vlaai. Keras has our order of axes, and numbers each kind of layer as it is made."""

import re

from jaxaad.models.envelope.vlaai import Vlaai
from jaxaad.models.weights.layout import Layout
from jaxaad.models.weights.scope import Scope

_NAME = re.compile(r"(?:.*/)?(conv1d|layer_normalization|dense)(?:_(\d+))?/(\w+)(?::0)?")


def _layer(kind: str, number: int) -> str:
    return f"{kind}_{number}" if number else kind


def _rename(model: Vlaai, names: list[str]) -> list[str]:
    """Without the enclosing models' names, and counted from 0 even if Keras had made other models before."""
    matches = {name: match for name in names if (match := _NAME.fullmatch(name))}
    units = len(model.widths) + 1
    renamed: dict[str, str] = {}
    for kind, count in {"conv1d": units, "layer_normalization": units, "dense": model.blocks + 1}.items():
        numbers = {name: int(match[2] or 0) for name, match in matches.items() if match[1] == kind}
        first = min(numbers.values()) if len(set(numbers.values())) == count else 0
        renamed |= {name: f"{_layer(kind, number - first)}/{matches[name][3]}" for name, number in numbers.items()}
    return [renamed.get(name, name) for name in names]


def _convert(model: Vlaai, network: Scope) -> None:
    units = [*(f"extractor_0/_Unit_{n}" for n in range(len(model.widths))), "context_0"]
    for number, unit in enumerate(units):
        for name in ("kernel", "bias"):
            network.copy(f"{unit}/Conv_0/{name}", f"{_layer('conv1d', number)}/{name}")
        for ours, theirs in {"scale": "gamma", "bias": "beta"}.items():
            network.copy(f"{unit}/LayerNorm_0/{ours}", f"{_layer('layer_normalization', number)}/{theirs}")
    for number, dense in enumerate([*(f"dense_{n}" for n in range(model.blocks)), "head"]):
        for name in ("kernel", "bias"):
            network.copy(f"{dense}/{name}", f"{_layer('dense', number)}/{name}")


LAYOUT = Layout(
    convert=_convert,
    input_weight="conv1d/kernel",
    channels=lambda model, shape: shape[1],
    settings={"shared": True, "spatial_filters": 0, "norm": "layer"},
    rename=_rename,
)
