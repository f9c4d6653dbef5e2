"""A methods paragraph, from the settings that a run resolved."""

from typing import Any

from jaxaad._errors import abridged, counted
from jaxaad.evaluation.statistics import EXTRACTION_HOP_S, EXTRACTION_WINDOW_S, MOST_ROTATIONS, SHIFTS
from jaxaad.results.results import Results
from jaxaad.results.wording import has_format_1_statistics, listed

Table = dict[str, Any]

_SPLITS = {
    "audio": "Training data that played any audio of the test data, attended or not, was dropped, with a gap of {:g} s",
    "trial": "Whole trials were held out",
    "subject": "Whole subjects were held out",
    "subject+audio": "Whole subjects were held out, and so was their test audio, with a gap of {:g} s",
    "official": "The data set's own division into training, validation and test data was used",
}
_LEAKS = {
    "shared_audio": "test data played audio that was also trained on",
    "trial_fingerprint": "test data came from trials that were also trained on",
    "stimulus_in_eeg": "data had a copy of the stimulus in the EEG",
    "validation_scored": "scored data was validation data, which also chose the epoch",
}
_INIT_LEAKS = {
    "init_same_data": "That decoder had been trained on the same data, the test data included",
    "init_unknown_data": "Whether that decoder had been trained on any of the test data could not be checked",
}


def methods(results: Results) -> str:
    summary, config = results.summary, results.config
    sentences = [_data(summary, config), *_preprocessing(summary, config["preprocess"]), *_split(summary, config)]
    sentences += [_model(means, config["model"][means["model"]]) for means in summary["means"]]
    sentences += _stages(summary, config)
    sentences += _scoring(summary, config)
    versions = summary["versions"]
    sentences.append(
        f"All analyses used jaxaad {versions['jaxaad']} on JAX {versions['jax']}, with seed {config['seed']}"
    )
    return " ".join(f"{sentence}." for sentence in sentences)


def _data(summary: Table, config: Table) -> str:
    data = summary["data"]
    origin = "simulated " * summary["simulated"]
    talkers = "one talker" if data["n_talkers"] == 1 else f"up to {data['n_talkers']} talkers at once"
    talkers = talkers.removeprefix("up to ") if summary["task"] == "attention" and data["n_talkers"] == 2 else talkers
    ratio = f" at a signal-to-noise ratio of {config['simulator']['snr_db']:g} dB" if "simulator" in config else ""
    return (
        f"The data were {origin}{data['n_channels']}-channel EEG{ratio} of {counted(data['n_subjects'], 'subject')} "
        f"listening to {talkers} ({counted(data['n_trials'], 'trial')}, {data['duration_s'] / 60:.1f} min in all)"
    )


def _preprocessing(summary: Table, steps: Table) -> list[str]:
    low, high = steps["band_hz"]
    band = f"band-pass filtered from {low:g} to {high:g}" if low and high else f"high-pass filtered at {low:g}"
    band = f"low-pass filtered at {high:g}" if high and not low else band
    causal = steps.get("causal")
    done = {
        f"{band} Hz ({'causal' if causal else 'zero-phase'} Butterworth, order {steps['filter_order']})": low or high,
        "repaired by spherical splines where a channel was bad": steps["bad_channels"] == "interpolate",
        f"bridged where it exceeded {steps['excursion_uv']:g} µV": steps["excursion_uv"],
        "cleared of blinks with a multichannel Wiener filter": steps["wiener"],
        f"{'causally ' * bool(causal)}brought to {steps['rate']:g} Hz": True,
        "cleared of the EOG by regression": steps["eog_regression"],
        "cleared of independent components of eyes and muscles": steps["ica"],
        f"re-referenced ({', '.join(steps['reference'])})": steps["reference"],
        "standardised by its running mean and variance" if causal else "standardised in each trial": steps[
            "standardise"
        ],
        f"whitened by its own {'running ' * bool(causal)}covariance, without labels": steps.get("align"),
    }
    sentences = [f"The EEG was {listed([text for text, used in done.items() if used])}"]
    envelope = steps["envelope"]
    if summary["data"]["envelopes_from_audio"]:
        bands = "" if envelope["kind"] == "hilbert" else " in {bands} bands from {low_hz:g} to {high_hz:g} Hz"
        sentences.append(
            f"Speech envelopes were {{kind}} envelopes{bands}, raised to the power {{exponent:g}}".format(**envelope)
        )
    return sentences + ["The envelopes were filtered as the EEG was"] * bool(
        steps["filter_envelopes"] and (low or high)
    )


def _split(summary: Table, config: Table) -> list[str]:
    split, only = summary["split"], config["split"]["only"]
    who = "one model for all subjects" if split["pooled"] else "a model for each subject"
    folds = f"fold {listed(list(map(str, only)))} of a cross-validation" if only else counted(split["n_folds"], "fold")
    # What a user's own script chose, and on which data, is not known.
    by_script = any(means["loss"] == "script" for means in summary["means"])
    measured = [leak for leak in summary["leaks"] if leak["kind"] not in _INIT_LEAKS]
    leaks = [f"{100 * leak['fraction']:.3g} % of the {_LEAKS[leak['kind']]}" for leak in measured]
    selections = [
        f"{role} only trials with {listed(terms)}"
        for role, terms in [
            ("The analysis used", config.get("where")),
            ("Training used", config["split"].get("train_where")),
            ("Testing used", config["split"].get("test_where")),
        ]
        if terms
    ]
    if config.get("first_s"):
        selections.append(f"Only the first {config['first_s']:g} s of each trial were used")
    if config.get("replays") == "drop":
        selections.append("Trials that replayed speech which the subject attended in another trial were left out")
    if unseen := split.get("unseen_subjects"):
        selections.append(f"{counted(len(unseen), 'subject')} took no part in training ({abridged(unseen, 14)})")
    if (tested := config["split"].get("test_subjects", "all")) != "all":
        selections.append(f"Only subjects who were {tested} in training were tested")
    return [
        f"Decoders were evaluated on {folds}, with {who}",
        _SPLITS[split["kind"]].format(config["split"]["guard_s"]),
        *["Every choice of a penalty or an epoch was made within the training data"] * (not by_script),
        *selections,
        *leaks,
    ]


