"""Cuts, pauses, lost samples, time axes and time that is marked bad."""

import mne
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from jaxaad import Corpus, InputError
from jaxaad.decoders.input_files import Sources, read_inputs
from jaxaad.io.formats.time_stamps import clock_of
from jaxaad.io.recording import Cut, Recording
from jaxaad.io.timelines import recording_timelines
from tests.io.writers import (
    EEG,
    NAMES,
    RATE,
    SPEECH,
    assert_in_place,
    excluded,
    load,
    raw_of,
    without,
    write_brainvision,
    write_discontinuous,
    write_eeglab,
    write_manifest,
    write_xdf,
)
from tests.recordings import cell, write_bdf

# Trials start at 2 s and at 20 s, and the second from 5 s on is missing.
KEPT = without((5, 6))
STAMPS = 5000 + KEPT[:, 0].astype(float) / RATE
GO = {"trigger": "go"}
BRAINVISION_GO = ["Comment,go,201,1,0", "Comment,go,1901,1,0"]


def eeglab(folder, kind="boundary", duration=100.0, name="a.set"):
    write_eeglab(folder / name, KEPT, [("go", 201.0, 0.0), (kind, 500.5, duration), ("go", 1901.0, 0.0)])
    return name


def brainvision(folder, marker, **options):
    write_brainvision(folder / "a.vhdr", KEPT, [*BRAINVISION_GO, marker], **options)
    return "a.vhdr"


def discontinuous(folder, name):
    write_discontinuous(folder / name, KEPT, [*range(5), *range(6, 30)], [(2, b"go"), (20, b"go")])
    return name


def xdf(folder):
    write_xdf(folder / "a.xdf", KEPT, STAMPS, [(5002, "go"), (5020, "go")])
    return "a.xdf"


def headset(folder):
    marks = {200: "go", 2000: "go"}
    lines = [f"{t:.3f},{a},{b},{c},{marks.get(a, '')}" for t, (a, b, c) in zip(STAMPS, KEPT, strict=True)]
    (folder / "a.csv").write_text("\n".join(["timestamps,Fz,Cz,Pz,Marker", *lines]))
    return "a.csv"


def converted(folder):
    mne.io.read_raw_eeglab(folder / eeglab(folder), verbose="error").save(folder / "a_raw.fif", verbose="error")
    return "a_raw.fif"


def joined():
    parts = [raw_of(EEG[:500], marks=[(2, 0, "go")]), raw_of(EEG[600:], marks=[(14, 0, "go")])]
    return mne.concatenate_raws(parts, verbose="error")


def saved(folder, raw):
    raw.save(folder / "a_raw.fif", verbose="error")
    return "a_raw.fif"


KNOWN_GAPS = {
    "EEGLAB": eeglab,
    "EEGLAB with numbers for types": lambda folder: eeglab(folder, -99.0),
    "EEGLAB as .mat": lambda folder: eeglab(folder, name="a.mat"),
    "EEGLAB through FIF": converted,
    "BrainVision with dates": lambda folder: brainvision(
        folder, "New Segment,,501,1,0,20240101100005500000", first_date="20240101095959500000"
    ),
    "LiveAmp": lambda folder: brainvision(folder, "New Segment,LostSamples: 100,501,1,0"),
    "EDF+D": lambda folder: discontinuous(folder, "a.edf"),
    "BDF+D": lambda folder: discontinuous(folder, "a.bdf"),
    "XDF": xdf,
    "CSV": headset,
}
UNKNOWN_GAPS = {
    "EEGLAB with NaN": lambda folder: eeglab(folder, duration=np.nan),
    "EEGLAB with no duration": lambda folder: eeglab(folder, duration=np.zeros((0, 0))),
    "BrainVision": lambda folder: brainvision(folder, "New Segment,,501,1,0"),
    "BrainVision with one date twice": lambda folder: brainvision(
        folder, "New Segment,,501,1,0,20240101100000100000", first_date="20240101100000100000"
    ),
    "MNE": lambda folder: saved(folder, joined()),
}


