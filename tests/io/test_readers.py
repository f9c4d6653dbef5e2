import gzip

import matio
import mne
import numpy as np
import pytest
import scipy.io
import soundfile
from scipy.signal import resample_poly

import jaxaad
from jaxaad import Corpus, InputError
from jaxaad.data.channel_names import layout_of
from jaxaad.io.formats.files import read_recording, read_speech
from jaxaad.io.formats.tables.rows import read_table
from jaxaad.io.placement import Placement, eeg_fields
from jaxaad.io.triggers import trigger_events
from tests.recordings import cell, response, struct_array, voice, write_bdf, write_voice
from tests.synthetic import story

DROPPED_STATUS = "dropped channels: Status (triggers)"
EEG = np.random.default_rng(0).standard_normal((256, 3)).astype("f4")


def whole(recording):
    return eeg_fields(Placement(recording, recording.rate or 1, 0, recording.length))


def triggers(recording):
    return recording.triggers(recording.rate)


@pytest.mark.parametrize(
    ("file", "rate", "shape", "trigger"),
    [
        ("mne-python/test.bdf", 2048, (2048, 66), "128"),
        ("mne-python/test.edf", 512, (3072, 136), "type A"),
        ("mne-python/test.vhdr", 1000, (7900, 26), "253"),
        ("mne-python/test_bdf_stim_channel.bdf", 500, (5000, 3), "1"),
        ("mne-python/test_bin_raw.fif", 1000, (7900, 32), "253"),
        ("mne-testing-data/test_raw.set", 128, (30504, 32), "square"),
        ("mne-testing-data/test_raw_h5.set", 128, (30504, 32), "square"),
        ("mne-testing-data/test_raw_2021.set", 128, (1281, 3), "rt"),
        ("mne-testing-data/raw_v73.mat#data", 400, (2001, 124), None),
        ("xdf/minimal.xdf", 10, (9, 3), "Hello"),
        ("xdf/empty_streams.xdf", 1, (10, 1), None),
    ],
)
def test_real_files(real_data, file, rate, shape, trigger):
    recording = read_recording(file, real_data / "formats")
    assert (recording.agreed_rate(None, "rate"), whole(recording)["eeg"].shape) == (rate, shape)
    assert trigger is None or triggers(recording).marked(trigger)


def test_a_real_bdf_gives_the_microvolts_that_eeglab_read(real_data):
    folder = real_data / "formats" / "mne-python"
    fields, by_eeglab = whole(read_recording("test.bdf", folder)), read_recording("test_bdf_eeglab.mat", folder)
    np.testing.assert_allclose(fields["eeg"][:, :64], whole(by_eeglab)["eeg"][:, :64], atol=0.6)
    assert fields["external_channels"] == ("EXG1", "REOG", "LEOG", "IEOG", "EXG5", "EXG8")


def test_real_triggers_fall_where_mne_finds_them(real_data):
    folder = real_data / "formats" / "mne-python"
    raw = mne.io.read_raw(folder / "test_bdf_stim_channel.bdf", verbose="error")
    expected = [(sample, str(code)) for sample, _, code in mne.find_events(raw, shortest_event=1, verbose="error")]
    assert triggers(read_recording("test_bdf_stim_channel.bdf", folder)).events == expected
    original, converted = (triggers(read_recording(name, folder)) for name in ("test.vhdr", "test_bin_raw.fif"))
    assert original.marked("S253") == converted.marked("253")


def test_a_break_in_a_real_xdf_stream_stays_a_gap(real_data):
    recording = read_recording("xdf/clock_resets.xdf#BioSemi", real_data / "formats")
    recorded = ~np.isnan(whole(recording)["eeg"][:, 0])
    assert recorded.sum() == 27815 < len(recorded)
    assert len(triggers(recording).events) > 150
    assert recording.rate == pytest.approx(92.9, abs=0.5)