def _model(means: Table, settings: Table) -> str:
    start = f"The model {means['model']} ({means['description'].rstrip('.')})"
    if "training" not in settings:
        lags = (
            "lags of {:g} to {:g} ms".format(*(1000 * lag for lag in settings["lags_s"]))
            if "lags_s" in settings
            else ""
        )
        penalty = f" and a {settings['penalty']} penalty" if "penalty" in settings else ""
        return f"{start} used {lags or 'its own fitting'}{penalty}"
    recipe = settings["training"]
    optimiser = "NAdam" if recipe["optimiser"] == "nadam" else "AdamW"
    stopping = "" if recipe["patience"] == "off" else f", with early stopping (patience {recipe['patience']})"
    return (
        f"{start} was trained on the loss {means['loss']} with {optimiser} "
        f"(learning rate {recipe['learning_rate']:g}, {recipe['schedule']} schedule, weight decay "
        f"{recipe['weight_decay']:g}) in batches of {recipe['batch_size']} windows of {recipe['window_s']:g} s, for at "
        f"most {counted(recipe['epochs'], 'epoch')}{stopping}"
        + ". It is an oracle, which is given the true past envelope at test"
        * means["oracle"]
    )


def _stages(summary: Table, config: Table) -> list[str]:
    """What came before and after the networks' ordinary training."""
    sentences = []
    if init := summary.get("init"):
        origin = ", which was trained on simulated EEG" * init["simulated"]
        sentences.append(f"Networks started from the weights of a saved {init['model']} decoder{origin}")
        sentences += [_INIT_LEAKS[leak["kind"]] for leak in summary["leaks"] if leak["kind"] in _INIT_LEAKS]
    if summary["split"].get("fine_tune"):
        sentences.append(
            "In each fold, a network was first trained on all subjects, and then fine-tuned on each subject's part of "
            "the same training and validation data. The pooled weights were kept for a subject who had no such data, "
            "or whose validation loss no epoch lowered"
        )
        for name in dict.fromkeys(means["model"] for means in summary["means"]):
            if recipe := config["model"][name].get("training"):
                rate, epochs = recipe["learning_rate"] * recipe["fine_tune_factor"], recipe["fine_tune_epochs"]
                sentences.append(
                    f"The model {name} was fine-tuned at a learning rate of {rate:g} for at most "
                    f"{counted(epochs, 'epoch')}"
                )
    return sentences


def _scored_stretches(config: Table) -> str:
    length_s, hop_s = config.get("score_window_s"), config.get("score_hop_s")
    return f"held-out windows of {length_s:g} s, {hop_s or length_s:g} s apart" if length_s else "held-out spans"


def _scoring(summary: Table, config: Table) -> list[str]:
    sentences, format_1 = [], all(map(has_format_1_statistics, summary["means"]))
    if any(means["accuracy"] for means in summary["means"]):
        rival = "the other talkers" if summary["task"] == "attention" else "a mismatched stretch of held-out speech"
        rival += ", or the other talkers where there were any" * (summary["task"] == "mixed")
        sentences += [
            f"A subject's score was the mean Pearson correlation over {_scored_stretches(config)}",
            f"A decision in a non-overlapping window was correct if the attended talker scored higher than {rival}",
        ]
        if not format_1 and summary["task"] != "attention":
            sentences.append(f"Match-mismatch accuracy was the mean over up to {MOST_ROTATIONS} such stretches")
        if not format_1 and config["preprocess"].get("exclude", True):
            sentences.append("Windows in which nobody spoke were not scored")
        repeats = "" if format_1 else "the same for all repeats of a stimulus and "
        sentences.append(
            f"Each subject's correlation was tested against {SHIFTS:,} sets of circular shifts of the speech, "
            f"{repeats}widened for the dependence between folds"
        )
    if any("si_sdri_db" in means for means in summary["means"]):
        mixture = config["preprocess"]["mixture"]
        sentences += [
            f"Talkers were mixed at {mixture['ratio_db']:g} dB and {mixture['rate']} Hz, and outputs were scored "
            f"in windows of {EXTRACTION_WINDOW_S} s with a hop of {EXTRACTION_HOP_S} s",
            "As a control, the same mixtures were scored with EEG that did not attend the target"
            + ", and with the same trial's EEG shifted in time" * (not format_1),
        ]
    if config["null"]:
        sentences.append("Training and testing were repeated with each trial's EEG rotated in time against the speech")
    if len(summary["means"]) > 1 and summary["data"]["n_subjects"] > 1:
        sentences.append(
            "Models were compared over subjects by two-sided Wilcoxon signed-rank and paired t-tests, with Holm's "
            "correction over all pairs, and 95 % percentile bootstrap intervals"
        )
    return sentences