@pytest.mark.parametrize("kind", KNOWN_GAPS)
def test_samples_go_back_to_their_place_where_the_file_says_how_much_is_missing(tmp_path, kind):
    name = KNOWN_GAPS[kind](tmp_path)
    first, second = load(tmp_path, name, GO, GO)
    assert_in_place(first, 2)
    assert_in_place(second, 20)
    assert (first.rate, second.excluded_s) == (RATE, ())
    assert excluded(first, "around a cut") == [(2.75, 4.25)] or excluded(first, "lost samples") == [(3, 4)]
    assert any("1.00 s are missing in 1 gap, at 3.00 s" in note for note in first.notes)

    inputs = read_inputs(Sources(str(tmp_path / name)))
    np.testing.assert_array_equal(np.flatnonzero(np.isnan(inputs.eeg["eeg"][:, 0])), np.arange(500, 600))
    assert len(inputs.excluded_s) == 1


@pytest.mark.parametrize("kind", UNKNOWN_GAPS)
def test_a_trial_ends_at_a_cut_of_unknown_length(tmp_path, kind, caplog):
    name = UNKNOWN_GAPS[kind](tmp_path)
    first, second = load(tmp_path, name, GO, GO)
    assert_in_place(first, 2, 3)
    assert_in_place(second, 20)
    assert excluded(first, "around a cut") == [(2.75, 3)]
    assert "the cut at 5.000 s" in first.notes[0]

    inputs = read_inputs(Sources(str(tmp_path / name), talkers=[str(tmp_path / "speech.npy")], onset=2))
    assert [len(inputs.eeg["eeg"]), *(talker.shape[0] for talker in inputs.talkers.values())] == [300, 300]
    assert "the cut at 5.000 s" in caplog.text


def test_mne_objects_keep_their_timeline(tmp_path):
    eeglab_raw = mne.io.read_raw_eeglab(tmp_path / eeglab(tmp_path), verbose="error")
    edf_raw = mne.io.read_raw_edf(tmp_path / discontinuous(tmp_path, "a.edf"), verbose="error")
    for raw, seconds in [(eeglab_raw, 6), (edf_raw, 6), (joined(), 3), (eeglab_raw.copy().crop(1), 6)]:
        first, second = Corpus.from_mne(raw, [SPEECH] * 2, trigger="go")
        assert_in_place(first, 2, seconds)
        assert_in_place(second, 20)
    with pytest.raises(InputError, match="has gaps that MNE ignores, and was cropped"):
        Corpus.from_mne(edf_raw.crop(1), [SPEECH])


def test_a_cut_that_is_longer_than_the_rest_of_the_recording(tmp_path):
    write_eeglab(tmp_path / "a.set", np.r_[EEG[:300], EEG[600:800]], [("boundary", 300.5, 300.0)])
    assert_in_place(load(tmp_path, "a.set", {"onset": 2})[0], 2)
    # MNE shortens the annotation to the data, after which its length means nothing.
    raw = mne.io.read_raw_eeglab(tmp_path / "a.set", verbose="error")
    assert_in_place(Corpus.from_mne(raw, [SPEECH], onsets_s=[1])[0], 1, 2)


def test_an_onset_goes_by_the_clock_of_the_files_own_events(tmp_path):
    [trial] = load(tmp_path, eeglab(tmp_path), {"onset": 19})
    assert_in_place(trial, 20)
    assert "counts the stored samples" in trial.notes[0]
    assert_in_place(load(tmp_path, xdf(tmp_path), {"onset": 20})[0], 20)
    assert_in_place(load(tmp_path, "a.set", GO | {"trigger_number": 1, "onset": 8})[0], 10)
    write_eeglab(tmp_path / "trimmed.set", EEG, [("boundary", 0.5, 700.0), ("boundary", 3000.5, 50.0)])
    [trial] = load(tmp_path, "trimmed.set", {"onset": 0})
    assert_in_place(trial, 0)
    assert trial.notes == trial.excluded_s == ()


