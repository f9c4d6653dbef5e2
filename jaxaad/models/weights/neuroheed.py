"""`neuroheed` of modelscope/ClearerVoice-Studio."""

import numpy as np

from jaxaad.models.extraction.neuroheed import NeuroHeed
from jaxaad.models.weights.layout import Layout
from jaxaad.models.weights.scope import Scope


def _convert(model: NeuroHeed, network: Scope) -> None:
    network.put("FilterBank_0/encoder/kernel", network.take("encoder.conv1d_U.weight", model.filters, 1, model.frame).T)
    network.at("FilterBank_0/decoder", "decoder.basis_signals").linear()
    separator = network.at("", "separator")
    separator.ignore("po_encoding.pe")
    for number in range(model.eeg_blocks):
        _transformer_layer(separator.at("eeg_encoder", f"eeg_net.layers.{number}"), number)
    separator.at("LayerNorm_0", "layer_norm").norm()
    separator.at("Dense_0", "bottleneck_conv1x1").linear(1)
    separator.at("Dense_1", "fusion").linear(1)
    for number in range(model.blocks):
        # Flax numbers modules as they are made, and the path across chunks is made first.
        for offset, kind in enumerate(("inter", "intra")):
            path = separator.at(f"_Path_{2 * number + offset}", f"dual_rnn.{number}")
            path.at("LSTM_0", f"{kind}_rnn").recurrent("l0")
            path.at("LSTM_1", f"{kind}_rnn").recurrent("l0_reverse")
            path.at("Dense_0", f"{kind}_linear").linear()
            path.at("LayerNorm_0", f"{kind}_norm").norm()
    separator.vector("PReLU_0/negative_slope", "prelu.weight")
    separator.at("mask", "mask_conv1x1").linear(1)


def _transformer_layer(layer: Scope, number: int) -> None:
    attention = layer.at(f"Attention_{number}", "self_attn")
    width, _ = attention.shape("query/kernel")
    kernels = np.split(attention.take("in_proj_weight", 3 * width, width), 3)
    biases = np.split(attention.take("in_proj_bias", 3 * width), 3)
    for name, kernel, bias in zip(("query", "key", "value"), kernels, biases, strict=True):
        attention.put(f"{name}/kernel", kernel.T)
        attention.put(f"{name}/bias", bias)
    attention.at("output", "out_proj").linear()
    for half in range(2):
        layer.at(f"Dense_{2 * number + half}", f"linear{half + 1}").linear()
        layer.at(f"LayerNorm_{2 * number + half}", f"norm{half + 1}").norm()


LAYOUT = Layout(
    convert=_convert,
    input_weight="separator.eeg_net.layers.0.norm1.weight",
    channels=lambda model, shape: shape[0],
    settings={"basis": "learnt", "eeg_filters": 0},
    rate=128,
)
