"""A BIDS study with the faults of raw SparrKULee. The EEG counts its own samples, so misalignment shows."""

import gzip
import io
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxaad
from jaxaad import InputError, _distributed
from jaxaad.data.channel_names import ChannelChoice, sort_channels
from jaxaad.io.memory_budget import RunLoader, load_trials
from jaxaad.io.pulses import leading_pulses
from jaxaad.io.timelines import recording_timelines
from tests.recordings import write_bdf
from tests.synthetic import story, study

RATE, SPEECH_S, ONSET_S = 128, 20.5, 4
PLAYED = np.r_[np.arange(21), SPEECH_S - 1 / 64]
NAMES = ["P7", "P3", "PO7", "PO3"]
HEADER = "onset\tduration\tstim_file\ttrigger_file\tSNR\n"
APR = """<?xml version="1.0" encoding="UTF-8"?>
<apex:results xmlns:apex="http://med.kuleuven.be/exporl/apex/result"><general><interactive>
<entry><description>Gain</description><new_value>60</new_value></entry>{}
</interactive></general></apex:results>"""
FIVE_DB = APR.format("<entry><description>SNR</description><new_value>5.0</new_value></entry>")


@pytest.fixture
def run(tmp_path):
    """Writes a run, and returns its path without the ending."""
    (tmp_path / "stimuli" / "eeg").mkdir(parents=True)
    pulses = np.isin(np.arange(SPEECH_S * 64), PLAYED * 64)
    for name, values in {"a": story(0, SPEECH_S), "audiobook_1_artefact": story(0, SPEECH_S), "t_a": pulses}.items():
        np.savez(packed := io.BytesIO(), audio=values, fs=64)
        (tmp_path / "stimuli" / "eeg" / f"{name}.npz.gz").write_bytes(gzip.compress(packed.getvalue()))

    def run(subject, number, pulses=PLAYED, seconds=30, onset_s=ONSET_S, names=NAMES, stimulus="a", **files):
        stem = tmp_path / f"sub-{subject}/eeg/sub-{subject}_task-listen_run-{number}"
        clock = np.arange(seconds * RATE) - onset_s * RATE
        triggers = {round((onset_s + time) * RATE): 1 for time in pulses if 0 <= onset_s + time < seconds}
        write_bdf(stem.with_name(f"{stem.name}_eeg.bdf"), np.outer(clock, [1, 2, 3, 4]), RATE, names, triggers)
        events = files.get("events", f"{HEADER}0\t20\teeg/{stimulus}.npz.gz\teeg/t_a.npz.gz\t100.0\n")
        stem.with_name(f"{stem.name}_events.tsv").write_text(events)
        stem.with_name(f"{stem.name}_eeg.apr").write_text(files.get("apr", APR.format("")))
        return stem

    return run


def assert_aligned(trial, seconds):
    assert (trial.eeg[0, 0], trial.duration_s) == pytest.approx((0, seconds), abs=0.05)
    np.testing.assert_allclose(trial.talkers[:, 0], story(0, SPEECH_S)[: round(seconds * 64)], rtol=1e-6)


@pytest.mark.parametrize(
    ("fault", "seconds"),
    [
        ({"seconds": 18}, 13),
        ({"seconds": 24}, 19),
        ({"pulses": PLAYED[:8]}, 7),
        ({"pulses": [*PLAYED[:8], 7.26]}, 7),
    ],
    ids=["the recording stops", "it stops just short", "the triggers stop", "with a stray pulse"],
)
def test_a_run_whose_last_pulses_are_lost_is_shortened(run, tmp_path, fault, seconds):
    run(1, 1, **fault)
    [trial] = jaxaad.load(tmp_path)
    assert_aligned(trial, seconds)
    assert any(f"the first ones, so only {seconds}.00 s are used" in note for note in trial.notes)


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ({"onset_s": -5.5}, "may have begun after the speech"),
        ({"onset_s": -0.5, "pulses": PLAYED[:-1]}, "has 22 pulses, but the recording has 20"),
        ({"onset_s": -5.5, "seconds": 10}, "has 22 pulses, but the recording has 10"),
        ({"pulses": PLAYED[6:]}, "has 22 pulses, but the recording has 16"),
        ({"pulses": np.delete(PLAYED, [5, 6, 7])}, "has 22 pulses, but the recording has 19"),
        ({"pulses": [*PLAYED[:9], 8.7], "seconds": 18}, "has 22 pulses, but the recording has 10"),
        ({"pulses": []}, "the recording has 0"),
        ({"events": HEADER}, "lists no events"),
        ({"events": ""}, "lists no events"),
        ({"events": "what\tever\n"}, "no column 'onset'"),
        ({"stimulus": "absent"}, "there is no file"),
        ({"stimulus": "audiobook_1_artefact"}, "earphones outside the ears"),
    ],
)
def test_a_run_that_cannot_be_aligned_is_left_out_with_a_note(run, tmp_path, caplog, fault, reason):
    run(1, 1)
    run(1, 2, **fault)
    [trial] = jaxaad.load(tmp_path)
    assert_aligned(trial, SPEECH_S)
    [note] = [note for note in trial.notes if note.startswith("sub-1_task-listen_run-2 is left out")]
    assert reason in note
    assert caplog.messages == [f"Note: {note}."]
    assert len(recording_timelines(tmp_path)) == 1