def test_a_cropped_fif_counts_from_its_first_sample(tmp_path):
    name = saved(tmp_path, raw_of(EEG, marks=[(2, 0, "go"), (3, 1, "BAD_x")], first_samp=777))
    by_trigger, by_onset = load(tmp_path, name, GO, {"onset": 2})
    for trial in (by_trigger, by_onset):
        assert_in_place(trial, 2)
        assert excluded(trial, "marked BAD_x") == [(1, 2)]
    assert "first_samp is 777" in by_onset.notes[0]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"onset": 4.5}, r"the cut at 5\.000 s .*lies 0\.50 s into the trial"),
        (GO | {"trigger_number": 1, "onset": 4}, "lies between the trigger and the start"),
    ],
)
def test_a_trial_that_a_cut_leaves_no_place_for(tmp_path, row, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, eeglab(tmp_path, duration=np.nan), row)


@pytest.mark.parametrize(
    ("eeg", "duration", "end", "seconds", "measured"),
    [(KEPT, 100.0, 701.0, 6, RATE), (KEPT, np.nan, 701.0, 3, None), (EEG, np.nan, 801.0, 6, RATE)],
)
def test_an_end_trigger_across_a_cut(tmp_path, eeg, duration, end, seconds, measured):
    write_eeglab(tmp_path / "a.set", eeg, [("go", 201.0, 0.0), ("boundary", 500.5, duration), ("end", end, 0.0)])
    [trial] = load(tmp_path, "a.set", GO | {"end_trigger": "end"})
    assert_in_place(trial, 2, seconds)
    assert trial.measured_rate == measured


@pytest.mark.parametrize(("duration", "seconds"), [(100.0, 6), (np.nan, 3)])
def test_pulses_across_a_cut(tmp_path, duration, seconds):
    played = np.arange(25, 600, 50)
    np.save(tmp_path / "pulses.npy", np.isin(np.arange(600), played))
    heard = [("1", row + 1.0, 0.0) for row in np.flatnonzero(np.isin(KEPT[:, 0], 200 + played))]
    write_eeglab(tmp_path / "a.set", KEPT, [*heard, ("boundary", 500.5, duration)])
    assert_in_place(load(tmp_path, "a.set", {"stimulus_triggers": "pulses.npy"})[0], 2, seconds)


def test_a_file_of_one_trial_with_a_cut(tmp_path):
    write_eeglab(tmp_path / "a.set", KEPT[:500], [("boundary", 200.5, 100.0)])
    np.save(tmp_path / "alike.npy", SPEECH[:500])
    restored, cut_alike = load(tmp_path, "a.set", {}, {"attended": "alike.npy"})
    assert (restored.eeg[300, 0], cut_alike.eeg[300, 0]) == (200, 300)
    assert "cut alike" in cut_alike.notes[0]


def test_cuts_at_the_ends_of_a_trial(tmp_path):
    write_eeglab(tmp_path / "a.set", EEG[100:550], [("boundary", 0.5, 100.0), ("boundary", 450.5, 50.0)])
    whole, from_onset = load(tmp_path, "a.set", {}, {"onset": 1})
    assert_in_place(whole, 0, 5.5)
    assert_in_place(from_onset, 2, 3.5)


def test_an_epoch_that_reaches_the_next_trigger(tmp_path):
    events = [("go", latency, 0.0) for latency in (1.0, 651.0, 701.0)]
    write_eeglab(tmp_path / "a.set", np.stack([EEG[200:900], EEG[850:1550]]), events)
    assert_in_place(load(tmp_path, "a.set", GO, GO)[1], 8.5)


def test_a_pause_of_a_biosemi(tmp_path):
    write_bdf(tmp_path / "a.bdf", KEPT, RATE, NAMES, {0: 1 << 16, 200: 7, 500: 1 << 16})
    assert_in_place(load(tmp_path, "a.bdf", {"trigger": 7})[0], 2, 3)


