"""`jaxaad import-weights`, on files that Keras and PyTorch wrote, against what they computed."""

import json
import os
import pickle
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import safetensors.numpy
from typer import Typer

import jaxaad
from jaxaad import InputError
from jaxaad.cli.weights import import_weights
from jaxaad.decoders.importing.weight_files import read_weights
from tests.models.test_weights import SIGNALS, random_weights, sized

FILES = Path(__file__).with_name("weight_files")
SIZES = {"vlaai": {"blocks": 2, "widths": [3], "taps": 2, "context_taps": 2}, "fcnn": {"taps": 4, "widths": [5]}}


def imported(file, model, sizes, out, *further):
    app = Typer()
    app.command()(import_weights)
    settings = [f"model.{model}.{name}={value}" for name, value in sizes.items()] + ["preprocess.standardise=false"]
    flags = [part for setting in settings for part in ("--set", setting)]
    app([str(file), "--model", model, "--out", str(out), *flags, *further], standalone_mode=False)
    return jaxaad.load_decoder(out)


@pytest.mark.parametrize(("file", "model"), [("vlaai.h5", "vlaai"), ("fcnn-checkpoint.pt", "fcnn")])
def test_an_imported_decoder_predicts_what_its_source_did_and_claims_nothing(file, model, tmp_path, capsys):
    decoder = imported(FILES / file, model, SIZES[model], tmp_path, "--channels", "Cz,Fz,Pz")
    with np.load(FILES / "expected.npz") as expected:
        envelope = decoder.predict(expected["eeg"][:, ::-1], rate=64, channels=["Pz", "Fz", "Cz"])
        np.testing.assert_allclose(envelope[: len(expected[model])], expected[model], atol=1e-4 * expected[model].std())
    assert decoder.validation.items() >= {"imported_from": file, "training_data": "unknown"}.items()
    assert json.loads((tmp_path / "decoder.json").read_text())["calibration"]["odds"] == 0
    notes = capsys.readouterr().err
    assert "Nothing is known of what these weights were trained on" in notes
    assert ("The authors work at 125 Hz" in notes) == (model == "fcnn")


@pytest.mark.parametrize("file", ["fcnn.pt", "fcnn-legacy.pt", "fcnn.safetensors", "vlaai.keras"])
def test_every_kind_of_file_gives_the_same_variables(file):
    name, reference = ("fcnn", "fcnn-checkpoint.pt") if "fcnn" in file else ("vlaai", "vlaai.h5")
    model = type(jaxaad.models.get(name))(**SIZES[name])
    signals = jaxaad.models.Signals(channels=3)
    np.testing.assert_equal(*(model.import_weights(signals, read_weights(FILES / f)) for f in (file, reference)))


def test_the_subjects_of_a_conditioner_go_by_the_authors_numbers(tmp_path):
    sizes = {"width": 4, "inner": 3, "blocks": 1}
    safetensors.numpy.save_file(random_weights(sized("happyquokka", sizes), SIGNALS), tmp_path / "weights")
    imported(tmp_path / "weights", "happyquokka", sizes, tmp_path / "decoder")
    description = json.loads((tmp_path / "decoder" / "decoder.json").read_text())
    assert (description["n_channels"], description["trained_subjects"]) == (4, ["0", "1", "2"])


def test_wrong_sizes_are_named_and_nothing_is_written(tmp_path):
    with pytest.raises(InputError, match=r"fcnn\.pt: .*fully_connected\.0\.weight is \(5, 12\) and not \(6, 12\)"):
        imported(FILES / "fcnn.pt", "fcnn", {"taps": 4, "widths": [6]}, tmp_path / "decoder")
    assert not list(tmp_path.iterdir())


def test_pickled_code_is_refused_and_not_run(tmp_path):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    content = pickle.dumps(MakesAFolder(), protocol=2)
    (tmp_path / "plain.pt").write_bytes(content)
    with zipfile.ZipFile(tmp_path / "zipped.pt", "w") as archive:
        archive.writestr("archive/data.pkl", content)
    for file in (tmp_path / "plain.pt", tmp_path / "zipped.pt", FILES / "whole-module.pt"):
        with pytest.raises(InputError, match=r"pickled object .* torch\.save\(model\.state_dict\(\)"):
            read_weights(file)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("file", ["fcnn.pt", "fcnn-legacy.pt", "fcnn.safetensors", "vlaai.h5", "vlaai.keras"])
@pytest.mark.parametrize("kept", [0, 0.5, 0.98])
def test_a_file_that_is_cut_short_is_bad_input(file, kept, tmp_path):
    content = (FILES / file).read_bytes()
    (tmp_path / file).write_bytes(content[: int(kept * len(content))])
    with pytest.raises(InputError, match=file):
        read_weights(tmp_path / file)


def test_an_array_that_lies_in_another_file_is_refused(tmp_path):
    np.ones(2, "f4").tofile(tmp_path / "other")
    with h5py.File(tmp_path / "weights.h5", "w") as file:
        file.create_dataset("dense/bias", (2,), "f4", external=str(tmp_path / "other"))
    with pytest.raises(InputError, match="dense/bias lies in another file"):
        read_weights(tmp_path / "weights.h5")
