"""Training steps on random signals, laid out on the devices as a run would lay them out."""

from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
from jaxtyping import Float

from jaxaad.losses import LOSSES
from jaxaad.models.contract import Network, Signals
from jaxaad.models.extraction.neurospex import NeuroSpexEnvelope
from jaxaad.models.extractor import Extractor
from jaxaad.training.crops import Crops, DeviceSignals
from jaxaad.training.sharding import Parallelism, batch_devices, parallelism_by_thread
from jaxaad.training.step import Learner

TALKERS = 2
_LEARNING_RATE = 1e-4


def published_learner(model: Network) -> Learner:
    """For 64 channels, the 71 subjects of the ICASSP 2023 challenge, and the rate of the model's paper."""
    rate = 128 if isinstance(model, Extractor | NeuroSpexEnvelope) else 64
    return Learner(model, Signals(subjects=71, rate=rate), LOSSES[model.training.loss])


def batch_label(learner: Learner) -> str:
    recipe = learner.model.training
    return f"{recipe.batch_size} x {recipe.window_s:g} s"


class RandomSteps:
    """Each call steps as many of `folds` as train at once, and returns their losses."""

    def __init__(self, learner: Learner, folds: int = 1) -> None:
        recipe, signals, rng = learner.model.training, learner.signals, np.random.default_rng(0)
        self.groups = parallelism_by_thread(learner, TALKERS, folds, batch_devices(recipe, folds))
        self._threads = ThreadPoolExecutor(len(self.groups))
        key, teacher, slots = jax.random.key(0), learner.teacher, self.groups[0].slots
        state = learner.start(key, teacher.start(key, {}).variables if teacher else {})
        for group in self.groups:
            group.fill([state] * slots)

        size, window = recipe.batch_size, recipe.window(signals.rate)
        length = window + recipe.eeg_shift(signals.rate)
        shapes: list[tuple[int, ...]] = [(size * length, signals.channels), (size * length, TALKERS)]
        if isinstance(learner.model, Extractor):
            shapes.append((size, signals.audio_samples(window), TALKERS))
        self.buffer = DeviceSignals(*jax.device_put([rng.standard_normal(shape, np.float32) for shape in shapes]))
        starts = np.arange(size) * length
        crops = np.array([starts, starts + length, rng.integers(signals.subjects, size=size)], np.int32)
        self.crops = Crops(*np.repeat(crops[:, None], slots, axis=1))

    def __call__(self) -> Float[np.ndarray, " slots"]:
        return np.concatenate(list((self._threads.map if len(self.groups) > 1 else map)(self._step, self.groups)))

    def _step(self, group: Parallelism) -> Float[np.ndarray, " slots"]:
        return np.asarray(group.step(self.buffer, self.crops, np.full(group.slots, _LEARNING_RATE, np.float32)))