def test_a_pause_of_an_egi_recording(tmp_path):
    mffpy = pytest.importorskip("mffpy")
    from datetime import UTC, datetime

    from mffpy.bin_writer import BinWriter

    eeg = np.pad(EEG, [(0, 0), (0, 30)], "edge")
    writer, signal = mffpy.Writer(str(tmp_path / "a.mff")), BinWriter(RATE)
    signal.add_block(eeg[:500].T)
    signal.add_block(eeg[600:].T, offset_us=10**6)
    writer.addxml("fileInfo", recordTime=datetime(2024, 1, 1, tzinfo=UTC))
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    writer.addbin(signal)
    writer.write()
    [trial] = load(tmp_path, "a.mff", {"onset": 2}, channels="E1,E2,E3")
    assert_in_place(trial, 2)
    assert excluded(trial, "marked BAD_ACQ_SKIP") == [(3, 4)]


@given(st.lists(st.tuples(st.integers(1, 39), st.integers(0, 9)), max_size=5), st.integers(-5, 90), st.integers(1, 90))
def test_any_stretch_of_a_timeline_is_that_of_the_whole(gaps, start, length):
    rows = np.arange(40.0)[:, None]
    recording = Recording.of_array(rows, cuts=[Cut(row, missing, "") for row, missing in gaps])
    timeline = np.insert(rows, [row for row, missing in gaps for _ in range(missing)], np.nan, axis=0)
    stop = min(max(start, 0) + length, recording.length)
    expected = np.r_[np.full((5, 1), np.nan), timeline][start + 5 : stop + 5]
    np.testing.assert_array_equal(recording.read_samples(min(start, stop), stop), expected)


