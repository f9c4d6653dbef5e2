"""Each public data set in its own layout, traps included, but small and with a planted response."""

import gzip
import io
import json
import pickle

import numpy as np
import pandas as pd
import scipy.io
import soundfile

from jaxaad.data.montages import montage
from tests.matlab_tables import write_with_table
from tests.recordings import cell, response, struct_array, voice, write_voice
from tests.synthetic import story

CAP = list(montage("biosemi64"))


def kul(folder):
    """The ear is not the track, `rep_` files repeat a part's start, and the audio outlasts the EEG."""
    for part in range(1, 5):
        for track in (1, 2):
            name = f"part{part}_track{track}"
            write_voice(folder / "stimuli" / f"{name}_dry.wav", 10 * part + track, 17)
            write_voice(folder / "stimuli" / f"{name}_hrtf.wav", 0, 1)
            soundfile.write(
                folder / "stimuli" / f"rep_{name}_dry.wav", voice(10 * part + track, 17)[: 11 * 16_000], 16_000
            )
    trials = []
    for number in range(12):
        experiment, part = number // 4 + 1, number % 4 + 1
        track, ear = 2 if experiment == 2 else 1, "LRR"[number % 3]
        prefix, seconds = ("rep_", 10) if experiment == 3 else ("", 16)
        room = ["dry", "HRTF"][number % 2]
        names = [f"{prefix}part{part}_track{played}_{room.lower()}.wav" for played in (track, 3 - track)]
        eeg = response(story(10 * part + track, 17), 128, seed=number)[: seconds * 128]
        trials.append(
            {
                "RawData": {"EegData": eeg, "Channels": np.arange(1, 65)},
                "FileHeader": {
                    "SampleRate": np.uint8(128),
                    "Channels": struct_array([{"Label": name} for name in CAP]),
                },
                "TrialID": number + 1,
                "attended_ear": ear,
                "stimuli": cell(names if ear == "L" else names[::-1], (2, 1)),
                "condition": room,
                "experiment": experiment,
                "part": part + 4 * (experiment == 3),
                "attended_track": track,
                "repetition": int(experiment == 3),
                "subject": "S1",
            }
        )
    scipy.io.savemat(folder / "S1.mat", {"trials": cell(trials)})


