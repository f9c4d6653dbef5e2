import pytest

import jaxaad
from jaxaad import InputError
from jaxaad.experiments.config import parse_assignment, resolve
from jaxaad.experiments.config_files import named_configs
from jaxaad.io.built_datasets import PUBLIC
from jaxaad.models import Signals
from tests.synthetic import study


def test_later_and_more_specific_settings_win(tmp_path):
    file = tmp_path / "run.toml"
    file.write_text(
        'data = "study"\nmodels = ["vlaai", "vlaai-small"]\n'
        "[training]\nepochs = 7\npatience = 2\n[model.vlaai.training]\nepochs = 9\npatience = 3\n"
    )
    config = resolve({"training.patience": 4, "seed": 1}, {"seed": None}, file=file)
    assert [(model.training.epochs, model.training.patience) for model in config.models.values()] == [(9, 4), (7, 4)]
    assert config.models["vlaai"].training.batch_size != config.models["vlaai-small"].training.batch_size
    assert (config.run.data, config.run.seed) == (str(tmp_path / "study"), 1)


def test_ridge_runs_once_and_networks_once_a_loss():
    config = resolve({"models": ["ridge", "vlaai", "ridge"], "losses": ["pcc", "delta_pcc"]})
    assert config.systems == [("ridge", "mse"), ("vlaai", "pcc"), ("vlaai", "delta_pcc")]


@pytest.mark.parametrize(
    ("text", "value"),
    [("a=1e-3", 0.001), ("a = true", True), ("a=[0, 0.4]", [0, 0.4]), ("a=0,0.4", [0, 0.4]), ("a=x/y=z", "x/y=z")],
)
def test_assignments(text, value):
    assert parse_assignment(text) == ("a", value)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"training.epoch": 3}, r"Unknown setting training\.epoch = 3\. Did you mean 'epochs'"),
        ({"trainig.epochs": 3}, "Unknown setting trainig.*Did you mean 'training'"),
        ({"model.ridge.lags": 3}, r"model\.ridge\.lags = 3\. Did you mean 'lags_s'"),
        ({"model.ridge.lags_s": [0, 250]}, r"lags_s is \[0, 250\]: .*in seconds"),
        ({"model.ridge.penalties": [1, -1]}, "penalties is -1: should be greater than 0"),
        ({"training.epochs": "many"}, "epochs is 'many': should be a valid integer"),
        ({"training.learning_rate": float("nan")}, "is nan: should be a finite number"),
        ({"split.folds": 1}, "folds is 1: .*equal to 2, or should be 'auto' or 'loo'"),
        ({"split.kind": "random"}, "'random': should be 'audio', 'trial'"),
        ({"models": "vlai"}, "Unknown model 'vlai'. Did you mean 'vlaai'"),
        ({"losses": "ppc"}, "Unknown loss 'ppc'. Did you mean 'pcc'"),
        ({"model.vlaai.blocks": 1}, "not in this run"),
        ({"simulator.trials": 3, "data": "study"}, "only when DATA is 'simulated'"),
        ({"windows_s": 0.001}, "under two samples"),
    ],
)
def test_a_bad_setting_is_named_with_its_value(given, message):
    with pytest.raises(InputError, match=message):
        resolve(given)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed = ", "not valid TOML.*(line 1|end of document)"),
        ("format_version = 9", "format_version 9"),
        ("[model.vlaai]\nblock = 1", r"Unknown setting model\.vlaai\.block"),
    ],
)
def test_a_bad_file_is_named(tmp_path, text, message):
    (tmp_path / "run.toml").write_text(text)
    with pytest.raises(InputError, match=rf"run\.toml.*{message}"):
        resolve(file=tmp_path / "run.toml")


def test_a_config_as_people_type_it(tmp_path):
    clean = 'data = "my/trials.csv"\npooled = true\n[split]\nkind = "trial"\nguard_s = 0.5\n'
    typed = 'Data = "my\\trials.csv"\r\nPooled = True\r\n[Split]\r\nKind = \u201cTrial \u201d\r\nguard_s = 0,5\r\n'
    (tmp_path / "clean.toml").write_text(clean)
    (tmp_path / "typed.toml").write_bytes(typed.encode("utf-16"))
    assert resolve(file=tmp_path / "typed.toml") == resolve(file=tmp_path / "clean.toml")


def test_a_preset_replaces_earlier_preprocessing_and_yields_to_its_neighbours():
    preprocess = resolve({"preprocess.preset": "challenge", "preprocess.rate": 32}, file="liang-kul").run.preprocess
    assert (preprocess.wiener, preprocess.ica, preprocess.rate, preprocess.envelope.bands) == (True, False, 32, 28)


def test_a_model_can_run_beside_variants_of_itself(tmp_path):
    settings = {"model.short.preset": "ridge", "model.short.lags_s": [0, 0.01]}
    results = jaxaad.cross_validate(study(), ["ridge", "short"], settings=settings, out=tmp_path, progress=False)
    assert results.table()["r_attended"].diff().iloc[1] < -0.3
    assert resolve(file=tmp_path / "config.toml").models["short"].lags_s == (0, 0.01)


@pytest.mark.parametrize("name", sorted(named_configs().keys() - {"extraction-demo"}))
def test_every_papers_config_resolves_and_names_a_data_set(name):
    config = resolve(file=name)
    assert config.run.data in PUBLIC
    assert resolve({"data": "simulated"}, file=name).run.data == "simulated"
    for model in config.models.values():
        model.module(Signals(rate=config.run.preprocess.rate))
    cited = {"TheBrainwaveBandits", "ES1D", "Multi-object"}
    assert {figure.model for figure in config.run.paper.figures} - cited <= set(config.models)


def test_a_papers_config_runs_on_other_data_and_keeps_the_papers_figures_apart(caplog):
    results = jaxaad.cross_validate(study(), "ridge", config="decaf-benchmark", progress=False)
    assert results.summary["split"]["kind"] == "audio"
    assert "no official split" in caplog.text
    assert results.summary["paper"]["figures"][0]["values"]["r_attended"] == 0.106
    assert results.table()["r_attended"].item() > 0.7


@pytest.mark.parametrize(
    "line",
    ["seed = " + "[" * 5000 + "]" * 5000, "a" + ".a" * 1200 + " = 1", "seed = " + "{a = " * 40 + "1" + "}" * 40],
    ids=["lists", "dots", "tables"],
)
def test_deep_nesting_is_bad_input_in_a_file_and_typed(tmp_path, line):
    (tmp_path / "deep.toml").write_text(line)
    with pytest.raises(InputError, match=r"deep\.toml are nested over 16 levels"):
        resolve(file=tmp_path / "deep.toml")
    with pytest.raises(InputError, match="nested over 16 levels"):
        resolve(dict([parse_assignment(line)]))
