"""A decoder from a file of weights that were trained elsewhere, with the authors' own code."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

from jaxaad._errors import located
from jaxaad.data.checks import as_channel_names
from jaxaad.decoders.decoder import Decoder
from jaxaad.decoders.importing.weight_files import read_weights
from jaxaad.decoders.runtime import DecoderRuntime
from jaxaad.decoders.storage import Description
from jaxaad.decoders.tracking import Calibration
from jaxaad.models.contract import Model, Signals
from jaxaad.models.weights.layout import layout_of, signals_for
from jaxaad.preprocessing.pipeline import Preprocess

UNKNOWN = "unknown"


def import_decoder(
    file: Path, name: str, preset: str, model: Model, preprocess: Preprocess, channels: Sequence[str] | None
) -> Decoder:
    """The numbers of channels and subjects come from the weights. Subjects go by the authors' numbers, from 0."""
    layout, weights = layout_of(model), read_weights(file)
    signals = signals_for(model, Signals(rate=preprocess.rate, audio_rate=preprocess.mixture.rate), weights)
    with located(str(file)):
        variables = model.import_weights(signals, weights)
    with located("--channels"):
        channels = as_channel_names(channels, signals.channels)
    subjects = tuple(map(str, range(signals.subjects))) if model.needs(signals).subject else ()
    origin = {"imported_from": file.name, "sha256": hashlib.sha256(file.read_bytes()).hexdigest()}
    caveat = {"caveat": layout.caveat} if layout.caveat else {}
    description = Description(
        model=name,
        preset=preset,
        settings=model.model_dump(mode="json"),
        loss=UNKNOWN,
        preprocess=preprocess,
        n_channels=signals.channels,
        channels=channels,
        subjects=subjects,
        trained_subjects=subjects,
        simulated=False,
        data_fingerprint=UNKNOWN,
        validation=origin | {"training_data": UNKNOWN, "tracker": "uncalibrated"} | caveat,
        n_bands=0,
        calibration=Calibration(),
    )
    return Decoder(DecoderRuntime(description, variables))


def assumptions(model: Model, preprocess: Preprocess, channels: Sequence[str] | None) -> list[str]:
    """What a file of weights cannot say, and so what the user has to check."""
    layout, settings = layout_of(model), model.model_dump()
    usual = "" if preprocess.rate == layout.rate else f" The authors work at {layout.rate:g} Hz."
    unchecked = [f"{name} = {settings[name]}" for name in ("heads", "chunk", "order", "slope") if name in settings]
    if window := model.needs(Signals(rate=preprocess.rate)).window:
        unchecked.append(f"training.window_s = {window / preprocess.rate:g}")
    notes = [
        "Nothing is known of what these weights were trained on, so any test data may have been among it.",
        "The tracker is uncalibrated, and stays undecided. Decisions by window do not need it.",
        f"EEG is brought to {preprocess.rate:g} Hz. Set preprocess.* as it was in training.{usual}",
        "" if channels else "Channels are taken by position. Give --channels to have them picked by name.",
        f"The file cannot confirm these settings: {', '.join(unchecked)}." if unchecked else "",
        layout.caveat,
    ]
    return list(filter(None, notes))
