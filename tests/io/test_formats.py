"""Text tables, arrays of epochs, compressed sound, and files that were renamed, split or saved long ago."""

import mne
import numpy as np
import pytest
import scipy.io
import soundfile

from jaxaad import InputError
from jaxaad.io.formats.files import read_recording, read_speech
from tests.io.writers import (
    EEG,
    NAMES,
    RATE,
    assert_in_place,
    load,
    raw_of,
    without,
    write_brainvision,
    write_discontinuous,
    write_eeglab,
)
from tests.recordings import voice, write_bdf

AT_TWO = {"onset": 2}


@pytest.mark.parametrize(
    ("header", "line", "encoding"),
    [
        ("timestamps,Fz,Cz,Pz,Right AUX", "{unix:.3f},{a},{b},{c},0", "utf-8-sig"),
        ("Time (ms);Fz [µV];Cz [µV];Pz [µV]", "{ms};{a},0;{b},0;{c},0", "cp1252"),
        ("Time\tFz\tCz\tPz", "{ms}\t{a}\t{b}\t{c}\t", "utf-16"),
        ("%OpenBCI\n%Sample Rate = 100 Hz\nSample Index, Fz, Cz, Pz", "{index}, {a}, {b}, {c}", "utf-8"),
        (
            "title:x, sampling rate:eeg_100\nTimestamp,EEG.Counter,EEG.Fz,EEG.Cz,EEG.Pz,CQ.Fz",
            "{unix},0,{a},{b},{c},4",
            "ascii",
        ),
        ("TimeStamp,RAW_Fz,RAW_Cz,RAW_Pz,Elements", "2024-01-01 10:00:{s:06.3f},{a},{b},{c},", "ascii"),
        ("%OpenBCI\n%Sample Rate = 100 Hz\nIndex, Fz, Cz, Pz, Other, Other", "{index}, {a}, {b}, {c}, 0, 0", "ascii"),
        (",time,Fz,Cz,Pz", "{a},{s},{a},{b},{c}", "ascii"),
        ("", "  {unix:.3f}  {a} {b}   {c}", "ascii"),
    ],
)
def test_a_headsets_table(tmp_path, header, line, encoding):
    lines = [
        line.format(a=a, b=b, c=c, s=a / RATE, ms=10 * a, unix=1.7e9 + a / RATE, index=a % 256)
        for a, b, c in without((1, 1.5)).astype(int).tolist()
    ]
    (tmp_path / "a.txt").write_text("\n".join([header, *lines, "", ""]), encoding)
    [trial] = load(tmp_path, "a.txt", AT_TWO)
    assert_in_place(trial, 2)
    assert (trial.rate, trial.channels) == (RATE, tuple(NAMES) if header else None)


def test_empty_cells_are_missing_samples_and_blank_lines_are_nothing(tmp_path):
    (tmp_path / "a.csv").write_text("Fz,Cz\n,\n1,2\n\n,\n3,4\n5,6\n,\n")
    recording = read_recording("a.csv", tmp_path)
    np.testing.assert_array_equal(recording.read_samples(0, recording.length)[:, 0], [np.nan, 1, np.nan, 3, 5])


