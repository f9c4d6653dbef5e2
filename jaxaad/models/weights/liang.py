"""`Deformer` and `LSM_CNN` of NCA-Lab/SuperHugeAADPublic as `model`, with its regression head as `post_model`.

Their layers are numbered by their places in nested `Sequential`s. Their `EinMix` weights are `(inputs, outputs)`.
"""

import numpy as np

from jaxaad.models.envelope.deformer import Deformer
from jaxaad.models.envelope.lsm_cnn import LsmCnn
from jaxaad.models.weights.layout import Layout
from jaxaad.models.weights.scope import Scope


def _head(network: Scope) -> np.ndarray:
    features, _ = network.shape("head/kernel")
    # A single feature is the output as it is.
    return network.take("post_model.0.weight", features, 1) if features > 1 else np.ones((1, 1))


def _deformer(model: Deformer, network: Scope) -> None:
    body = network.at("", "model.model")
    stem = body.at("_Stem_0", "1")
    maps, channels, _ = stem.shape("spatial")
    stem.put("temporal", stem.take("0._conv.weight", maps, 1, 1, model.taps).T)
    stem.copy("temporal_bias", "0._conv.bias")
    stem.put("spatial", np.moveaxis(stem.take("1._conv.weight", maps, maps, channels, 1), 0, -1))
    stem.copy("bias", "1._conv.bias")
    norm = body.at("LayerNorm_0", "1.2.layer")
    for ours, theirs in {"scale": "weight", "bias": "bias"}.items():
        norm.put(ours, norm.take(theirs, maps, 1, norm.shape(ours)[0]).T)
    for number in range(model.blocks):
        _deformer_block(body.at(f"_Layer_{number}", f"3.{number}"))
    body.at("Dense_1", "5.0").linear()
    body.at("Dense_0", "5.2").linear()
    network.put("head/kernel", _head(network))


def _deformer_block(block: Scope) -> None:
    fine, coarse = block.at("", "0.layers.0"), block.at("", "0.layers.1")
    fine.at("Conv_0", "1").conv()
    fine.at("BatchNorm_0", "2").batch_norm()
    attention = coarse.at("Attention_0", "0.layers.0")
    samples, features = attention.shape("query/kernel")
    kernels = np.split(attention.take("qkv_project.weight", samples, 3 * features), 3, axis=1)
    for name, kernel in zip(("query", "key", "value"), kernels, strict=True):
        attention.put(f"{name}/kernel", kernel)
    attention.copy("output/kernel", "output_project.weight")
    coarse.at("LayerNorm_0", "1.layer").norm()
    coarse.at("Dense_0", "2.0").linear()
    coarse.at("Dense_1", "2.3").linear()
    block.transposed("LayerNorm_1/scale", "1.layer.weight")
    block.transposed("LayerNorm_1/bias", "1.layer.bias")


def _lsm_cnn(model: LsmCnn, network: Scope) -> None:
    body = network.at("", "model._lsm_cnn")
    body.copy("Dense_0/kernel", "0.0.weight")
    body.at("BatchNorm_0", "0.1").batch_norm()
    body.put("kernel", np.moveaxis(body.take("1.0.0.weight", model.maps, 1, model.taps, 3, 3), 0, -1))
    body.copy("bias", "1.0.0.bias")
    body.at("BatchNorm_1", "1.0.2").batch_norm()
    # They flatten map by map, and we cell by cell.
    network.put("head/kernel", _head(network).reshape(model.maps, -1).T)


DEFORMER = Layout(
    convert=_deformer, input_weight="model.model.1.1._conv.weight", channels=lambda model, shape: shape[2], rate=128
)
LSM_CNN = Layout(
    convert=_lsm_cnn, input_weight="model._lsm_cnn.0.0.weight", channels=lambda model, shape: shape[0], rate=128
)
