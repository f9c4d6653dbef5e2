"""`FCNN` and `CNN` of Mike-boop/mldecoders."""

import numpy as np

from jaxaad.models.envelope.cnn import Cnn
from jaxaad.models.envelope.fcnn import Fcnn
from jaxaad.models.weights.layout import Layout
from jaxaad.models.weights.scope import Scope


def _flattening_linear(layer: Scope) -> None:
    """A `Linear` on a stretch that is flattened channel by channel, as the filter that it is."""
    taps, inputs, outputs = layer.shape("kernel")
    layer.put("kernel", layer.take("weight", outputs, inputs * taps).reshape(outputs, inputs, taps).T)
    layer.bias()


def _fcnn(model: Fcnn, network: Scope) -> None:
    _flattening_linear(network.at("Conv_0", "fully_connected.0"))
    later = [*(f"Dense_{n}" for n in range(len(model.widths) - 1)), "head"]
    for number, name in enumerate(later, start=1):
        network.at(name, f"fully_connected.{number}").linear()


def _cnn(model: Cnn, network: Scope) -> None:
    channels, temporal, spatial = network.shape("spatial")
    maps = temporal * spatial
    network.put("temporal/kernel", network.take("conv1.weight", temporal, 1, 1, 3).T)
    network.at("temporal", "conv1").bias()
    network.put("spatial", np.moveaxis(network.take("conv2.weight", maps, 1, channels, 1), 2, 0))
    network.at("", "conv2").bias()
    network.put("Conv_0/kernel", network.take("conv3.weight", maps, 1, 1, 3).T)
    network.at("Conv_0", "conv3").bias()
    network.at("Dense_0", "conv4").linear(1, 1)
    for number in range(3):
        network.at(f"BatchNorm_{number}", f"bnorm{number + 1}").batch_norm()
    _flattening_linear(network.at("head", "linear"))


FCNN = Layout(
    convert=_fcnn,
    input_weight="fully_connected.0.weight",
    channels=lambda model, shape: shape[1] // model.taps,
    rate=125,
)
CNN = Layout(
    convert=_cnn,
    input_weight="conv2.weight",
    channels=lambda model, shape: shape[2],
    rate=125,
    caveat="The outputs are not the authors': at the edges of a stretch these filters see EEG, and theirs zeros.",
)
