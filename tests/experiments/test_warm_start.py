"""Starting from a saved decoder."""

import dataclasses
import json
import shutil

import flax.linen as nn
import numpy as np
import pytest

import jaxaad
from jaxaad import Corpus, InputError, models
from jaxaad.cli import main
from jaxaad.experiments.config import resolve
from jaxaad.experiments.plan import make_plan
from jaxaad.models import Needs, Network, Training
from jaxaad.models.registry import _MODELS
from jaxaad.nn.subjects import SubjectEmbedding
from jaxaad.report.methods import methods
from tests.synthetic import listening, story, study, write_study

NAMES = ["Cz", "Fz", "Pz", "Oz"]
# So slow that what a run scores is what it started from.
FROZEN = {"training.learning_rate": 1e-9, "training.epochs": 1, "split.only": 1, "windows_s": 2}


class Personal(nn.Module):
    subjects: int
    taps: int

    @nn.compact
    def __call__(self, eeg, *, subject, train):
        embedding, seen = SubjectEmbedding(self.subjects, eeg.shape[-1])(subject, train)
        return nn.Conv(1, (self.taps,), use_bias=False)(eeg * (1 + 0.1 * embedding * seen))[..., 0]


class PersonalFilter(Network):
    """A filter with a gain for each subject and channel."""

    taps: int = 9
    training: Training = Training(window_s=1, batch_size=8, learning_rate=0.02, epochs=3, group_size=1)

    def module(self, signals):
        return Personal(signals.subjects, self.taps)

    def needs(self, signals):
        return Needs(window=self.training.window(signals.rate), subject=True)


TRAINED_ON = study(seconds=8)
OTHER = listening([[story(100 + n, 8)] for n in range(5)] * 3, ["new"] * 5 + ["S2"] * 5 + ["S1"] * 5, seed=1)


def named(corpus, names=NAMES):
    """With the channels `names`. Those that are not among `NAMES` are copies of the first."""
    columns = [NAMES.index(name.title()) if name.title() in NAMES else 0 for name in names]
    return Corpus([dataclasses.replace(trial, eeg=trial.eeg[:, columns], channels=tuple(names)) for trial in corpus])


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """A variant of a registered model, with its own size, loss and preprocessing."""
    folder = tmp_path_factory.mktemp("saved") / "decoder"
    settings = {"model.mine": {"preset": "personal", "taps": 13}, "preprocess.band_hz": [0, 20]}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_MODELS, "_entries", dict(_MODELS._entries))
        models.register("personal", PersonalFilter())
        jaxaad.fit(named(TRAINED_ON), "mine", loss="l1_pcc", settings=settings, progress=False).save(folder)
        yield folder


def edited(saved, folder, **changes):
    file = shutil.copytree(saved, folder) / "decoder.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | changes))
    return folder


def plan_of(corpus, init, **settings):
    return make_plan(corpus, resolve(settings, {"init": init}), progress=False)


def test_the_decoder_supplies_what_is_not_given(saved, tmp_path):
    config = resolve({"init": saved})
    assert config.systems == [("mine", "l1_pcc")]
    assert (config.models["mine"].taps, config.run.preprocess.band_hz) == (13, (0, 20))

    shutil.copytree(saved, tmp_path / "beside")
    (tmp_path / "run.toml").write_text('init = "beside"\nmodels = ["ridge", "personal"]\ntraining.epochs = 7')
    config = resolve({"preprocess.band_hz": [1, 9]}, file=tmp_path / "run.toml")
    assert config.run.init == str(tmp_path / "beside")
    network = config.models["personal"]
    assert (network.taps, network.training.epochs, config.run.preprocess.band_hz) == (13, 7, (1, 9))


