"""Small files in the formats that labs use. The first channel counts the true samples, so a shift cannot hide."""

import csv
import struct

import edfio
import mne
import numpy as np
import scipy.io

import jaxaad
from tests.recordings import struct_array

RATE = 100
NAMES = ["Fz", "Cz", "Pz"]
EEG = np.c_[np.arange(30 * RATE), np.random.default_rng(0).integers(-99, 99, (30 * RATE, 2))].astype("f4")
SPEECH = np.random.default_rng(1).random(6 * RATE).astype("f4")


def without(*stretches):
    """`EEG` less the stretches, each a first and a last second."""
    lost = [np.arange(round(first * RATE), round(last * RATE)) for first, last in stretches]
    return np.delete(EEG, np.concatenate(lost), axis=0)


def write_table(path, rows, delimiter=","):
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list({name: None for row in rows for name in row}), delimiter=delimiter)
        writer.writeheader()
        writer.writerows(rows)


def write_manifest(folder, eeg, *rows):
    """Each row has the cells that differ from those of a trial with `SPEECH`."""
    np.save(folder / "speech.npy", SPEECH)
    usual = {"subject": "S1", "eeg": eeg, "attended": "speech.npy", "stimulus_rate": RATE}
    write_table(folder / "trials.csv", [usual | {"trial": n} | row for n, row in enumerate(rows or [{}])])
    return folder / "trials.csv"


def load(folder, eeg, *rows, **options):
    return jaxaad.load(write_manifest(folder, eeg, *rows), **options)


def assert_in_place(trial, first_s, seconds=6):
    """Wherever it is not excluded, the trial has the samples that were recorded from that second on."""
    times = np.arange(len(trial.eeg)) / RATE
    used = ~np.any([(start <= times) & (times < stop) for start, stop, _ in trial.excluded_s] + [times < 0], axis=0)
    assert (len(trial.eeg), used.any()) == (round(seconds * RATE), True)
    expected = EEG[round(first_s * RATE) :][: len(times)]
    np.testing.assert_allclose(np.asarray(trial.eeg)[used], expected[used], atol=0.06)
    np.testing.assert_array_equal(trial.talkers[:, 0], SPEECH[: len(times)])


def excluded(trial, reason):
    return [(round(start, 3), round(stop, 3)) for start, stop, why in trial.excluded_s if why == reason]


def raw_of(eeg, names=NAMES, types="eeg", marks=(), first_samp=0):
    """Marks are an onset, a duration, a text and perhaps channels."""
    info = mne.create_info(list(names), RATE, types)
    scales = np.where(np.array(info.get_channel_types()) == "stim", 1, 1e-6)
    raw = mne.io.RawArray((eeg * scales).T, info, first_samp, verbose="error")
    onsets, durations, texts, channels = zip(*[(*mark, ())[:4] for mark in marks], strict=True) if marks else [()] * 4
    return raw.set_annotations(mne.Annotations(onsets, durations, texts, ch_names=channels), verbose="error")


def write_brainvision(path, eeg, markers=(), names=NAMES, *, encoding="utf-8", first_date="", more=""):
    """Markers are the text after `Mk1=`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    eeg.astype("<f4").tofile(path.with_suffix(".eeg"))
    channels = "\n".join(f"Ch{n}={name},,1,µV" for n, name in enumerate(names, start=1))
    path.write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nCodepage=UTF-8\n"
        f"DataFile={path.stem}.eeg\nMarkerFile={path.stem}.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\n"
        f"NumberOfChannels={len(names)}\nSamplingInterval={1e6 / RATE}\n"
        f"[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\n{channels}\n{more}",
        encoding,
    )
    entries = [f"Mk{n}={marker}" for n, marker in enumerate([f"New Segment,,1,1,0,{first_date}", *markers], start=1)]
    heading = "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n"
    path.with_suffix(".vmrk").write_text(heading + "\n".join(entries), encoding)


def write_eeglab(path, eeg, events=(), *, xmin=0.0, data_file=None, **more):
    """`eeg` is `(time, channels)` or `(epochs, time, channels)`. Events are a type, a latency and a duration."""
    fields = {"data": data_file or eeg.T, "srate": float(RATE), "xmin": xmin, "nbchan": 3.0}
    fields |= {"pnts": float(eeg.shape[-2]), "trials": float(len(eeg) if eeg.ndim == 3 else 1)}
    fields["chanlocs"] = struct_array([{"labels": name} for name in NAMES])
    if events:
        fields["event"] = struct_array([dict(zip(("type", "latency", "duration"), e, strict=True)) for e in events])
    if data_file:
        eeg.astype("<f4").tofile(path.with_name(data_file))
    scipy.io.savemat(path, {"EEG": fields | more}, appendmat=False)


def write_discontinuous(path, eeg, record_starts_s, annotations):
    """EDF+D or BDF+D with records of a second, made by moving the records of a continuous file."""
    kind, signal = (edfio.Bdf, edfio.BdfSignal) if path.suffix == ".bdf" else (edfio.Edf, edfio.EdfSignal)
    limits = {"physical_dimension": "uV", "physical_range": (-3000, 3000)}
    signals = [signal(column.astype(float), RATE, label=n, **limits) for n, column in zip(NAMES, eeg.T, strict=True)]
    content = kind(signals, annotations=[edfio.EdfAnnotation(0, None, "room" * 20)]).to_bytes()
    header, records = content[:1280], np.frombuffer(content[1280:], "u1").reshape(len(record_starts_s), -1).copy()
    signal_bytes = len(NAMES) * RATE * (3 if path.suffix == ".bdf" else 2)
    for record, start in zip(records, record_starts_s, strict=True):
        lists = [b"+%g\x14\x14\0" % start]
        lists += [b"+%g\x14%s\x14\0" % (time, text) for time, text in annotations if start <= time < start + 1]
        record[signal_bytes:] = list(b"".join(lists).ljust(len(record) - signal_bytes, b"\0"))
    path.write_bytes(header.replace(b"DF+C", b"DF+D") + records.tobytes())


def write_xdf(path, eeg, stamps, markers=(), channels=None):
    """Markers are a time and a text, and channels a label and a type."""

    def chunk(tag, stream, body):
        return b"\x04" + struct.pack("<IHI", len(body) + 6, tag, stream) + body

    def stream(number, kind, rate, form, count, samples, described=""):
        fields = {"name": kind, "type": kind, "nominal_srate": rate, "channel_format": form, "channel_count": count}
        xml = "".join(f"<{key}>{value}</{key}>" for key, value in (fields | {"desc": described}).items())
        body = b"\x04" + struct.pack("<I", len(samples)) + b"".join(samples)
        return chunk(2, number, f"<info>{xml}</info>".encode()) + chunk(3, number, body)

    channels = channels or [(name, "EEG") for name in NAMES]
    described = "".join(f"<channel><label>{label}</label><type>{kind}</type></channel>" for label, kind in channels)
    rows = [struct.pack(f"<Bd{len(row)}f", 8, time, *row) for time, row in zip(stamps, eeg.tolist(), strict=True)]
    texts = [struct.pack("<BdBB", 8, time, 1, len(text)) + text.encode() for time, text in markers]
    signal = stream(1, "EEG", RATE, "float32", len(channels), rows, f"<channels>{described}</channels>")
    path.write_bytes(b"XDF:" + signal + stream(2, "Markers", 0, "string", 1, texts))