def dtu(folder):
    """The event's value is the talker's sex, while wavA is attended throughout."""
    attended, ignored = ([story(10 * n + k, 12)[:, None] for n in range(6)] for k in (0, 1))
    data = {
        "dim": {"chan": {"eeg": cell([cell([*CAP, "EXG1", "EXG2"])] * 6)}},
        "fsample": {"eeg": 64, "wavA": 64, "wavB": 64},
        "event": {"eeg": struct_array([{"sample": 1, "value": cell([1 + n // 3])} for n in range(6)])},
        "eeg": cell([response(envelope[:, 0], 64, 66, seed) for seed, envelope in enumerate(attended)]),
        "wavA": cell(attended),
        "wavB": cell(ignored),
    }
    (folder / "DATA_preproc").mkdir()
    scipy.io.savemat(folder / "DATA_preproc" / "S1_data_preproc.mat", {"data": data})


def dtu_raw(folder, table="object", lost_event=None):
    """An old MATLAB table, a single-talker trial, repeated start codes, and a wrong end code that is a start code."""
    rows, eeg, samples, codes = [], [np.zeros((100, 73))], [], []
    for number, code in enumerate([254, 150, 150, 133, 192, 135]):
        sex, names = 1 + number % 2, [f"{who}_story1_trial_{number}.wav" for who in ("aske", "marianne")]
        names = ["dss.wav", ""] if number == 0 else names
        for talker, name in enumerate(filter(None, names), start=1):
            write_voice(folder / "AUDIO" / name, 10 * number + talker, 12)
        rows.append([sex, 2 - number % 2, 1 + number % 3, 1 + (number > 0), *names, code])
        start = sum(map(len, eeg)) + 1
        samples += [start, start + (2000 if number == 3 else 12 * 512 - 3)]
        codes += [code, 192 if number == 3 else 191]
        eeg += [response(story(10 * number + sex, 12), 512, 73, number), np.zeros((300, 73))]
    if lost_event is not None:
        del samples[lost_event], codes[lost_event]
    columns = [
        "attend_mf",
        "attend_lr",
        "acoustic_condition",
        "n_speakers",
        "wavfile_male",
        "wavfile_female",
        "trigger",
    ]
    design = pd.DataFrame(rows, columns=columns)
    data = {
        "eeg": cell([np.concatenate(eeg)]),
        "fsample": {"eeg": 512},
        "dim": {
            "eeg": "time_chan",
            "chan": {"eeg": cell([cell([*CAP, *(f"EXG{n}" for n in range(1, 9)), "Status"], (-1, 1))])},
        },
        "event": {"eeg": {"sample": np.array(samples)[:, None], "value": cell(codes, (-1, 1))}},
    }
    scipy.io.savemat(folder / "S1.mat", {"data": data, "expinfo": struct_array(design.to_dict("records"), (-1, 1))})
    if table == "object":
        write_with_table(folder / "S1.mat", {"data": data}, "expinfo", design.to_dict("list"))
    elif table == "exported":
        scipy.io.savemat(folder / "S1.mat", {"data": data})
        design.to_csv(folder / "S1_expinfo.csv", index=False, encoding="utf-8-sig", quotechar="'", quoting=2)


AV_GC_CONDITIONS = ["NoVisuals1", "FixedVideo1", "MovingVideo1", "NoVisuals2"]


def av_gc(folder):
    """sub16 lacks P9, the design table is shuffled and says StaticVideo, and the envelopes are 3 samples longer."""
    for subject in ("sub01", "sub16"):
        names = [name for name in CAP if (subject, name) != ("sub16", "P9")]
        columns = [*map(CAP.index, names), 64, 65, 66, 67]
        attended, ignored = ([np.repeat(story(10 * n + k, 13), 2)[:1539] for n in range(4)] for k in (0, 1))
        design = [
            {
                "conditionID": label.replace("Fixed", "Static"),
                "left": f"l{n}.wav",
                "right": f"é{n}.wav",
                "first_attended_side": "LR"[n % 2],
            }
            for n, label in enumerate(AV_GC_CONDITIONS)
        ]
        labels = struct_array([{"Label": name} for name in [*names, "EXG3", "EXG4", "EXG5", "EXG6"]])
        content = {
            "data": cell(
                [
                    response(envelope[:1536:2], 128, 68, n)[:, columns].astype("f4")
                    for n, envelope in enumerate(attended)
                ]
            ),
            "fs": 128,
            "conditionID": cell(AV_GC_CONDITIONS),
            "stimulus": {"attendedEnvelopes": cell(attended), "unattendedEnvelopes": cell(ignored)},
            "metadata": cell([{"FileHeader": {"Channels": labels}}] * 4),
            "randomization": struct_array(design[::-1]) if subject == "sub16" else cell(design),
        }
        scipy.io.savemat(folder / f"2024-AV-GC-AAD-{subject}_preprocessed.mat", content)


def sparrkulee(folder, generation=2024, test_set=False):
    """Either generation's names and axes. The full release holds the test story and an unseen subject as well."""
    stimuli = {"audiobook_1": story(1, 100), "podcast_3": story(3, 100)}
    (folder / "preprocessed_stimuli").mkdir()
    (folder / "stimuli" / "eeg").mkdir(parents=True)
    with gzip.open(folder / "stimuli" / "eeg" / "audiobook_1.npz.gz", "wb", 1) as file:
        np.savez(packed := io.BytesIO(), audio=voice(1, 100, 4000), fs=4000)
        file.write(packed.getvalue())
    for name, envelope in stimuli.items():
        np.save(
            folder / "preprocessed_stimuli" / f"{name}{'_-_' if generation == 2024 else '_'}envelope.npy",
            envelope[:, None],
        )
    for seed, (subject, run, name) in enumerate(
        [(2, 1, "audiobook_1"), (2, 2, "podcast_3"), (6, 6, "audiobook_1"), (72, 1, "audiobook_1")]
    ):
        place = folder / "preprocessed_eeg" / f"sub-{subject:03}" / "ses-shortstories01"
        place.mkdir(parents=True, exist_ok=True)
        stem = f"sub-{subject:03}_ses-shortstories01_task-listeningActive_run-{run:02}"
        eeg = response(stimuli[name], 64, 73, seed)[:-37]
        if generation == 2024:
            np.save(place / f"{stem}_desc-preproc-audio-{name}_eeg.npy", eeg.T)
        else:
            (place / f"{stem}_eeg.pkl").write_bytes(pickle.dumps({"eeg": eeg[:, :64], "stimulus": f"{name}.npz"}))
        if name == "podcast_3":
            (folder / f"sub-{subject:03}").mkdir()
            entry = "<entry><description>SNR</description><new_value>5</new_value></entry>"
            apr = f"<results><general><interactive>{entry}</interactive></general></results>"
            (folder / f"sub-{subject:03}" / f"{stem}_eeg.apr").write_text(apr)
    # The training data of sub-019 is restricted, and its test data is not.
    for seed, subject in enumerate(("sub-002", "sub-019", "sub-072") if test_set else ()):
        segments = {f"{subject}_{n}": stimuli["podcast_3"][640 * n :][:640] for n in range(2)}
        contents = {
            "preprocessed_eeg_test": {
                key: response(envelope, 64, seed=9 + seed).tolist() for key, envelope in segments.items()
            },
            "labels_regression": {key: [envelope[:, None].tolist(), "podcast_3"] for key, envelope in segments.items()},
        }
        for place, content in contents.items():
            (folder / place).mkdir(exist_ok=True)
            (folder / place / f"{subject}.json").write_text(json.dumps(content))


def dtu_single(folder):
    for subject in (1, 2):
        for trial in range(2):
            envelope = story(0, 25)
            eeg = response(envelope, 64, seed=2 * subject + trial)
            np.savez(folder / f"DTU_S{subject}_{trial:03}.npz", eeg=eeg, envelope=envelope[:, None])
