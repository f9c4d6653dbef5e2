"""`Decoder` of fchest/SSM2Mel, with the `S4Block` of state-spaces/s4 and the `Mamba` of state-spaces/mamba."""

import numpy as np
from jaxtyping import Complex, Float

from jaxaad._errors import InputError
from jaxaad.models.envelope.ssm2mel import Ssm2Mel
from jaxaad.models.weights.happyquokka import transformer_block
from jaxaad.models.weights.layout import Layout
from jaxaad.models.weights.scope import Scope

Modes = Complex[np.ndarray, "features modes"]

_BLOCKS = {"A": "custom_block", "M": "mamba_block"}


def _convert(model: Ssm2Mel, network: Scope) -> None:
    if network.has("spatial/kernel"):
        channels, _ = network.shape("spatial/kernel")
        raise InputError(
            f"The model's width is {model.width} for {channels} channels, and the authors' network has no layer "
            "between the two. Make them equal."
        )
    subject_stage(network.at("_SubjectStage_0", ""))
    _s4_unet(model, network.at("_S4UNet_0", "unet"))
    network.at("_ExternalAttention_0/Dense_0", "block.mk").linear()
    network.at("_ExternalAttention_0/Dense_1", "block.mv").linear()
    for kind in sorted(set(model.order)):
        _block(model, network.at(f"block_{kind}", _BLOCKS[kind]), with_mamba=kind == "M")
    network.at("head", "fc").linear()


def subject_stage(stage: Scope) -> None:
    stage.ignore("positional_encoding.pe")
    stage.at("SubjectEmbedding_0/Dense_0", "sub_proj").linear()
    stage.at("LayerNorm_0", "layer_norm").norm()
    transformer_block(stage)


def _block(model: Ssm2Mel, block: Scope, *, with_mamba: bool) -> None:
    block.ignore("projection", "reduction", "sub_proj", "conv_block.conv_layer", "conv_block.conv_layer1")
    block.at("Conv_0", "conv3.0").conv()
    block.at("BatchNorm_0", "conv3.1").batch_norm()
    _s4_unet(model, block.at("_S4UNet_0", "unet"))
    if with_mamba:
        bidirectional_mamba(block.at("Mamba_0", "Bimamba_outer"))
    feed_forward = block.at("_FeedForward_0", "ffm")
    feed_forward.at("LayerNorm_0", "layer_norm").norm()
    feed_forward.at("Dense_0", "linear1").linear()
    feed_forward.at("Dense_1", "linear2").linear()
    transformer_block(block.at("TransformerBlock_0", "layer_stack.0"))
    convolution = block.at("_ConvolutionModule_0", "conv_block")
    convolution.at("Dense_0", "pw_conv_1").linear(1)
    convolution.at("LayerNorm_0", "group_norm").norm()
    convolution.at("Conv_0", "depthwise_conv").conv()
    convolution.at("LayerNorm_1", "group_norm_2").norm()
    convolution.at("Dense_1", "pw_conv_2").linear(1)
    _s4_stack(model, convolution.at("_S4Stack_0", "s4_model"))


def _s4_unet(model: Ssm2Mel, unet: Scope) -> None:
    unet.at("Conv_0", "convd1").conv()
    unet.at("Conv_1", "convd2").conv()
    for upward in (unet.at("Conv_2", "up_conv"), unet.at("Conv_3", "up_conv1")):
        # A transposed convolution's weight is (inputs, outputs, taps), and as a filter its taps run backwards.
        upward.put("kernel", np.moveaxis(upward.take("weight", model.width, model.width, 3), 2, 0)[::-1])
        upward.bias()
    for number in range(3):
        _s4_stack(model, unet.at(f"_S4Stack_{number}", f"s4_model{number + 1}"))


def _s4_stack(model: Ssm2Mel, stack: Scope) -> None:
    stack.at("Dense_0", "encoder").linear()
    for number in range(model.s4_layers):
        layer = stack.at("layers", "", number if model.s4_layers > 1 else None)
        s4(layer.at("S4_0", f"s4_layers.{number}"))
        layer.at("LayerNorm_0", f"norms.{number}").norm()


def s4(layer: Scope) -> None:
    layer.at("Dense_0", "output_linear.0").linear()
    system = layer.at("StateSpace_0", "layer.kernel")
    features, modes = system.shape("ssm_frequency")
    layer.put("StateSpace_0/D", layer.take("layer.D", 1, features))
    log_step = system.take("inv_dt", features, 1)
    log_damping, frequency = system.take("A_real", features, modes), -system.take("A_imag", features, modes)
    B, C, P = (system.take(name, 1, features, modes, 2)[0] @ [1, 1j] for name in "BCP")
    # This is 0 until the layer is first called, so trained weights never have that.
    if length := int(system.take("l_kernel")):
        C = _untruncated(C, -np.exp(log_damping) + 1j * frequency, P, np.exp(log_step), length)
    for name, values in {"ssm_log_step": log_step, "ssm_log_damping": log_damping, "ssm_frequency": frequency}.items():
        system.put(name, values)
    for name, values in {"ssm_B": B, "ssm_P": P, "C": C.conj()}.items():
        system.put(name, np.hstack([values.real, values.imag]))


def _untruncated(
    stored: Modes, eigenvalues: Modes, P: Modes, step: Float[np.ndarray, "features 1"], length: int
) -> Modes:
    """C, from the `C (I - A^length)` that the authors train. A is the discrete transition."""
    modes = stored.shape[1]
    stored, eigenvalues, P = (np.hstack([half, half.conj()]) for half in (stored, eigenvalues, P))
    identity = np.eye(2 * modes)
    half_step = step[..., None] / 2 * (eigenvalues[:, None] * identity - P[:, :, None] * P.conj()[:, None])
    A = np.linalg.solve(identity - half_step, identity + half_step)
    truncation = identity - np.linalg.matrix_power(A, length)
    return np.linalg.solve(truncation.swapaxes(1, 2), stored[..., None])[:, :modes, 0]


def bidirectional_mamba(pair: Scope) -> None:
    for direction in ("forward", "backward"):
        mamba = pair.at(direction, f"{direction}_mamba")
        for ours, theirs in {"input": "in", "selection": "x", "step": "dt", "output": "out"}.items():
            mamba.at(ours, f"{theirs}_proj").linear()
        mamba.at("mixing", "conv1d").conv()
        mamba.vector("step_bias", "dt_proj.bias")
        mamba.copy("ssm_log_rates", "A_log")
        mamba.vector("ssm_skip", "D")
    pair.at("join", "output_proj").linear()


LAYOUT = Layout(
    convert=_convert,
    input_weight="block.mk.weight",
    channels=lambda model, shape: shape[1],
    subject_weight="sub_proj.weight",
    settings={"time_mixing": "dense", "normalise_memory": True},
)