def test_a_real_cnd_folder(real_data):
    corpus = jaxaad.load(real_data / "formats" / "cnd-naplib")
    assert (len(corpus), corpus[0].rate, corpus[0].conditions) == (20, 128, {"condition": "Listening"})
    assert corpus[0].external_channels == ("Mastoids 1", "Mastoids 2")


def test_the_real_table_that_a_dtu_user_exported(real_data):
    [table] = (real_data / "dtu-design").glob("*.csv")
    rows = [row for _, row in read_table(table, ["attend_mf", "trigger"])]
    assert (len(rows), rows[0]["wavfile_male"], rows[0]["wavfile_female"]) == (70, "dss.wav", "")


def test_channels_are_sorted_by_type_and_name_and_biosemi_labels_mapped():
    banks = [f"{bank}{number}" for bank in "AB" for number in range(1, 33)]
    scalp, external = layout_of(
        [*banks, "EXG1", "hEOG", "eye", "ECG", "GSR1", "Status"], ["eeg"] * 66 + ["eog"] + ["eeg"] * 3
    )
    assert (scalp["Fp1"], scalp["Cz"], scalp["O2"], len(scalp)) == (0, 47, 63, 64)
    assert external == {"EXG1": 64, "hEOG": 65, "EOG eye": 66}
    assert list(layout_of([*banks, *(f"C{n}" for n in range(1, 33))]).scalp)[:2] == ["A1", "A2"]
    assert list(layout_of(["EEG Fp1", "A1", "Cz.."]).scalp) == ["Fp1", "A1", "Cz"]


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_parts_of_a_matlab_file(tmp_path, version):
    study = {
        "fs": np.array([[128.0]]),
        "label": cell([np.array([n]) for n in ("Fz", "Cz", "Pz")]),
        "trial": cell([2 * EEG.T, EEG.T]),
    }
    matio.save_to_mat(str(tmp_path / "a.mat"), {"study": struct_array([study])}, version=version)
    recording = read_recording("a.mat#study.trial{2}", tmp_path)
    np.testing.assert_array_equal(whole(recording)["eeg"], EEG)
    assert (recording.rate, recording.channels) == (128, ["Fz", "Cz", "Pz"])
    for name, message in [
        ("", "has 2 entries"),
        ("#study.trail", "Did you mean 'trial'"),
        ("#study.trial{0}", "Count from 1"),
    ]:
        with pytest.raises(InputError, match=message):
            read_recording(f"a.mat{name}", tmp_path)


@pytest.mark.parametrize(
    "suffix", [".bdf", ".edf", ".vhdr", ".set", ".fif", ".xdf", ".mat", ".npz", ".npy", ".bdf.gz", ".wav"]
)
def test_a_damaged_file_is_bad_input(tmp_path, suffix):
    (tmp_path / f"a{suffix}").write_bytes(b"not what its name says" * 20)
    with pytest.raises(InputError, match="damaged or unreadable"):
        read_speech(f"a{suffix}", tmp_path, None, "rate", 64)


def test_channels_of_an_audio_file(tmp_path):
    a, b = voice(0, 1, 22_050), voice(1, 1, 22_050)
    soundfile.write(tmp_path / "two.flac", np.c_[a, b], 22_050)
    soundfile.write(tmp_path / "twice.wav", np.c_[a, a], 22_050)
    for name, expected in [("two.flac#2", b), ("two.flac#left", a), ("two.flac#mix", (a + b) / 2), ("twice.wav", a)]:
        np.testing.assert_allclose(read_speech(name, tmp_path, None, "", 64).read(0, 22_050), expected, atol=1e-4)
    with pytest.raises(InputError, match=r"2 channels that differ.*two\.flac#1.*#mix"):
        read_speech("two.flac", tmp_path, None, "", 64)


