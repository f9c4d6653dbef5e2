"""`TwoBranchModelRecursive` of carankt/DECAF, with a GRU forecaster and dynamic fusion."""

from jaxaad.models.envelope.decaf import Decaf
from jaxaad.models.weights.happyquokka import happyquokka
from jaxaad.models.weights.layout import Layout
from jaxaad.models.weights.scope import Scope


def _convert(model: Decaf, network: Scope) -> None:
    happyquokka(model, network.at("HappyQuokkaNet_0", "eeg_branch"))
    if model.context == "none":
        network.ignore("envelope_branch", "dynamic_fusion_net")
        return
    forecaster = network.at("recursion/Forecaster_0", "envelope_branch")
    forecaster.at("Conv_0", "input_proj").conv()
    forecaster.at("LayerNorm_0", "input_norm").norm()
    for layer in range(2):
        forecaster.at(f"GRU_{layer}", "rnn").recurrent(f"l{layer}")
        forecaster.at(f"Dense_{layer}", f"fc{layer + 1}").linear()
    # The authors discard what these compute, so they are never trained.
    forecaster.ignore("output_norm", "attention")
    gate = network.at("recursion", "dynamic_fusion_net")
    gate.at("Conv_1", "0").conv()
    gate.at("Conv_0", "2").conv()
    gate.at("Dense_0", "4").linear(1)


LAYOUT = Layout(
    convert=_convert,
    input_weight="eeg_branch.conv.weight",
    channels=lambda model, shape: shape[1],
    settings={"forecaster_heads": 0},
    caveat='The outputs are the authors\' only with context = "eeg", and with a block_s that is both their window and '
    "their context.",
)
