"""Turning a whole set of the authors' weights into a model's variables, or saying what is wrong with it."""

import dataclasses
import pkgutil
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from flax.traverse_util import unflatten_dict
from numpy.typing import ArrayLike

from jaxaad._errors import InputError, abridged
from jaxaad.models.contract import Model, Signals, Variables, variable_shapes
from jaxaad.models.weights.scope import Conversion, Scope, Shape

Weights = Mapping[str, ArrayLike]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Layout:
    """One published network's names and axes.

    Attributes:
        convert: Fills all variables of a model.
        input_weight: The name of a weight that the network has at every size.
        channels: The number of EEG channels, from the model and that weight's shape.
        subject_weight: The name of the `(features, subjects)` weight of a subject embedding.
        settings: Those without which the model is not the authors' network.
        rate: That of the EEG in the authors' work, in hertz.
        caveat: How the outputs still differ from the authors'.
        rename: Gives each name in the form that `convert` asks for.
    """

    convert: Callable[[Any, Scope], None]
    input_weight: str
    channels: Callable[[Any, Shape], int]
    subject_weight: str = ""
    settings: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    rate: float = 64.0
    caveat: str = ""
    rename: Callable[[Any, list[str]], list[str]] = lambda model, names: names


def layout_of(model: Model) -> Layout:
    if not model.authors_layout:
        raise InputError(
            f"No layout of the authors' weights is known for {type(model).__name__}. Choose from: vlaai, happyquokka, "
            "deformer, lsm-cnn, fcnn, cnn, decaf, ssm2mel, neuroheed."
        )
    return pkgutil.resolve_name(f"jaxaad.models.weights.{model.authors_layout}")


def import_weights(model: Model, signals: Signals, weights: Weights) -> Variables:
    layout = layout_of(model)
    for name, wanted in layout.settings.items():
        if getattr(model, name) != wanted:
            raise InputError(
                f"The model's setting {name} is {getattr(model, name)!r}, for which the authors' network has no "
                f"weights. Set it to {wanted!r}."
            )
    conversion = Conversion(variable_shapes(model, signals), weights, _given_names(layout, model, weights))
    layout.convert(model, Scope(conversion))
    problems = {"Missing": conversion.missing, "Extra": conversion.extra(), "Misshapen": conversion.misshapen}
    if found := [f"{kind}: {abridged(names)}." for kind, names in problems.items() if names]:
        raise InputError(
            f"The weights do not fit {type(model).__name__} for {signals.channels} channels at {signals.rate:g} Hz. "
            f"{' '.join(found)} Give the model the sizes with which they were made."
        )
    assert conversion.values.keys() == conversion.shapes.keys(), "the layout leaves some variables out"
    return unflatten_dict(conversion.values, sep="/")


def signals_for(model: Model, signals: Signals, weights: Weights) -> Signals:
    """With the numbers of channels and subjects that the weights have, as far as their shapes tell."""
    layout = layout_of(model)
    shapes = {name: np.shape(weights[given]) for name, given in _given_names(layout, model, weights).items()}
    try:
        signals = dataclasses.replace(signals, channels=max(layout.channels(model, shapes[layout.input_weight]), 1))
        return dataclasses.replace(signals, subjects=max(shapes[layout.subject_weight][1], 1))
    except (KeyError, IndexError):
        return signals


def _given_names(layout: Layout, model: Model, weights: Weights) -> dict[str, str]:
    """From the names that the layout asks for to those in `weights`."""
    names = list(weights)
    # A wrapper, such as PyTorch's `DataParallel`, puts its name before all of them.
    prefixes = [name.removesuffix(layout.input_weight) for name in names if name.endswith(f".{layout.input_weight}")]
    prefix = next((prefix for prefix in prefixes if all(name.startswith(prefix) for name in names)), "")
    renamed = layout.rename(model, [name.removeprefix(prefix) for name in names])
    return dict(zip(renamed, names, strict=True))
