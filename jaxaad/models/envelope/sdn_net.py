"""SDN-Net: Zhang and Liu, "Subject Disentanglement Neural Network for Speech Envelope Reconstruction from EEG"."""

from typing import Literal

from pydantic import Field, PositiveInt

from jaxaad.models.contract import Adversary, Network, Signals
from jaxaad.models.envelope import mla_codec
from jaxaad.models.recipe import laptop
from jaxaad.models.subject_classifier import SubjectClassifier
from jaxaad.models.subject_penalties import Club, DomainAdversarial, MeanDiscrepancy, Wasserstein


class SdnNet(mla_codec.MlaCodec):
    """SDN-Net: MLA-Codec, trained to share no information with a frozen subject classifier."""

    penalty: Literal["club", "dat", "dan", "wgan"] = Field(
        "club", description="The penalty that hides the subject: the paper's own `club`, or a baseline."
    )
    penalty_weight: float = Field(0.1, ge=0, description="The weight of the penalty in the loss.")
    target: Literal["envelope", "bottleneck"] = Field("envelope", description="What `club` keeps the subject out of.")
    estimator_width: PositiveInt = Field(256, description="Hidden units of each of the estimator's perceptrons.")
    estimator_steps: PositiveInt = Field(
        5, description="The estimator's steps for each step of the codec, with `club` and `wgan`."
    )
    classifier: SubjectClassifier = SubjectClassifier()

    def teacher(self) -> Network | None:
        if self.penalty != "club":
            return None
        # It is applied to the codec's crops, so it is trained on crops like them.
        recipe = self.classifier.training.model_copy(
            update=self.training.model_dump(include={"window_s", "eeg_shift_s"})
        )
        return self.classifier.model_copy(update={"training": recipe})

    def adversary(self, signals: Signals) -> Adversary:
        weight, width, steps = self.penalty_weight, self.estimator_width, self.estimator_steps
        return {
            "club": Club(weight, width, steps, on_envelope=self.target == "envelope"),
            "dat": DomainAdversarial(weight, width, 1, signals.subjects),
            "dan": MeanDiscrepancy(weight, width, 1),
            "wgan": Wasserstein(weight, width, steps),
        }[self.penalty]


SMALL = SdnNet(
    **dict(mla_codec.SMALL),
    estimator_width=16,
    classifier=SubjectClassifier(
        width=16,
        groups=2,
        bottleneck=8,
        embedding=16,
        training=laptop(learning_rate=0.01, epochs=6, patience="off", schedule="step", decay=0.6, decay_epochs=1),
    ),
)
