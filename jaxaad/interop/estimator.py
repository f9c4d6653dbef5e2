"""A model as a scikit-learn regressor whose samples are whole trials."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from jaxaad._errors import InputError, located
from jaxaad.data import checks
from jaxaad.data.corpus import Corpus
from jaxaad.data.exclusions import excluded_mask
from jaxaad.data.missing_samples import without_nan
from jaxaad.experiments.final_fit import fit
from jaxaad.metrics import pearson
from jaxaad.signal.resampling import resample

_LAYOUT = "Give (trials, time, channels), or a list of (time, channels). MNE's epochs need .transpose(0, 2, 1)."


class Estimator(RegressorMixin, BaseEstimator):
    """A scikit-learn regressor from EEG to the attended envelope. A sample is a whole trial.

    `X` is `(trials, time, channels)` and `y` is `(trials, time)`. Both may be lists of trials of unequal lengths.
    `y` may also be `(trials, time, talkers)` with the attended talker first, for losses that use the others.

    scikit-learn's splitters know nothing of shared audio. Where trials repeat a story, give them `groups`, or use
    `jaxaad.cross_validate`.

    Args:
        model: A name from `jaxaad.models.names()`.
        rate: The sampling rate of `X`, of `y` and of the predictions, in hertz.
        loss: A network's loss. By default, its own.
        seed: Of a network's weights, crops and dropout.
        settings: Further settings by dotted name, such as `{"model.ridge.lags_s": [0, 0.4]}`.

    Attributes:
        decoder_: The `Decoder` that `fit` made, which can be saved.

    Example:
        >>> import jaxaad
        >>> corpus = jaxaad.simulate(subjects=1, trials=5, duration_s=10, snr_db=0)
        >>> X, y = [trial.eeg[:, :8] for trial in corpus], [trial.talkers[:, 0] for trial in corpus]
        >>> estimator = jaxaad.Estimator("ridge", rate=64).fit(X[:4], y[:4])
        >>> estimator.score(X[4:], y[4:]) > 0.3
        True
    """

    def __init__(
        self,
        model: str = "ridge",
        *,
        rate: float,
        loss: str | None = None,
        seed: int | None = None,
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        self.model, self.rate, self.loss, self.seed, self.settings = model, rate, loss, seed, settings

    def fit(self, X: Any, y: Any) -> "Estimator":
        """Fit as `jaxaad.fit` does, which chooses a penalty or an epoch on parts of these trials.

        Args:
            X: EEG, `(trials, time, channels)`.
            y: Envelopes, `(trials, time)` or `(trials, time, talkers)`.

        Returns:
            The estimator itself.
        """
        eeg = _eeg_trials(X)
        talkers = _talker_trials(y, eeg)
        attended = [envelopes[:, 0] for envelopes in talkers]
        unattended = [envelopes[:, 1:] if envelopes.shape[1] > 1 else None for envelopes in talkers]
        corpus = Corpus.from_arrays(eeg, attended, unattended, rate=self.rate)
        self.decoder_ = fit(corpus, self.model, loss=self.loss, seed=self.seed, settings=self.settings, progress=False)
        self._n_channels = corpus.n_channels
        return self

    def predict(self, X: Any) -> Float[np.ndarray, "trials time"] | list[Float[np.ndarray, " _time"]]:
        """Reconstruct the attended envelopes, on a scale of their own.

        Args:
            X: EEG, `(trials, time, channels)`.

        Returns:
            `(trials, time)` at `rate`. Where `X` is a list, a list with each trial's `(time,)`.
        """
        envelopes = self._envelopes(_eeg_trials(X))
        return np.stack(envelopes) if getattr(X, "ndim", None) == 3 else envelopes

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Correlate each trial's reconstruction with its attended envelope.

        Args:
            X: EEG, `(trials, time, channels)`.
            y: Envelopes, `(trials, time)` or `(trials, time, talkers)`.
            sample_weight: A weight for each trial. By default they count alike.

        Returns:
            The mean over trials of Pearson's r. Long stretches of NaN in the EEG take no part.
        """
        eeg = _eeg_trials(X)
        correlations = []
        for trial, talkers, envelope in zip(eeg, _talker_trials(y, eeg), self._envelopes(eeg), strict=True):
            _, gaps, _ = without_nan(trial, self.rate, None)
            recorded = ~excluded_mask(gaps, len(trial), self.rate)
            correlations.append(pearson(talkers[recorded, 0], envelope[recorded]))
        return float(np.average(correlations, weights=sample_weight))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags

    def _envelopes(self, eeg: list[Float[np.ndarray, "_time channels"]]) -> list[Float[np.ndarray, " _time"]]:
        check_is_fitted(self)
        envelopes = []
        for index, trial in enumerate(eeg):
            with located(f"X[{index}]"):
                if trial.shape[1] != self._n_channels:
                    raise InputError(f"it has shape {trial.shape}, and fit had {self._n_channels} channels. {_LAYOUT}")
                envelope = self.decoder_.predict(trial, rate=self.rate)
            # The model works at preprocess.rate. There and back, the length may round either way.
            envelope = resample(envelope, self.decoder_.rate, self.rate)[: len(trial)]
            envelopes.append(np.pad(envelope, (0, len(trial) - len(envelope)), mode="edge").astype(np.float32))
        return envelopes


def _eeg_trials(X: Any) -> list[Float[np.ndarray, "_time channels"]]:
    if not len(X):
        raise InputError(f"X has no trials. {_LAYOUT}")
    for index, trial in enumerate(X):
        if np.ndim(trial) != 2:
            raise InputError(f"X[{index}] has shape {np.shape(trial)}, which is no trial's. {_LAYOUT}")
    return [checks.as_matrix(trial, f"X[{index}]") for index, trial in enumerate(X)]


def _talker_trials(y: Any, eeg: list[Float[np.ndarray, "_time channels"]]) -> list[Float[np.ndarray, "_time talkers"]]:
    if y is None or len(y) != len(eeg):
        found = "is None" if y is None else f"has {len(y)}"
        raise InputError(f"X has {len(eeg)} trials and y {found}. Give an envelope for each trial.")
    talkers = [checks.as_signal(envelopes, f"y[{index}]") for index, envelopes in enumerate(y)]
    for index, (trial, envelopes) in enumerate(zip(eeg, talkers, strict=True)):
        if len(trial) != len(envelopes):
            raise InputError(f"X[{index}] has shape {trial.shape}, and y[{index}] {len(envelopes)} samples. {_LAYOUT}")
    return talkers
