"""Every model by its name."""

import pkgutil
from functools import cache
from typing import Any

import flax.linen as nn

from jaxaad._errors import InputError
from jaxaad._registry import Registry
from jaxaad.models.contract import Model, Network, Signals


def _two_sizes(name: str, module: str, published: str, small: str = "SMALL") -> dict[str, str]:
    return {name: f"jaxaad.models.{module}:{published}", f"{name}-small": f"jaxaad.models.{module}:{small}"}


# A built-in model is named as "module:attribute", and imported when it is first asked for.
_MODELS: Registry[Model | str] = Registry(
    "model",
    {
        "ridge": "jaxaad.linear.ridge:Ridge",
        "auto": "jaxaad.linear.auto:Auto",
        "cca": "jaxaad.linear.cca:Cca",
        "trf": "jaxaad.linear.trf:Trf",
        **_two_sizes("vlaai", "envelope.vlaai", "Vlaai"),
        **_two_sizes("happyquokka", "envelope.happyquokka", "HappyQuokka"),
        **_two_sizes("s4-unet", "envelope.s4_unet", "S4UNet"),
        **_two_sizes("ssm2mel", "envelope.ssm2mel", "Ssm2Mel"),
        **_two_sizes("decaf", "envelope.decaf", "Decaf"),
        **_two_sizes("decaf-oracle", "envelope.decaf", "DecafOracle", "SMALL_ORACLE"),
        **_two_sizes("mla-codec", "envelope.mla_codec", "MlaCodec"),
        **_two_sizes("sdn-net", "envelope.sdn_net", "SdnNet"),
        **_two_sizes("deformer", "envelope.deformer", "Deformer"),
        **_two_sizes("lsm-cnn", "envelope.lsm_cnn", "LsmCnn"),
        **_two_sizes("fcnn", "envelope.fcnn", "Fcnn"),
        **_two_sizes("cnn", "envelope.cnn", "Cnn"),
        **_two_sizes("lstm", "envelope.lstm", "Lstm"),
        **_two_sizes("transformer", "envelope.transformer", "Transformer"),
        **_two_sizes("mamba", "envelope.mamba", "MambaStack"),
        **_two_sizes("neurospex-envelope", "extraction.neurospex", "NeuroSpexEnvelope", "SMALL_ENVELOPE"),
        **_two_sizes("neurospex-plus", "extraction.neurospex", "NeuroSpexPlus", "SMALL_PLUS"),
        **_two_sizes("neurospex", "extraction.neurospex", "FIRST", "SMALL_FIRST"),
        **_two_sizes("neuroheed", "extraction.neuroheed", "NeuroHeed"),
        **_two_sizes("biss", "extraction.biss", "Biss"),
    },
)


def names() -> list[str]:
    """List the models.

    Returns:
        The names of the built-in models, and then of those that were registered.

    Example:
        >>> from jaxaad import models
        >>> models.names()[:5]
        ['ridge', 'auto', 'cca', 'trf', 'vlaai']
    """
    return list(_MODELS)


def get(name: str) -> Model:
    """Look a model up.

    Args:
        name: One of `names()`.

    Returns:
        The model with its default settings. Its `module(signals)` is a Flax module, and
        `model_copy(update={...})` gives it other settings.

    Example:
        >>> from jaxaad import models
        >>> models.get("vlaai").blocks, models.get("vlaai-small").blocks
        (4, 2)
    """
    entry = _MODELS[name]
    return _built_in(entry) if isinstance(entry, str) else entry


@cache
def _built_in(location: str) -> Model:
    preset_or_class = pkgutil.resolve_name(location)
    return preset_or_class if isinstance(preset_or_class, Model) else preset_or_class()


def format_1_settings(preset: str) -> dict[str, Any]:
    """To lay under the settings that a decoder or config of format 1 has stored, so that it keeps its numbers."""
    return dict(get(preset).format_1_settings)


def listing(name: str) -> dict[str, Any]:
    """The size is for 64 channels at 64 Hz, and the 71 subjects of the ICASSP 2023 challenge. It takes a moment."""
    model = get(name)
    return {"name": name, "parameters": model.parameter_count(Signals(subjects=71)), "description": description(model)}


def description(model: Model) -> str:
    return (type(model).__doc__ or "").strip().partition("\n")[0]


def register(name: str, model: Model | nn.Module) -> None:
    """Make a model available by name, for the rest of this process.

    Args:
        name: What `cross_validate`, `fit` and `get` will call it.
        model: A Flax module that maps `(batch, time, channels)` to `(batch, time)` and takes the keyword `train`. For
            settings, a training recipe or other needs, give an instance of a subclass of `Network`.

    Example:
        >>> from jaxaad import models
        >>> models.register("wide-fcnn", models.get("fcnn-small").model_copy(update={"widths": (64, 32)}))
        >>> models.get("wide-fcnn").widths
        (64, 32)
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
