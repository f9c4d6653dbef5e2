"""Every model by its name."""

from collections.abc import Iterator
from typing import Any

import flax.linen as nn

from jaxaad._errors import InputError
from jaxaad._registry import Registry
from jaxaad.models import (
    auto,
    biss,
    cca,
    cnn,
    decaf,
    deformer,
    fcnn,
    happyquokka,
    lsm_cnn,
    lstm,
    mamba,
    mla_codec,
    neuroheed,
    neurospex,
    ridge,
    s4_unet,
    sdn_net,
    ssm2mel,
    transformer,
    trf,
    vlaai,
)
from jaxaad.models.contract import Model, Network, Signals


def _sizes(name: str, published: Model, small: Model) -> dict[str, Model]:
    return {name: published, f"{name}-small": small}


_MODELS: Registry[Model] = Registry(
    "model",
    {
        "ridge": ridge.Ridge(),
        "auto": auto.Auto(),
        "cca": cca.Cca(),
        "trf": trf.Trf(),
        **_sizes("vlaai", vlaai.Vlaai(), vlaai.SMALL),
        **_sizes("happyquokka", happyquokka.HappyQuokka(), happyquokka.SMALL),
        **_sizes("s4-unet", s4_unet.S4UNet(), s4_unet.SMALL),
        **_sizes("ssm2mel", ssm2mel.Ssm2Mel(), ssm2mel.SMALL),
        **_sizes("decaf", decaf.Decaf(), decaf.SMALL),
        **_sizes("decaf-oracle", decaf.DecafOracle(), decaf.SMALL_ORACLE),
        **_sizes("mla-codec", mla_codec.MlaCodec(), mla_codec.SMALL),
        **_sizes("sdn-net", sdn_net.SdnNet(), sdn_net.SMALL),
        **_sizes("deformer", deformer.Deformer(), deformer.SMALL),
        **_sizes("lsm-cnn", lsm_cnn.LsmCnn(), lsm_cnn.SMALL),
        **_sizes("fcnn", fcnn.Fcnn(), fcnn.SMALL),
        **_sizes("cnn", cnn.Cnn(), cnn.SMALL),
        **_sizes("lstm", lstm.Lstm(), lstm.SMALL),
        **_sizes("transformer", transformer.Transformer(), transformer.SMALL),
        **_sizes("mamba", mamba.MambaStack(), mamba.SMALL),
        **_sizes("neurospex-envelope", neurospex.NeuroSpexEnvelope(), neurospex.SMALL_ENVELOPE),
        **_sizes("neurospex-plus", neurospex.NeuroSpexPlus(), neurospex.SMALL_PLUS),
        **_sizes("neurospex", neurospex.FIRST, neurospex.SMALL_FIRST),
        **_sizes("neuroheed", neuroheed.NeuroHeed(), neuroheed.SMALL),
        **_sizes("biss", biss.Biss(), biss.SMALL),
    },
)


def names() -> list[str]:
    return list(_MODELS)


def get(name: str) -> Model:
    """The model with its default settings. `get(name).module(Signals())` is its Flax module."""
    return _MODELS[name]


def catalogue() -> Iterator[dict[str, Any]]:
    """Sizes are for 64 channels at 64 Hz, and the 71 subjects of the ICASSP 2023 challenge. Each takes a moment."""
    for name in names():
        model = get(name)
        yield {
            "name": name,
            "parameters": model.parameter_count(Signals(subjects=71)),
            "description": description(model),
        }


def description(model: Model) -> str:
    return (type(model).__doc__ or "").strip().partition("\n")[0]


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