def test_an_envelope_in_a_table(tmp_path):
    (tmp_path / "one.csv").write_text("0.5\n1.5\n1\n")
    (tmp_path / "two.csv").write_text("time,left,right\n0,1,4\n0.02,2,5\n0.04,3,6\n")
    one, right = (read_speech(name, tmp_path, None, "", 64) for name in ("one.csv", "two.csv#right"))
    assert (one.read(0, 3).ravel().tolist(), one.rate) == ([0.5, 1.5, 1], 64)
    assert (right.read(0, 3).ravel().tolist(), right.rate) == ([4, 5, 6], 50)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Fz,Cz\n1,2\n3,4\n5,six\n7,8", "line 4: the column Cz has 'six'"),
        ("Fz,Cz\n1,2\n3,4\n5,6,7\n7,8\n1,2", "line 4 has more cells"),
        ("time,Cz\n0,2\n,4\n0.2,6\n0.3,1", "has no time"),
        ('Fz,Cz,Pz\n\n"1,024.5",2,3\n"1,025.5",2,3', "line 3: the column Fz has '1,024.5'"),
        ("Fz,Cz\n#DIV/0!,2\n3,4\n5,6", "line 2: the column Fz has '#DIV/0!'"),
        ("only,words", "no rows of numbers"),
    ],
)
def test_a_bad_table_of_signals_says_why(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_recording("a.csv", tmp_path)


def test_arrays_of_three_axes(tmp_path):
    epochs = np.stack([EEG[200:800], EEG[2000:2600]])
    np.save(tmp_path / "a.npy", epochs.transpose(0, 2, 1))
    np.savez(tmp_path / "a.npz", eeg=epochs.T, channels=NAMES)
    scipy.io.savemat(tmp_path / "a.mat", {"eeg": epochs.T})
    names = ["a.npy", "a.npy", "a.npz", "a.npz", "a.mat", "a.mat", "a.npy#1", "a.npz#eeg(:,:,2)", "a.mat#eeg(:,:,1)"]
    names += ["a.mat#eeg{2}", "a.npy#(1,1:end,:)"]
    for number, trial in enumerate(load(tmp_path, name, *[{"rate": RATE}] * names.count(name)) for name in names):
        assert_in_place(trial[number % 2 if len(trial) > 1 else 0], (2, 20)[number % 2])
    with pytest.raises(InputError, match=r"no entry 3 in an array of shape \(3, 600, 2\)"):
        load(tmp_path, "a.mat#eeg(:,:,3)")


@pytest.mark.parametrize("suffix", [".mp3", ".ogg"])
def test_compressed_sound_keeps_its_timing(tmp_path, suffix):
    audio = np.convolve(voice(0, 2), np.ones(8) / 8, "same")
    soundfile.write(tmp_path / f"a{suffix}", np.c_[audio, audio] if suffix == ".mp3" else audio, 16_000)
    sound = read_speech(f"a{suffix}", tmp_path, None, "", 64)
    assert sound.samples == len(audio)
    assert np.corrcoef(sound.read(9000, 20_000), audio[9000:20_000])[0, 1] > 0.95


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
def test_brainvision_files_that_were_renamed_in_any_encoding(tmp_path, encoding):
    write_brainvision(
        tmp_path / "Müller.vhdr", EEG, ["Comment,Hörbuch,201,1,0"], encoding=encoding, more="[Comment]\n§"
    )
    for path in list(tmp_path.iterdir()):
        path.rename(path.with_stem("b"))
    for trial in load(tmp_path, "b.vhdr", {"trigger": "Hörbuch"}, {"eeg": "b.eeg", "trigger": "Hörbuch"}):
        assert_in_place(trial, 2)
        assert "names Müller.eeg, which is missing, so b.eeg is read" in trial.notes[0]


def test_an_eeglab_set_that_was_renamed(tmp_path):
    write_eeglab(tmp_path / "b.set", EEG, data_file="a.fdt")
    (tmp_path / "a.fdt").rename(tmp_path / "b.fdt")
    assert_in_place(load(tmp_path, "b.set", AT_TWO)[0], 2)


def test_an_edf_whose_annotations_are_not_utf_8(tmp_path):
    write_discontinuous(tmp_path / "a.edf", EEG, range(30), [(2, "Hörbuch".encode("latin-1"))])
    assert_in_place(load(tmp_path, "a.edf", {"trigger": "Hörbuch"})[0], 2)


@pytest.mark.parametrize("renamed", [False, True])
def test_a_split_fif(tmp_path, renamed):
    eeg = np.pad(EEG, [(0, 0), (0, 60)], "edge")
    raw = raw_of(eeg, [*NAMES, *map(str, range(60))], marks=[(2, 0, "go"), (20, 0, "go")])
    parts = raw.save(tmp_path / "a_raw.fif", split_size=1_200_000, verbose="error")
    for path in parts if renamed else ():
        path.rename(path.with_name(f"b{path.name}"))
    name = "ba_raw.fif" if renamed else "a_raw.fif"
    for trial, first_s in zip(load(tmp_path, name, *[{"trigger": "go"}] * 2, channels=NAMES), (2, 20), strict=True):
        assert_in_place(trial, first_s)
    assert (len(parts) > 3, read_recording(name, tmp_path).cuts) == (True, ())


def test_a_recording_in_git_annex(tmp_path):
    write_brainvision(tmp_path / "a.vhdr", EEG)
    for number, path in enumerate(list(tmp_path.iterdir())):
        stored = tmp_path / ".git" / "annex" / str(number) / f"MD5E-{number}{path.suffix}"
        stored.parent.mkdir(parents=True)
        path.symlink_to(path.rename(stored))
    assert_in_place(load(tmp_path, "a.vhdr", AT_TWO)[0], 2)


def test_a_file_is_not_called_damaged_for_another_cause(tmp_path):
    write_brainvision(tmp_path / "alone.vhdr", EEG)
    (tmp_path / "alone.eeg").unlink()
    write_brainvision(tmp_path / "unsigned.vhdr", EEG)
    (tmp_path / "unsigned.vhdr").write_bytes(
        (tmp_path / "unsigned.vhdr").read_bytes().replace(b"IEEE_FLOAT_32", b"UINT_16")
    )
    write_bdf(tmp_path / "bdf.edf", EEG, RATE, NAMES, {})
    mne.EvokedArray(EEG.T, raw_of(EEG).info).save(tmp_path / "a-ave.fif")
    (tmp_path / "empty.mff").mkdir()
    (tmp_path / "a.m4a").touch()
    (tmp_path / "lfs.bdf").write_text("version https://git-lfs.github.com/spec/v1")
    for name, message in [
        ("alone.vhdr", r"needs its data file alone\.eeg"),
        ("unsigned.vhdr", "not supported"),
        ("bdf.edf", "holds BDF"),
        ("a-ave.fif", "neither a recording nor epochs"),
        ("empty.mff", "lacks a part of the recording|needs the package mffpy"),
        ("a.m4a", "does not support"),
        ("lfs.bdf", "only points to a file"),
    ]:
        with pytest.raises(InputError, match=message):
            read_recording(name, tmp_path)


@pytest.mark.parametrize("name", ["test_raw.set", "test_raw_h5.set", "test_raw_2021.set", "../mne-python/test.vhdr"])
def test_real_files_give_what_mne_gives(real_data, name):
    path = real_data / "formats" / "mne-testing-data" / name
    recording, raw = read_recording(str(path)), mne.io.read_raw(path, verbose="error")
    assert recording.channels == raw.ch_names
    np.testing.assert_allclose(recording.read(0, raw.n_times), raw.get_data().T * 1e6, rtol=1e-6)
    rows = np.round(raw.annotations.onset * raw.info["sfreq"])
    assert sorted(recording.annotations) == sorted(zip(rows, raw.annotations.description, strict=True))


@pytest.mark.parametrize("stated", ["%Number of channels = 4\n", ""])
def test_an_old_openbci_table_whose_losses_only_its_counter_shows(tmp_path, stated):
    preamble = f"{stated}%Sample Rate = 100.0 Hz\n%First Column = SampleIndex\n%Last Column = Timestamp\n"
    preamble += "%Other Columns = EEG data in microvolts followed by Accel Data (in G) interleaved with Aux Data"
    samples = np.arange(len(EEG))
    arrivals_ms = 1.7e12 + samples // 20 * 200 + np.random.default_rng(0).integers(0, 60, len(EEG))[samples // 20]
    table = np.c_[samples % 256, EEG, EEG[:, 1], EEG, arrivals_ms]
    np.savetxt(tmp_path / "a.txt", np.delete(table, [305, 306, 307], 0), "%d", ", ", header=preamble, comments="")
    [trial] = load(tmp_path, "a.txt", {"onset": 2})
    assert len(trial.channels) == 4
    np.testing.assert_allclose(trial.eeg[:, 0], samples[200:800], atol=0.01)


def test_dropped_epochs_are_noted(tmp_path):
    epochs = mne.make_fixed_length_epochs(raw_of(EEG), 6, preload=True, verbose="error").drop([1], verbose="error")
    epochs.save(tmp_path / "a-epo.fif", verbose="error")
    [trial] = load(tmp_path, "a-epo.fif#2")
    assert_in_place(trial, 12)
    assert "MNE dropped 1 epoch" in trial.notes[0]