@pytest.fixture
def session(tmp_path):
    """A recording of 30 s whose first channel counts its samples, with sounds of 4 s."""
    ramp = np.c_[np.arange(30 * 128), np.random.default_rng(0).standard_normal((30 * 128, 2))]
    codes = {128: 7, 640: 9, 1280: 7, 1793: 9, 2560: 8}
    write_bdf(tmp_path / "s.bdf", ramp, 128, ["Cz", "Pz", "EXG1"], codes)
    write_voice(tmp_path / "a.wav", 0, 4)

    def load(header, *rows):
        lines = [f"S1,{number},s.bdf,a.wav,{row}" for number, row in enumerate(rows)]
        (tmp_path / "trials.csv").write_text("\n".join([f"subject,trial,eeg,attended,{header}", *lines]))
        return jaxaad.load(tmp_path)

    return load


def starts(corpus):
    return [round(trial.eeg[0, 0]) for trial in corpus]


def test_trials_are_cut_by_onset_or_by_trigger(session):
    corpus = session("trigger,onset,trigger_number", "7,,", "8,0.5,", "7,,", ",3,")
    assert starts(corpus) == [128, 2624, 1280, 384]
    assert (corpus[0].eeg.shape, corpus.channels, corpus[0].external_channels) == ((512, 2), ("Cz", "Pz"), ("EXG1",))
    assert starts(session("trigger,trigger_number", "7,2")) == [1280]
    assert [trial.measured_rate for trial in session("trigger,end_trigger", "7,9", "7,9")] == [128, 128.25]


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("trigger", "5", "no trigger '5'. Its triggers: 7 at 1.000, 10.000 s; 9 at 5.000, 14.008 s; 8 at 20.000 s"),
        ("trigger", "7", "occurs 2 times, and 1 rows use it.*trigger_number"),
        ("trigger,trigger_number", "7,3", "trigger_number is 3"),
        ("trigger,trigger_number,end_trigger", "7,2,8", r"10\.000 s of EEG span 4\.000 s"),
        ("note", "", r"the EEG lasts 30\.00 s .* the audio lasts 4\.00 s"),
        ("rate", "256", "256 Hz, but the file says 128"),
    ],
)
def test_a_trial_that_cannot_be_placed(session, header, row, message):
    with pytest.raises(InputError, match=f"subject S1, trial 0: .*{message}"):
        session(header, row)


def test_a_column_may_name_its_unit_and_an_unknown_start_is_not_taken_for_zero(session):
    assert starts(session("onset_s,Duration (s)", "1,2", "5,2")) == [128, 640]
    with pytest.raises(InputError, match=r"2 rows are cut from s\.bdf, and this one has no start"):
        session("start,duration", "1,2", "5,2")


def test_onsets_count_from_one_trigger_in_either_direction(session):
    assert starts(session("trigger,onset", "8,-0.125", "8,5")) == [2544, 3200]


def test_a_code_that_is_held_through_its_trials():
    assert trigger_events(np.repeat([0, 11, 0, 11, 0], [5, 50, 5, 50, 10])) == [(5, "11"), (60, "11")]


def test_an_envelope_whose_rate_nothing_confirms_gets_a_note(session, tmp_path):
    np.save(tmp_path / "a.npy", story(0, 4))
    header = "subject,trial,eeg,attended,trigger,stimulus_rate,audio"
    (tmp_path / "trials.csv").write_text(f"{header}\nS1,1,s.bdf,a.npy,7,,\nS1,2,s.bdf,a.npy,7,64,a.wav")
    assumed, given = jaxaad.load(tmp_path)
    assert "at the EEG's 128 Hz, and so to last 2 s" in assumed.notes[0]
    assert given.duration_s == 4
    dropped = f"{DROPPED_STATUS}; EXG1 (used only for cleaning)"
    assert given.notes == ("the column 'audio' names the file a.wav, which is not read", dropped)


def test_fast_arrays_are_audio_only_if_they_sound_like_it(tmp_path):
    np.savez(tmp_path / "a.npz", envelope=resample_poly(story(0, 4) - 1, 32, 1), audio=voice(0, 4, 2048), rate=2048)
    kinds = [type(read_speech(f"a.npz#{name}", tmp_path, None, "", 64)).__name__ for name in ("envelope", "audio")]
    assert kinds == ["Recording", "Sound"]


