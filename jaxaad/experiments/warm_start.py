"""Starting networks from a saved decoder: its settings, its channels, its weights, and what it may have heard."""

import dataclasses
import hashlib
import json
import logging
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import jax
import numpy as np
from flax.traverse_util import flatten_dict

from jaxaad._errors import InputError, abridged, located
from jaxaad.data.channel_sets import with_channels
from jaxaad.data.corpus import Corpus, loadable, origin_of
from jaxaad.data.model_inputs import signals_of
from jaxaad.decoders.channels import pick
from jaxaad.decoders.importing.conversion import UNKNOWN
from jaxaad.decoders.runtime import load_runtime
from jaxaad.losses import LOSSES
from jaxaad.models.contract import Network, Variables, variable_shapes
from jaxaad.models.recipe import Training
from jaxaad.preprocessing.pipeline import Preprocess
from jaxaad.splits.audit import Leak
from jaxaad.splits.folds import Fold

_log = logging.getLogger(__name__)


class WarmStart:
    """The decoder that the setting `init` names."""

    def __init__(self, path: str) -> None:
        with located("init"):
            self._runtime = load_runtime(path)
        self.path, self.description = path, self._runtime.description
        if not isinstance(self._runtime.model, Network):
            raise InputError(
                f"init names {path}, a decoder of {self.description.model}, which is solved exactly and has no "
                "weights to train further. Name a network's decoder, or leave init out."
            )

    def settings(self, presets: Mapping[str, str]) -> dict[str, Any]:
        """To lay under the user's own. `presets` has the run's models, each with the preset that it is a variant of."""
        description, settings = self.description, self._runtime.model.model_dump(mode="json")
        if description.loss in list(LOSSES):
            settings["training"]["loss"] = description.loss
        names = [name for name, preset in presets.items() if preset == description.preset]
        return {
            "models": [description.model],
            "model": {name: {"preset": description.preset, **settings} for name in names},
            "preprocess": description.preprocess.model_dump(mode="json"),
        }

    @cached_property
    def digest(self) -> str:
        """Of all in the decoder that can change a result, wherever its folder lies."""
        facts = self.description.model_dump(include={"channels", "subjects", "trained_subjects", "data_fingerprint"})
        digest = hashlib.sha256(json.dumps(facts, sort_keys=True).encode())
        for leaf in jax.tree.leaves(self._runtime.variables):
            digest.update(np.asarray(leaf).tobytes())
        return digest.hexdigest()

    @property
    def summary(self) -> dict[str, Any]:
        facts = self.description.model_dump(include={"model", "simulated", "data_fingerprint"})
        return {"decoder": self.path, "sha256": self.digest, **facts}

    def check_preprocessing(self, preprocess: Preprocess) -> None:
        """Weights count time in samples, so the rate cannot change. Other steps can, and training adapts to them."""
        if preprocess.rate != self._runtime.rate:
            raise InputError(
                f"preprocess.rate is {preprocess.rate:g}, but the filters of init's decoder are for "
                f"{self._runtime.rate:g} Hz. Leave the rate to the decoder, or start from one that has yours."
            )
        _note_changes("preprocess.", self.description.preprocess.model_dump(), preprocess.model_dump())

    def with_its_channels(self, corpus: Corpus) -> Corpus:
        """The corpus with the decoder's channels alone, in the decoder's order."""
        found, wanted, count = corpus.channels, self.description.channels, self.description.n_channels
        if not (found and wanted):
            if corpus.n_channels != count:
                raise InputError(
                    f"The data has {corpus.n_channels} channels, but init's decoder was trained on {count}, and "
                    f"{'it' if found else 'the data'} has no names to pick them by. Give those {count} in its order."
                )
            _log.warning("Note: init's decoder and the data do not both name their channels, so they go by position.")
            return corpus
        with located("init"):
            names = [found[column] for column in pick(len(found), found, count, wanted).scalp]
        if names == list(found):
            return corpus
        spare = [name for name in found if name not in names]
        notes = [f"dropped since init's decoder lacks them: {', '.join(spare)}"] if spare else []
        trials = [dataclasses.replace(with_channels(trial, names), notes=(*trial.notes, *notes)) for trial in corpus]
        return loadable(trials, **origin_of(corpus))

    def check_model(self, model: Network, corpus: Corpus) -> None:
        """Refuse a model that the weights do not fit. `corpus` is preprocessed."""
        saved = self._runtime.model
        if type(model) is not type(saved):
            raise InputError(
                f"init's decoder is a {self.description.preset}, which is another network. Leave --model out, or run "
                "this model in a separate run."
            )
        # Of the recipe, only these say what the weights mean.
        optimisation = {"training": Training.model_fields.keys() - {"window_s", "eeg_shift_s"}}
        before, now = (network.model_dump(exclude=optimisation) for network in (saved, model))
        given, needed = (
            {place: np.shape(leaf) for place, leaf in flatten_dict(tree, sep="/").items()}
            for tree in (self.variables_for(corpus), variable_shapes(model, signals_of(corpus)))
        )
        misfits = [
            f"{place} is {given.get(place, 'absent')} there and {needed.get(place, 'absent')} here"
            for place in given | needed
            if given.get(place) != needed.get(place)
        ]
        if misfits:
            changes = _changes("", before, now)
            cause = f" Its settings differ: {abridged(changes, 4)}." * bool(changes)
            raise InputError(
                f"the weights of init's decoder do not fit: {abridged(misfits, 2)}.{cause} Leave the sizes to the "
                "decoder, or leave init out."
            )
        _note_changes("", before, now)
        if model.needs(signals_of(corpus)).subject:
            known = [subject for subject in corpus.subjects if subject in self._known_subjects]
            kept = f"the subjects {abridged(known)} are taken to be the decoder's own, and any others" if known else ""
            _log.warning(f"Note: {kept or 'all subjects'} start from the mean of its subjects' embeddings.")

    def variables_for(self, corpus: Corpus) -> Variables:
        """Weights that have a row for each subject get the rows of this corpus's subjects."""
        model, signals, subjects = self._runtime.model, self._runtime.signals, self.description.subjects
        if not subjects:
            return self._runtime.variables
        trained_rows = [row for row, subject in enumerate(subjects) if subject in self.description.trained_subjects]
        # The mean is appended as one more row.
        rows = [subjects.index(name) if name in self._known_subjects else len(subjects) for name in corpus.subjects]

        def for_these_subjects(weights: np.ndarray, with_one_more: jax.ShapeDtypeStruct) -> np.ndarray:
            for axis, sizes in enumerate(zip(np.shape(weights), with_one_more.shape, strict=True)):
                if sizes == (len(subjects), len(subjects) + 1):
                    mean = np.take(weights, trained_rows, axis).mean(axis, keepdims=True, dtype=weights.dtype)
                    weights = np.take(np.concatenate([weights, mean], axis), rows, axis)
            return weights

        one_more = dataclasses.replace(signals, subjects=len(subjects) + 1)
        return jax.tree.map(for_these_subjects, self._runtime.variables, variable_shapes(model, one_more))

    def has_heard(self, corpora: Sequence[Corpus]) -> bool:
        """Whether it was certainly trained on one of these. If not, it may still have been trained on a part."""
        return any(corpus.fingerprint() == self.description.data_fingerprint for corpus in dict.fromkeys(corpora))

    def leak(self, corpus: Corpus, folds: Sequence[Fold], *, certain: bool) -> Leak:
        """A decoder keeps only a checksum of its data, so all the test data counts as affected."""
        tested_s = sum(fold.test.samples for fold in folds) / corpus[0].rate
        tested = {subject for fold in folds for subject in fold.test.subjects(corpus)}
        subjects = tuple(subject for subject in corpus.subjects if subject in tested)
        if certain:
            message = (
                f"The networks start from the decoder {self.path}, which was trained on this very data, test data "
                "included, so their scores are inflated. To pool and then adapt within the folds, use --fine-tune."
            )
            return Leak("init_same_data", tested_s, tested_s, 1.0, len(folds), subjects, message)
        source = "was imported" if self.description.data_fingerprint == UNKNOWN else "keeps only a checksum of its data"
        namesakes = [subject for subject in subjects if subject in self._known_subjects]
        message = (
            f"The audit cannot know what the decoder {self.path} heard, from which the networks start: it {source}. "
            + f"It was trained on subjects called {abridged(namesakes)}, as some here are. " * bool(namesakes)
            + "If it was trained on any of the test audio or EEG, their scores may be inflated."
        )
        return Leak("init_unknown_data", tested_s, tested_s, 1.0, len(folds), subjects, message)

    def note_validation(self, *, certain: bool) -> None:
        """A new decoder has no test data to leak, but it is stopped and calibrated on data that should be new to it."""
        heard = "was trained on this very data" if certain else "may have been trained on some of this data"
        _log.warning(f"Note: init's decoder {heard}, which would flatter the validation loss and the tracker's odds.")

    @property
    def _known_subjects(self) -> tuple[str, ...]:
        """Imported weights only number their subjects, which says nothing of who they were."""
        return () if self.description.data_fingerprint == UNKNOWN else self.description.trained_subjects


def _changes(prefix: str, before: dict[str, Any], now: dict[str, Any]) -> list[str]:
    before, now = flatten_dict(before, sep="."), flatten_dict(now, sep=".")
    return [f"{prefix}{key} was {before.get(key)!r} and is {now[key]!r}" for key in now if before.get(key) != now[key]]


def _note_changes(prefix: str, before: dict[str, Any], now: dict[str, Any]) -> None:
    if changes := _changes(prefix, before, now):
        _log.warning(f"Note: init's decoder was trained with other settings: {abridged(changes, 4)}.")