def test_a_new_decoder_begins_as_the_saved_one_with_channels_and_subjects_matched_by_name(saved, caplog):
    shuffled = named(OTHER, ["OZ", "C3", "Cz", "Pz", "Fz"])
    before, after = jaxaad.load_decoder(saved), jaxaad.fit(shuffled, init=saved, settings=FROZEN, progress=False)
    assert "dropped since init's decoder lacks them: C3" in caplog.text
    assert "may have been trained on some of this data" in caplog.text
    for subject in ("S1", "S2", None):
        keywords = {"rate": 64, "channels": shuffled.channels, "subject": subject}
        predictions = (decoder.predict(shuffled[0].eeg, **keywords) for decoder in (before, after))
        np.testing.assert_allclose(*predictions, atol=1e-5)
    rows_before, rows_after = (
        d.variables["params"]["SubjectEmbedding_0"]["Dense_0"]["kernel"] for d in (before, after)
    )
    np.testing.assert_allclose(rows_after[shuffled.subjects.index("new")], rows_before.mean(axis=0), atol=1e-6)


def test_a_run_states_what_it_cannot_know_and_resumes_from_the_same_weights_only(saved, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_study(tmp_path / "study", named(OTHER))

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(["run", "study", "--out", "run", *arguments, *(f"--set={key}={FROZEN[key]}" for key in FROZEN)])
        return stop.value.code, "".join(capsys.readouterr())

    status, printed = run("--init", str(saved), "--fine-tune")
    results = jaxaad.load_results("run")
    assert status == 0
    assert results.subjects["r_attended"].min() > 0.7
    assert [leak["kind"] for leak in results.leaks] == ["init_unknown_data"]
    for text in (printed, (tmp_path / "run" / "report.html").read_text()):
        assert "The audit cannot know what the decoder" in text
        assert "found nothing" not in text
    assert "could not be checked" in methods(results)

    status, printed = run("--config", "run/config.toml", "--init", str(shutil.copytree(saved, tmp_path / "moved")))
    assert (status, "not run again" in printed) == (0, True)
    jaxaad.fit(named(TRAINED_ON), init=saved, settings={"training.epochs": 1, "training.patience": "off"}).save("other")
    for init, origin in [("other", "another decoder"), ("", "a decoder")]:
        status, printed = run("--config", "run/config.toml", "--init", init)
        assert (status, f"started from {origin}" in printed) == (2, True)


def test_the_decoders_own_data_is_a_certain_leak_in_any_order_of_channels_and_in_part(saved):
    for corpus, where in [(named(TRAINED_ON, NAMES[::-1]), ()), (named(TRAINED_ON), "subject=S2")]:
        [leak] = plan_of(corpus, saved, where=where).leaks
        assert (leak.kind, leak.fraction) == ("init_same_data", 1)


def test_imported_weights_have_heard_who_knows_what_and_know_no_subject_by_name(saved, tmp_path):
    plan = plan_of(TRAINED_ON, edited(saved, tmp_path / "imported", data_fingerprint="unknown", loss="unknown"))
    assert [(leak.kind, "was imported" in leak.message) for leak in plan.leaks] == [("init_unknown_data", True)]
    assert plan.config.systems == [("mine", "pcc")]
    np.testing.assert_array_equal(*plan.start.variables[1]["params"]["SubjectEmbedding_0"]["Dense_0"]["kernel"])


@pytest.mark.parametrize(
    ("corpus", "settings", "message"),
    [
        (named(OTHER, NAMES[1:]), {}, "lacks channels that the decoder has: Cz"),
        (study(channels=5), {}, "has 5 channels, but init's decoder was trained on 4"),
        (OTHER, {"model.mine.taps": 5}, r"Conv_0/kernel is \(13, 4, 1\) there and \(5, 4, 1\) here.*taps was 13"),
        (OTHER, {"models": "cnn-small"}, "Model cnn-small.*is a personal, which is another network"),
        (OTHER, {"models": "ridge"}, "init is for networks"),
        (OTHER, {"preprocess.rate": 32}, "preprocess.rate is 32.*for 64 Hz"),
    ],
)
def test_a_misfit_is_refused_by_name(saved, corpus, settings, message):
    with pytest.raises(InputError, match=message):
        plan_of(corpus, saved, **settings)


def test_only_a_saved_network_can_be_started_from(tmp_path):
    ridge = jaxaad.fit(study(subjects=1, seconds=4), progress=False)
    ridge.save(tmp_path / "ridge")
    for init, message in [
        (tmp_path / "ridge", "solved exactly"),
        (tmp_path, "not a decoder"),
        (ridge, "the folder of"),
    ]:
        with pytest.raises(InputError, match=message):
            resolve({"init": init})