@given(
    lost=st.integers(2, 15),
    at_start=st.booleans(),
    margins_s=st.tuples(st.floats(0.1, 30), st.floats(0.1, 30)),
    recording_is_cut=st.booleans(),
    ends_unevenly=st.booleans(),
)
def test_pulses_lost_at_the_start_never_pass_for_the_first(lost, at_start, margins_s, recording_is_cut, ends_unevenly):
    played = PLAYED if ends_unevenly else PLAYED[:-1]
    heard = played[lost:] if at_start else played[:-lost]
    start_s = heard[0] - 0.5 if recording_is_cut and at_start else -margins_s[0]
    stop_s = heard[-1] + 0.5 if recording_is_cut and not at_start else played[-1] + margins_s[1]
    count = leading_pulses(heard - start_s, played, stop_s - start_s, 0.03)
    if at_start:
        assert count == 0
    elif ends_unevenly and margins_s[0] > 1.1:
        assert count == len(heard)


def test_a_lost_subject_is_noted_on_all_and_many_bad_runs_stop_the_study(run, tmp_path, monkeypatch):
    monkeypatch.setenv("JAXAAD_MEMORY_GB", "0")
    run(1, 1)
    stem = run(2, 1)
    stem.with_name(f"{stem.name}_eeg.bdf").write_bytes(b"\xffBIOSEMI" + bytes(99))
    [trial] = jaxaad.load(tmp_path)
    assert "sub-2_task-listen_run-1 is left out" in trial.notes[-1]
    assert np.asarray(trial.eeg)[0, 0] == pytest.approx(0, abs=0.05)
    assert not any("left out" in note for note in jaxaad.load(tmp_path, where="subject=sub-1")[0].notes)
    run(3, 1, pulses=[])
    with pytest.raises(InputError, match=r"damaged or unreadable.* 1 more run cannot be used either"):
        jaxaad.load(tmp_path)


def test_hosts_agree_on_the_runs_that_are_left_out(monkeypatch):
    trials, host, barrier, sent = study().trials[:3], threading.local(), threading.Barrier(2, timeout=60), [b"", b""]

    def gather(work):
        sent[host.rank] = work()
        barrier.wait()
        messages = list(sent)
        barrier.wait()
        return messages

    def damaged():
        raise InputError("It is damaged.")

    def load_on(rank):
        host.rank = rank
        return load_trials([RunLoader("S1", "run-1", damaged), *(lambda trial=trial: trial for trial in trials)])

    for name, function in {"size": lambda: 2, "rank": lambda: host.rank, "gather": gather}.items():
        monkeypatch.setattr(_distributed, name, function)
    with ThreadPoolExecutor(2) as pool:
        for found in pool.map(load_on, (0, 1)):
            assert [trial.notes for trial in found] == [("run-1 is left out: It is damaged",)] * 3
            np.testing.assert_array_equal([np.asarray(t.eeg) for t in found], [t.eeg for t in trials])


def test_onsets_in_the_wrong_unit_lose_the_whole_run(run, tmp_path):
    run(1, 1)
    for number, onsets in [(2, (1, 300, 600)), (3, (4, 600))]:
        run(1, number, events=HEADER + "".join(f"{onset}\t0\teeg/a.npz.gz\tn/a\tn/a\n" for onset in onsets))
    for number in (4, 5):
        run(1, number)
    assert [trial.trial[-7:] for trial in jaxaad.load(tmp_path)] == ["run-1_1", "run-3_1", "run-4_1", "run-5_1"]


def test_a_missing_permission_is_not_a_bad_run(run, tmp_path):
    run(1, 1)
    run(1, 2, events=f"{HEADER}4\t0\ta.pkl\n")
    (tmp_path / "stimuli" / "a.pkl").write_bytes(b"")
    with pytest.raises(InputError, match="--allow-pickle"):
        jaxaad.load(tmp_path)


def test_the_snr_of_apex_is_a_condition_and_zeros_for_o_are_mended(run, tmp_path):
    run(1, 1)
    run(1, 2, apr=FIVE_DB)
    run(15, 1, apr=FIVE_DB[:-9], names=["P7", "P3", "P07", "P03"])
    corpus = jaxaad.load(tmp_path)
    assert [trial.conditions["snr"] for trial in corpus] == ["100", "5", ""]
    assert [trial.trial for trial in jaxaad.load(tmp_path, where="snr=5")] == ["task-listen_run-2_1"]
    assert (corpus.channels, corpus[2].absent_channels) == (tuple(NAMES), ())
    assert "the channels P07, P03, written with a zero, are read as PO7, PO3" in corpus[2].notes


@pytest.mark.parametrize(
    ("names", "trained_on"), [(["P01", "P03", "P07"], ()), (["P7", "PO7", "P07"], ()), (["P7", "P07"], ["P7", "P07"])]
)
def test_a_zero_that_may_be_meant_stays(names, trained_on):
    assert list(sort_channels(names, choice=ChannelChoice(trained_on=trained_on))[0].scalp) == names
