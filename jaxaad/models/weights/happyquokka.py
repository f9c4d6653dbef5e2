"""`Decoder` of jkyunnng/HappyQuokka_system_for_EEG_Challenge, whose blocks DECAF and SSM2Mel borrow."""

from jaxaad.models.envelope.happyquokka import TransformerSizes
from jaxaad.models.weights.layout import Layout
from jaxaad.models.weights.scope import Scope


def transformer_block(block: Scope) -> None:
    attention = block.at("AttentionSublayer_0", "slf_attn")
    attention.at("LayerNorm_0", "layer_norm").norm()
    for ours, theirs in {"query": "w_qs", "key": "w_ks", "value": "w_vs", "output": "fc"}.items():
        attention.at(f"Attention_0/{ours}", theirs).linear()
    feed_forward = block.at("ConvolutionSublayer_0", "pos_ffn")
    feed_forward.at("LayerNorm_0", "layer_norm").norm()
    feed_forward.at("Conv_0", "w_1").conv()
    feed_forward.at("Dense_0", "w_2").linear(1)


def happyquokka(model: TransformerSizes, network: Scope) -> None:
    network.at("pre_net", "conv").conv()
    embedding = network.at("SubjectEmbedding_0/Dense_0", "sub_proj")
    if embedding.has("kernel"):
        embedding.linear()
    else:
        # The authors make the conditioner even where it is switched off.
        embedding.ignore("weight", "bias")
    for number in range(model.blocks):
        transformer_block(network.at(f"TransformerBlock_{number}", f"layer_stack.{number}"))
    network.at("head", "fc").linear()


LAYOUT = Layout(
    convert=happyquokka,
    input_weight="conv.weight",
    channels=lambda model, shape: shape[1],
    subject_weight="sub_proj.weight",
)
