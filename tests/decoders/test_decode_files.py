"""What a file says about its time and its channels reaches `decode` and `stream`."""

import dataclasses

import mne
import numpy as np
import pandas as pd
import pytest

import jaxaad
from jaxaad.cli import main
from jaxaad.data.channel_names import ChannelChoice
from jaxaad.decoders.runtime import DecoderRuntime
from jaxaad.live.sources import Chunk, InputStream, Narrowed, Source
from tests.recordings import write_bdf
from tests.synthetic import listening, story, study

NAMES, TALKERS = ["Fz", "Cz", "Pz", "Oz"], "--talker a.npy --talker b.npy --stimulus-rate 64"
NEW = listening([[story(90, 30), story(91, 30)]], delay=8, noise=2, seed=5)[0]


@pytest.fixture(scope="module")
def decoder():
    corpus = jaxaad.Corpus(dataclasses.replace(trial, channels=NAMES) for trial in study(subjects=1, delay=8, noise=2))
    return jaxaad.fit(corpus, settings={"preprocess.causal": True}, progress=False)


@pytest.fixture(autouse=True)
def folder(decoder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    decoder.save("decoder")
    np.save("a.npy", NEW.talkers[:, 0])
    np.save("b.npy", NEW.talkers[:, 1])


def call(line, status=0):
    with pytest.raises(SystemExit, match=str(status)):
        main(line.split())


def changed(decoder, **changes):
    return jaxaad.Decoder(DecoderRuntime(decoder._runtime.description.model_copy(update=changes), decoder.variables))


def raw_of(eeg, names=NAMES):
    return mne.io.RawArray(1e-6 * eeg.T, mne.create_info(list(names), 64, "eeg"), verbose="error")


def assert_only_forgets(table, start_s, stop_s):
    """Without evidence, the first talker's probability decays smoothly towards a half."""
    lead = table.set_index("time_s")["p_1"].loc[start_s:stop_s].to_numpy() - 0.5
    assert lead[0] > 0.4
    assert np.all(np.diff(lead) < 0)
    assert np.abs(np.diff(lead, 2)).max() < 5e-4


def test_time_that_is_marked_bad_decides_nothing_offline_or_live(decoder):
    eeg = NEW.eeg.copy()
    eeg[640:1280] = listening([[story(91, 30)]], delay=8)[0].eeg[640:1280]
    raw_of(eeg).set_annotations(mne.Annotations(10, 10, "BAD_movement")).save("bad_raw.fif", verbose="error")
    call(f"decode decoder bad_raw.fif {TALKERS} --out offline.csv")
    call(f"stream decoder bad_raw.fif {TALKERS} --at-once --out live.csv")
    assert pd.read_csv("offline.csv").query("excluded == 1")["time_s"].agg(["min", "count"]).tolist() == [10, 640]
    assert pd.read_csv("offline_attention.csv")["attended"].fillna(0).tolist() == [1, 0, 1]
    assert_only_forgets(pd.read_csv("live_tracking.csv"), 10, 20)
    pd.testing.assert_frame_equal(pd.read_csv("live_tracking.csv"), pd.read_csv("offline_tracking.csv"), atol=1e-3)

    changed(decoder, preprocess=decoder._runtime.preprocess.model_copy(update={"exclude": False})).save("keeping")
    call(f"stream keeping bad_raw.fif {TALKERS} --at-once --out kept.csv")
    assert pd.read_csv("kept_tracking.csv").set_index("time_s")["attended"][19.0] == 2


def test_decoding_stops_at_a_cut(decoder, capsys):
    after_the_cut = np.r_[NEW.eeg[1600:], NEW.eeg[:640]]
    mne.concatenate_raws([raw_of(NEW.eeg[:1408]), raw_of(after_the_cut)]).save("cut_raw.fif", verbose="error")
    call(f"decode decoder cut_raw.fif {TALKERS} --onset 0 --out heard.csv")
    assert "cut" in capsys.readouterr().err
    heard = pd.read_csv("heard.csv")
    assert (len(heard), heard["excluded"].iloc[-1], heard["excluded"][:1280].sum()) == (1408, 1, 0)
    np.testing.assert_allclose(heard["envelope"][:1280], decoder.predict(NEW.eeg, rate=64)[:1280], atol=1e-3)


@pytest.mark.parametrize(
    "names", [("ERG", "Cz", "Pz", "Oz"), ("EXG1", "EXG2", "EXG3", "EXG8"), ("AUX1", "ECG", "EMG left", "Misc")]
)
def test_what_a_decoder_was_trained_on_is_eeg_whatever_its_name(decoder, names):
    renamed, expected = changed(decoder, channels=names), decoder.predict(NEW.eeg, rate=64)
    renamed.save("renamed")
    for spare in ([], ["T7"]):
        eeg, found = np.c_[NEW.eeg[:, ::-1], NEW.talkers[:, : len(spare)]], [*names[::-1], *spare]
        np.testing.assert_allclose(renamed.predict(eeg, rate=64, channels=found), expected, atol=1e-5)
    raw_of(eeg, found).save("named_raw.fif", verbose="error")
    for command in ("decode", "stream --at-once"):
        call(f"{command} renamed named_raw.fif --out {command[0]}.csv")
        np.testing.assert_allclose(pd.read_csv(f"{command[0]}.csv")["envelope"], expected, atol=1e-3)


def test_channels_and_trigger_bits_are_chosen_on_the_command_line(decoder, tmp_path):
    changed(decoder, channels=None).save("unnamed")
    eeg = np.pad(np.c_[NEW.talkers[:, 1], NEW.eeg], [(128, 0), (0, 0)], mode="reflect")
    write_bdf(tmp_path / "five.bdf", 100 * eeg, 64, ["T7", *NAMES], {128: 256 + 7})
    command = f"decode unnamed five.bdf {TALKERS} --trigger 7 --trigger-mask 0xff"
    call(f"{command} --out all.csv", 2)
    for number, choice in enumerate(["--exclude-channel T7", "--channel Fz --channel Cz --channel [PO]z"]):
        call(f"{command} {choice} --out {number}.csv")
        envelope = pd.read_csv(f"{number}.csv")["envelope"]
        np.testing.assert_allclose(envelope, decoder.predict(NEW.eeg, rate=64), atol=0.02)


def test_channels_are_chosen_from_a_live_stream():
    class Amplifier(Source):
        inputs = (InputStream("EEG", 64, 4, ["Fz", "T7", "EOG", "Cz"]), InputStream("speech", 64, 4))

        def poll(self):
            return ["news", *(Chunk(number, np.arange(4)[None], np.zeros(1), 0) for number in range(2))]

    source = Narrowed(Amplifier(), ChannelChoice(exclude=["T7"]))
    news, eeg, speech = source.poll()
    assert source.inputs[0] == InputStream("EEG", 64, 3, ["Fz", "Cz", "EOG"])
    assert (news, eeg.samples.tolist(), speech.samples.tolist()) == ("news", [[0, 3, 2]], [[0, 1, 2, 3]])


@pytest.mark.parametrize("steps", [{}, {"causal": False}, {"standardise": False}])
def test_silence_moves_the_tracker_towards_nobody(decoder, steps):
    decoder = changed(decoder, preprocess=decoder._runtime.preprocess.model_copy(update=steps))
    talkers = NEW.talkers.copy()
    talkers[:128], talkers[768:1536] = 0, 1e-3 * np.random.default_rng(0).random((768, 2))
    table = decoder.track(NEW.eeg, talkers, rate=64)
    np.testing.assert_allclose(table["p_1"][:4], 0.5)
    assert_only_forgets(table, 12.5, 24)
    if not steps:
        np.savez("heard.npz", eeg=NEW.eeg, a=talkers[:, 0], b=talkers[:, 1])
        call("stream decoder heard.npz#eeg --rate 64 --talker heard.npz#a --talker heard.npz#b --at-once --out x.csv")
        pd.testing.assert_frame_equal(pd.read_csv("x_tracking.csv"), table, atol=1e-3)
