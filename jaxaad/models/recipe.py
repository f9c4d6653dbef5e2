"""How a network is trained. Every network carries a recipe of its own as its default."""

import math
from contextlib import AbstractContextManager, nullcontext
from typing import Annotated, Literal

import jax
from pydantic import Field, PositiveInt

from jaxaad._settings import Settings

Share = Annotated[float, Field(ge=0, lt=1)]


class Training(Settings):
    """How a network is trained. Its fields are the `training.*` settings, which the manual lists.

    Example:
        >>> from jaxaad import models
        >>> models.Training(window_s=2, batch_size=16).window(rate=64)
        128
        >>> models.get("happyquokka").training.loss
        'l1_pcc'
    """

    loss: str = Field("pcc", description="The loss, unless the run names its own.")
    l1_weight: float = Field(0.2, ge=0, description="The weight of the mean absolute error in `l1_pcc`.")
    pcc_weight: float = Field(1.0, ge=0, description="The weight of the correlation in `l1_pcc`.")
    target_scale: Literal["as-is", "0-to-1"] = Field(
        "as-is", description="How the loss scales each crop's envelopes. DECAF always scales its blocks from 0 to 1."
    )
    start: Literal["own", "xavier"] = Field("own", description="How the kernels are drawn at the start.")
    window_s: float = Field(5.0, gt=0, description="Length of the random crops.")
    hop_s: float = Field(0.0, ge=0, description="Crops start at multiples of this; 0 for anywhere.")
    shuffle_competitors: bool = Field(
        False, description="For extractors: give each crop the competing talkers of another."
    )
    overlap: Share = Field(0.5, description="The overlap of the windows in which a recording is decoded.")
    eeg_shift_s: float = Field(0.0, ge=0, le=10, description="Pair each envelope sample with EEG this much later.")
    batch_size: PositiveInt = Field(64, description="Crops in a step.")
    accumulate: PositiveInt = Field(
        1, description="Take a batch in this many parts, one after another, to save memory."
    )
    steps_per_epoch: PositiveInt | Literal["auto"] = Field(
        "auto", description="Steps between validations. `auto` follows `passes_per_epoch`, and is at least 20."
    )
    passes_per_epoch: float = Field(1.0, gt=0, description="Times that an `auto` epoch covers the data.")
    epochs: PositiveInt = Field(100, description="The largest number of epochs.")
    patience: PositiveInt | Literal["off"] = Field(
        10, description="Epochs without a better validation loss before stopping. `off` keeps the last epoch."
    )
    optimiser: Literal["adamw", "nadam"] = Field(
        "adamw", description="The optimiser. NAdam's weight decay is an L2 penalty."
    )
    learning_rate: float = Field(1e-3, gt=0, description="The highest learning rate.")
    betas: tuple[Share, Share] = Field((0.9, 0.999), description="Decay of the optimiser's two moments.")
    epsilon: float = Field(1e-8, gt=0, description="The optimiser's epsilon.")
    weight_decay: float = Field(0.0, ge=0, description="The decay of all weights but a state space's dynamics.")
    clip_norm: float = Field(0.0, ge=0, description="Largest norm of the gradient; 0 for no limit.")
    schedule: Literal["constant", "noam", "step", "plateau", "cosine"] = Field(
        "constant", description="How the learning rate changes in training."
    )
    warmup_steps: int = Field(0, ge=0, description="Under any schedule, the rate first rises for this many steps.")
    warmup_epochs: float = Field(
        3.0, gt=0, description="Under `noam`, the rate rises for this many epochs, and then falls as 1/sqrt(step)."
    )
    decay: float = Field(0.9, gt=0, le=1, description="Factor by which `step` and `plateau` lower the rate.")
    decay_epochs: PositiveInt = Field(
        50,
        description="`step` lowers the rate after this many epochs, and `plateau` after this many without improvement.",
    )
    fine_tune_factor: float = Field(
        0.3, gt=0, description="With `fine_tune`: each subject's constant learning rate, over `learning_rate`."
    )
    fine_tune_epochs: PositiveInt = Field(
        20, description="With `fine_tune`: the largest number of epochs on each subject."
    )
    matmul_precision: Literal["default", "high", "highest"] = Field(
        "default",
        description="The precision of products on a GPU or TPU, also in decoding. `default` leaves it to JAX.",
    )
    group_size: PositiveInt | Literal["auto"] = Field(
        "auto", description="Folds that train at once on a device, under `vmap`. Results do not depend on it."
    )
    shard: Literal["auto", "folds", "batch"] = Field(
        "auto", description="What several devices share out. `auto` is the batch if there is one fold."
    )

    def window(self, rate: float) -> int:
        """The length of a training crop.

        Args:
            rate: The rate of the EEG in hertz.

        Returns:
            `window_s` in samples.
        """
        return round(self.window_s * rate)

    def hop(self, rate: float) -> int:
        return max(round(self.hop_s * rate), 1)

    @property
    def parts(self) -> int:
        """Of equal size, and so `accumulate` or the next number that divides the batch."""
        return next(n for n in range(min(self.accumulate, self.batch_size), 2**31) if self.batch_size % n == 0)

    def precision_context(self) -> AbstractContextManager[object]:
        """Products that are traced inside it have `matmul_precision`, and so have their gradients."""
        if self.matmul_precision == "default":
            return nullcontext()
        return jax.default_matmul_precision(self.matmul_precision)

    def eeg_shift(self, rate: float) -> int:
        return round(self.eeg_shift_s * rate)

    def rate_at(self, step: int, steps_per_epoch: int, validation_losses: list[float]) -> float:
        """The learning rate of a step, counted from 1, given the epochs so far."""
        return min(step / max(self.warmup_steps, 1), 1) * self._scheduled(step, steps_per_epoch, validation_losses)

    def _scheduled(self, step: int, steps_per_epoch: int, validation_losses: list[float]) -> float:
        if self.schedule == "cosine":
            return self.learning_rate * math.cos(math.pi / 2 * (step - 1) / (self.epochs * steps_per_epoch)) ** 2
        if self.schedule == "noam":
            progress = step / (self.warmup_epochs * steps_per_epoch)
            return self.learning_rate * min(progress, progress**-0.5)
        if self.schedule == "step":
            return self.learning_rate * self.decay ** ((step - 1) // steps_per_epoch // self.decay_epochs)
        rate, best, stale = self.learning_rate, math.inf, 0
        for loss in validation_losses if self.schedule == "plateau" else ():
            best, stale = (loss, 0) if loss < best else (best, stale + 1)
            if stale == self.decay_epochs:
                rate, stale = rate * self.decay, 0
        return rate


def laptop(**changes: object) -> Training:
    """The recipe of the `-small` presets, for minutes of EEG a subject."""
    usual = {"window_s": 3, "batch_size": 32, "learning_rate": 3e-3, "weight_decay": 0.01, "clip_norm": 1}
    return Training.model_validate(usual | {"epochs": 30, "patience": 4} | changes)


LIANG = Training(window_s=2, learning_rate=5e-4, weight_decay=5e-4)
"""The recipe of Liang et al., with windows of 128 samples at 64 Hz."""