@pytest.mark.parametrize(
    ("lost", "expected"), [(None, "none"), (-1, "taken to be the last"), (0, "lost"), (400, "lost")]
)
def test_a_pulse_train_gives_the_start_and_the_drift(tmp_path, lost, expected):
    played, true_rate = np.r_[np.arange(900), 899.5], 128 * (1 + 2e-4)
    np.savez(tmp_path / "pulses.npz", pulses=np.isin(np.arange(900 * 256), played * 256), rate=256)
    np.save(tmp_path / "a.npy", story(0, 900))
    eeg = np.c_[np.arange(910 * 128), np.zeros(910 * 128)]
    eeg[300 + np.round(np.delete(played, [] if lost is None else lost) * true_rate).astype(int), 1] = 1
    np.savez(tmp_path / "s.npz", eeg=eeg, channels=["Cz", "Status"], rate=128)
    header = "subject,trial,eeg,attended,stimulus_triggers,stimulus_rate"
    (tmp_path / "trials.csv").write_text(f"{header}\nS1,1,s.npz,a.npy,pulses.npz,64")
    if expected == "lost":
        with pytest.raises(InputError, match=r"one was lost|no clock drift"):
            jaxaad.load(tmp_path)
        return
    [trial] = jaxaad.load(tmp_path)
    assert (trial.eeg[0, 0], trial.measured_rate) == (300, pytest.approx(true_rate, rel=1e-5))
    assert [expected in note for note in trial.notes if note != DROPPED_STATUS] == [True] * (lost is not None)


def test_a_bids_folder(session, tmp_path, caplog):
    root, stem = tmp_path / "bids", "sub-007/ses-a/eeg/sub-007_ses-a_task-listen"
    write_voice(root / "stimuli" / "a.wav", 0, 4)
    write_voice(root / "stimuli" / "b.flac", 1, 4, 44_100)
    (root / stem).parent.mkdir(parents=True)
    (root / f"{stem}_eeg.bdf.gz").write_bytes(gzip.compress((tmp_path / "s.bdf").read_bytes()))
    (root / f"{stem}_channels.tsv").write_text("name\ttype\nCz\tEEG\nPz\tECG\nEXG1\tVEOG\nStatus\tTRIG\n")
    (root / f"{stem}_events.tsv").write_text(
        "onset\tduration\ttrial_type\tstim_file\tunattended\tunattended_side\n"
        "1\t0\tstory\ta.wav\tb.flac\tleft\n"
        "6\t1\tcue\tcross.png\tn/a\n7\tn/a\tpress\tn/a\tn/a\n10\t3\tstory\tb.flac\tn/a\n"
    )
    for other in ("._sub-007_ses-a_task-listen_events.tsv", "sub-007_ses-a_task-lost_events.tsv"):
        (root / stem).with_name(other).write_bytes(b"\0\5\26\7")
    corpus = jaxaad.load(root)
    assert ["task-lost_events.tsv has no recording" in message for message in caplog.messages] == [True]
    assert (corpus.subjects, corpus.channels, corpus[0].external_channels) == (("sub-007",), ("Cz",), ("EOG EXG1",))
    assert (starts(corpus), [t.duration_s for t in corpus], [t.n_talkers for t in corpus]) == (
        [128, 1280],
        [4, 3],
        [2, 1],
    )
    assert corpus[0].conditions == {"ses": "a", "task": "listen", "trial_type": "story", "unattended_side": "left"}


