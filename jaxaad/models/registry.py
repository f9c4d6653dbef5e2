"""Every model by its name."""

from typing import Any

import flax.linen as nn

from jaxaad._errors import InputError
from jaxaad._registry import Registry
from jaxaad.models import ridge, vlaai
from jaxaad.models.contract import Model, Network, Signals

_MODELS: Registry[Model] = Registry(
    "model",
    {
        "ridge": ridge.Ridge(),
        "vlaai": vlaai.Vlaai(),
        "vlaai-small": vlaai.SMALL,
    },
)


def names() -> list[str]:
    return list(_MODELS)


def get(name: str) -> Model:
    """The model with its default settings. `get(name).module(Signals())` is its Flax module."""
    return _MODELS[name]


def catalogue() -> list[dict[str, Any]]:
    return [
        {
            "name": name,
            "parameters": get(name).parameter_count(Signals()),
            "description": (type(get(name)).__doc__ or "").strip().partition("\n")[0],
        }
        for name in names()
    ]


def register(name: str, model: Model | nn.Module) -> None:
    """Make a model available under `name` in this process.

    A Flax module is enough if it maps `(batch, time, channels)` to `(batch, time)` and takes the keyword
    `train`. Subclass `Network` to give it settings, a training recipe or other needs.
    """
    if isinstance(model, nn.Module):
        model = _as_network(model)
    if not isinstance(model, Model):
        raise InputError(f"Cannot register {model!r} as {name!r}. Give an instance of a Flax module or a Network.")
    _MODELS.add(name, model)


def _as_network(given: nn.Module) -> Network:
    class Registered(Network):
        """A registered Flax module."""

        def module(self, signals: Signals) -> nn.Module:
            return given

    return Registered()