def stamps_of(kind, samples, rate):
    """When the samples would be stamped by a kind of amplifier."""
    rng, times = np.random.default_rng(0), samples / rate
    chunk_ends = (samples // 10 * 10 + 9) / rate
    lateness = rng.exponential(0.004, samples[-1] // 10 + 1)[samples // 10]
    return (
        9000
        + {
            "exact": times,
            "rounded": times.round(3),
            "jittered": times + rng.normal(0, 0.001, len(samples)),
            "dated back from each chunk": times + lateness,
            "one stamp for each chunk": chunk_ends + lateness,
            "stalled for 3 s": np.where((times > 30) & (times < 33), 33, times) + rng.normal(0, 1e-4, len(samples)),
        }[kind]
    )


KINDS = ["exact", "rounded", "jittered", "dated back from each chunk", "one stamp for each chunk"]


@pytest.mark.parametrize("kind", [*KINDS, "stalled for 3 s"])
@pytest.mark.parametrize("rate", [250, 249.9, 244])
def test_time_stamps_without_a_loss(kind, rate):
    clock = clock_of(stamps_of(kind, np.arange(15_000), rate), 250)
    assert (clock.cuts, clock.rate) == ([], pytest.approx(rate, rel=1e-4))
    assert abs(clock.sample_at(9050) - 50 * rate) <= (6 if "chunk" in kind else 1)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("nominal", [250, None])
def test_time_stamps_with_losses(kind, nominal):
    lost = np.r_[2000:2100, 6000:6010, 6200:6230, 9000:11_000]
    clock = clock_of(stamps_of(kind, np.delete(np.arange(15_000), lost), 249.95), nominal)
    assert [cut.row for cut in clock.cuts] == [2000, 5900, 6090, 8860]
    np.testing.assert_allclose([cut.missing for cut in clock.cuts], [100, 10, 30, 2000], atol=1)
    assert clock.rate == pytest.approx(249.95, abs=0.06)


@pytest.mark.parametrize("kind", KINDS)
def test_time_stamps_that_lose_a_packet_every_second(kind):
    samples = np.arange(15_000)
    kept = samples[(samples // 10 % 25 != 12) | (samples < 500) | (samples > 14_500)]
    clock = clock_of(stamps_of(kind, kept, 250), 250)
    assert abs(clock.samples[-1] - kept[-1]) <= 2
    assert clock.rate == pytest.approx(250, abs=0.05)


@given(st.sets(st.integers(1, 998), max_size=60))
def test_exact_stamps_give_every_lost_sample(lost):
    samples = np.delete(np.arange(1000), list(lost))
    clock = clock_of(1.7e9 + samples / 128, 128)
    restored = Recording.of_array(samples, cuts=clock.cuts).read_samples(0, 1000)
    assert (clock.rate, set(np.flatnonzero(np.isnan(restored)))) == (128, lost)


def fieldtrip(folder, firsts_s, times_s, **more):
    trials = [EEG[round(first * RATE) :][: len(times)].T for first, times in zip(firsts_s, times_s, strict=True)]
    data = {"trial": cell(trials), "time": cell([times[None] for times in times_s]), "label": cell(NAMES)}
    scipy.io.savemat(folder / "a.mat", {"data": data | {"fsample": float(RATE)} | more})


@pytest.mark.parametrize("first_s", [0, -0.15, -1, 0.5])
def test_the_speech_starts_at_fieldtrips_time_zero(tmp_path, first_s):
    times = np.arange(round(first_s * RATE), 6 * RATE) / RATE
    fieldtrip(tmp_path, [2 + first_s, 20 + first_s], [times, times])
    whole, shortened = load(tmp_path, "a.mat#data.trial{1}", {}, {"eeg": "a.mat#data.trial{2}", "duration": 4})
    assert_in_place(whole, 2)
    assert_in_place(shortened, 20, 4)


def test_fieldtrip_trials_that_keep_the_time_of_their_recording(tmp_path):
    marked = {"artfctdef": {"visual": {"artifact": np.array([[301, 350]])}}}
    times = [np.arange(200, 800) / RATE, np.arange(2000, 2600) / RATE]
    fieldtrip(tmp_path, [2, 20], times, sampleinfo=np.array([[201, 800], [2001, 2600]]), cfg=marked)
    first, second = load(tmp_path, "a.mat#data.trial{1}", {}, {"eeg": "a.mat#data.trial{2}"})
    assert_in_place(first, 2)
    assert_in_place(second, 20)
    assert (first.excluded_s, second.excluded_s) == (((1, 1.5, "marked as a visual artifact"),), ())


def test_an_onset_that_skips_a_baseline_keeps_its_meaning(tmp_path):
    fieldtrip(tmp_path, [1], [np.arange(-100, 600) / RATE])
    assert_in_place(load(tmp_path, "a.mat#data.trial{1}", {"onset": 1})[0], 2)


@pytest.mark.parametrize("tmin", [0, -0.5, 0.5])
def test_files_of_epochs(tmp_path, tmin):
    raw = raw_of(EEG, marks=[(2, 0, "5"), (20, 0, "1"), (22, 1, "BAD_x")])
    events, names = mne.events_from_annotations(raw, verbose="error")
    epochs = mne.Epochs(raw, events, names, tmin, 6.5, None, reject_by_annotation=False, verbose="error")
    epochs.save(tmp_path / "a.fif", verbose="error")
    values = epochs.get_data(units="uV", verbose="error").transpose(0, 2, 1)
    latencies = 1 - tmin * RATE + np.arange(2) * values.shape[1]
    marks = [("5", latencies[0], 0.0), ("1", latencies[1], 0.0)] if tmin <= 0 else []
    write_eeglab(tmp_path / "a.set", values, marks, xmin=tmin, data_file="a.fdt")
    write_eeglab(tmp_path / "a.mat", values, marks, xmin=tmin)
    corpora = [
        Corpus.from_mne(epochs, [SPEECH] * 2),
        load(tmp_path, "a.fif", {"trigger": 5}, {"trigger": 1}),
        load(tmp_path, "a.set", {"trigger": 5}, {"trigger": 1}) if marks else load(tmp_path, "a.set", {}, {}),
        load(tmp_path, "a.fif", {}, {}),
        load(tmp_path, "a.set#1", {"onset": 0}, {"eeg": "a.fif#2"}),
        load(tmp_path, "a.mat#EEG.data(:,:,1)", {}, {"eeg": "a.mat#2"}),
    ]
    for first, second in corpora:
        assert_in_place(first, 2)
        assert_in_place(second, 20)
    assert [excluded(corpus[1], "marked BAD_x") for corpus in corpora[:2]] == [[(2, 3)]] * 2
    assert read_inputs(Sources(f"{tmp_path}/a.set#2")).eeg["eeg"][100, 0] == 2100


@pytest.mark.parametrize(
    ("eeg", "message"),
    [("a.set", "holds 3 epochs, and 1 row"), ("a.set#4", "no epoch 4 among its 3"), ("a.set#1", "runs from 0 to 5 s")],
)
def test_epochs_that_do_not_fit_the_manifest(tmp_path, eeg, message):
    write_eeglab(tmp_path / "a.set", EEG[:1500].reshape(3, 500, 3))
    with pytest.raises(InputError, match=message):
        load(tmp_path, eeg)
    with pytest.raises(InputError, match="the epoch ends 5 s after its start"):
        load(tmp_path, "a.set", {}, {}, {})


def test_time_that_is_marked_bad(tmp_path):
    marks = [(1, 1.5, "BAD_movement"), (3, 0.5, "bad blink"), (4, 0.5, "BAD_pop", ["Cz"]), (5, 0.5, "BAD_ACQ_SKIP")]
    marks += [(6, 0.5, "BAD_beat", ["heart"]), (7, 0, "badminton"), (19, 9, "BAD_loose", ["Pz"])]
    raw = raw_of(np.c_[EEG, EEG[:, 1]], [*NAMES, "heart"], ["eeg"] * 3 + ["ecg"], marks)
    epochs = mne.Epochs(
        raw, [[200, 0, 1], [2000, 0, 1]], None, -1, 6, None, reject_by_annotation=False, verbose="error"
    )
    raw.save(tmp_path / "a_raw.fif", buffer_size_sec=0.5, verbose="error")
    for first, second in (
        load(tmp_path, "a_raw.fif", {"onset": 2}, {"onset": 20}),
        Corpus.from_mne(raw, [SPEECH] * 2, onsets_s=[2, 20]),
        Corpus.from_mne(epochs, [SPEECH] * 2),
    ):
        assert_in_place(first, 2)
        assert [stretch for stretch in first.excluded_s if stretch.reason.startswith("marked")] == [
            (0, 0.5, "marked BAD_movement"),
            (1, 1.5, "marked bad blink"),
            (2, 2.5, "marked BAD_pop"),
            (3, 3.5, "marked BAD_ACQ_SKIP"),
        ]
        assert (second.excluded_s, second.eeg.any(axis=0).tolist()) == ((), [True, True, False])
    missing = np.isnan(read_inputs(Sources(str(tmp_path / "a_raw.fif"))).eeg["eeg"][:, 0])
    np.testing.assert_array_equal(np.flatnonzero(missing), np.arange(500, 550))


def test_brainvisions_bad_intervals(tmp_path):
    markers = ["Bad Interval,Userdefined,301,50,0", "Bad Interval,,401,50,4", "Comment,BAD_jump,501,50,0"]
    write_brainvision(tmp_path / "a.vhdr", np.c_[EEG, EEG[:, 1]], markers, [*NAMES, "StimTrak"])
    [trial] = load(tmp_path, "a.vhdr", {"onset": 2})
    assert trial.excluded_s == ((1, 1.5, "marked Bad Interval/Userdefined"), (3, 3.5, "marked BAD_jump"))


def test_the_timeline_of_each_recording(tmp_path):
    manifest = write_manifest(tmp_path, eeglab(tmp_path), GO | {"side": "left"}, GO | {"side": "right"})
    [timeline] = recording_timelines(manifest, where="side=right")
    assert timeline[:3] == ("a.set", 30, [(2, "go"), (6, "boundary"), (20, "go")])
    assert timeline[3:] == ([(4.75, 6.25, "around a cut")], [("S1", "1", 20, 26)])
    assert recording_timelines("simulated") == []


def test_a_fieldtrip_trial_that_starts_at_time_0_may_outlast_its_speech_a_little(tmp_path):
    def loaded(seconds):
        trial = {"trial": cell([EEG[200:][: seconds * RATE].T]), "time": cell([np.arange(seconds * RATE) / RATE])}
        scipy.io.savemat(tmp_path / f"{seconds}.mat", {"data": trial | {"fsample": float(RATE)}})
        return load(tmp_path, f"{seconds}.mat#data.trial{{1}}")[0]

    assert_in_place(loaded(7), 2)
    with pytest.raises(InputError, match="Check the sampling rates"):
        loaded(12)