def test_a_cnd_folder_with_one_trial_padding_and_two_streams(tmp_path):
    a, b = story(0, 4), story(1, 4)
    places = struct_array([{"labels": name} for name in ("Fz", "Cz", "Pz")])
    neural = {"data": cell([np.r_[EEG[:10], EEG, EEG[:50]], np.zeros((0, 0))]), "fs": 64, "chanlocs": places}
    scipy.io.savemat(tmp_path / "dataSub3.mat", {"neural": neural | {"paddingStartSample": 10}})
    (tmp_path / "dataSub4.mat").touch()
    stim = {
        "names": cell(["envelope_stream1", "envelope_stream2"]),
        "fs": 64,
        "data": cell([a[:, None], b[:, None]], (2, 1)),
    }
    scipy.io.savemat(tmp_path / "dataStim3.mat", {"stim": stim})
    with pytest.raises(InputError, match=r"could each be the attended envelope.*cnd\.attended"):
        jaxaad.load(tmp_path)
    [trial] = jaxaad.load(tmp_path, cnd_attended="envelope_stream2", cnd_unattended="envelope_stream1")
    np.testing.assert_array_equal(trial.eeg, EEG)
    np.testing.assert_allclose(trial.talkers, np.c_[b, a], rtol=1e-6)


def test_cnd_keeps_external_channels_of_both_kinds(tmp_path):
    places = struct_array([{"labels": name} for name in ("Fz", "Cz", "VEOG")])
    mastoids = {"description": "Mastoids", "data": cell([EEG[:, :2]])}
    neural = {"data": cell([EEG]), "fs": 64, "chanlocs": places, "extChan": cell([mastoids])}
    scipy.io.savemat(tmp_path / "dataSub1.mat", {"eeg": neural})
    stim = {"names": cell(["envelope"]), "fs": 64, "data": cell([story(0, 4)[:, None]])}
    scipy.io.savemat(tmp_path / "dataStim.mat", {"stim": stim})
    np.testing.assert_array_equal(jaxaad.load(tmp_path)[0].external, EEG[:, [2, 0, 1]])


def test_mnes_raw_and_epochs_give_the_same_trials(tmp_path):
    eeg = response(story(0, 20), 128, 3)
    info = mne.create_info(["Cz", "Pz", "eye"], 128, ["eeg", "eeg", "eog"])
    raw = mne.io.RawArray(1e-6 * eeg.T, info, first_samp=1000, verbose="error")
    raw.set_annotations(mne.Annotations([2, 10], 0, "go"))
    events, _ = mne.events_from_annotations(raw, verbose="error")
    epochs = mne.Epochs(raw, events, tmin=-0.5, tmax=4, baseline=None, verbose="error")
    write_voice(tmp_path / "a.wav", 0, 4)
    speech, others = [story(0, 4), story(1, 4)], [story(2, 4), [story(3, 4), story(4, 4)]]
    for corpus in (
        Corpus.from_mne(epochs, speech, others, stimulus_rate=64),
        Corpus.from_mne(raw, speech, others, stimulus_rate=64, trigger="go"),
        Corpus.from_mne(
            raw, [tmp_path / "a.wav"] * 2, [tmp_path / "a.wav", [tmp_path / "a.wav"] * 2], onsets_s=[2, 10]
        ),
    ):
        np.testing.assert_allclose(corpus[1].eeg, eeg[1280:1792, :2], rtol=1e-6)
        assert ([t.n_talkers for t in corpus], corpus[0].external_channels) == ([2, 3], ("EOG eye",))
    with pytest.raises(InputError, match=r"runs from -0\.10"):
        Corpus.from_mne(raw, speech[:1], onsets_s=[-0.1], stimulus_rate=64)
    for source, starts_at in [(raw, {"onsets_s": [1, 2], "trigger": "go"}), (epochs, {"trigger": "go"})]:
        with pytest.raises(InputError, match=r"Give one of them|cut already"):
            Corpus.from_mne(source, speech, **starts_at)
    raw.info["bads"] = ["Pz"]
    assert not Corpus.from_mne(raw, speech[:1], stimulus_rate=64)[0].eeg[:, 1].any()
    with pytest.raises(InputError, match="has 1 trials, attended 2"):
        Corpus.from_mne(raw, speech)
