"""The commands and Python snippets of every page, in their order, with networks shrunk.

A command that needs a cluster, a live sender or somebody's weights is only parsed here, and `tests/training`,
`tests/live` and `tests/decoders` run its like. The scripts, the installs and `make` have tests of their own too, so
here they must only exist, with their flags, extras and targets.
"""

import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile
import tensorflow_datasets as tfds
from matplotlib import pyplot
from mtrf.model import TRF
from mtrf.stats import nested_crossval
from typer.main import get_command

import jaxaad
from docs.snippets import BLOCK, PAGES, ROOT, commands, run_command, run_page
from jaxaad.cli.commands import app
from jaxaad.experiments import config
from jaxaad.io.built_datasets import data_folder
from jaxaad_datasets import prepare
from tests.datasets import miniatures
from tests.recordings import response, write_bdf, write_voice
from tests.synthetic import story
from tests.test_docs import name_of

pytestmark = pytest.mark.manual

NAMES = ["Fp1", "Fp2", "Fz", "C3", "Cz", "C4", "Pz", "Oz"]
BRIEF = {"training": {"epochs": 1, "steps_per_epoch": 2, "batch_size": 4, "window_s": 1}}
SHRUNK = {
    "liang-kul": {"models": "vlaai", "losses": "pcc", "model.vlaai.preset": "vlaai-small", "preprocess.ica": False},
    "extraction-demo": {"simulator": {"subjects": 2, "trials": 8, "duration_s": 5}},
}
TINY_EXTRACTOR = {"model.neurospex-plus-small": {"eeg_blocks": 1, "stacks": 1, "blocks": 1}}
NUMBER = re.compile(r"-?\d+(?:\.\d+)?")
COMMAND = re.compile(r"^ *(?:\w+=\S+ |srun )*((?:jaxaad|python3?|make|pip|uv) (?:.*\\\n)*.*)", re.MULTILINE)
# The reader's own script.
PLACEHOLDERS = ("train.py",)


def blocks(page, *languages):
    return [block["text"] for block in BLOCK.finditer(page.read_text()) if block["language"] in languages]


def check_without_running(words):
    if words[0] == "jaxaad":
        get_command(app).commands[words[1]].make_context(words[1], words[2:])
    elif words[0] == "make":
        for target in (word for word in words[1:] if "=" not in word):
            assert f"\n{target}:" in (ROOT / "Makefile").read_text()
    elif "install" in words:
        extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
        for listed in re.findall(r"(?:\.|jaxaad)\[(.*?)\]", " ".join(words)):
            assert set(listed.split(",")) <= set(extras)
    elif words[0] == "python" and words[1].endswith(".py"):
        if words[1] not in PLACEHOLDERS:
            script = (ROOT / words[1]).read_text()
            assert all(f'"{word}"' in script for word in words if word.startswith("--")), words
    else:
        assert "venv" in " ".join(words), f"nothing checks {words}"


def run_or_check(words):
    is_local = words[0] == "jaxaad" and not {"--lsl", "--distributed", "--coordinator"} & set(words)
    (run_command if is_local or "break_example" in words[-1] else check_without_running)(words)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, rows = tmp_path_factory.mktemp("reader"), []
    for n in range(10):
        write_voice(folder / "study" / f"{n}.wav", n, 12, 8000)
    for subject in range(3):
        for n in range(5):
            write_bdf(
                folder / "study" / f"{subject}_{n}.bdf", response(story(n, 12), 128, 8, 5 * subject + n), 128, NAMES, {}
            )
            rows.append([subject, n, f"{subject}_{n}.bdf", f"{n}.wav", f"{n + 5}.wav", ["left", "right"][n % 2]])
    table = pd.DataFrame(rows, columns=["subject", "trial", "eeg", "attended", "unattended", "side"])
    table.to_csv(folder / "study" / "trials.csv", index=False)
    for name, source in {"recording.bdf": "0_0.bdf", "a.wav": "0.wav", "b.wav": "5.wav"}.items():
        shutil.copy(folder / "study" / source, folder / name)
    soundfile.write(folder / "mixture.wav", sum(soundfile.read(folder / f"{name}.wav")[0] for name in "ab") / 2, 8000)
    (folder / "first.toml").write_text('models = ["ridge"]')
    (folder / "second.toml").write_text('models = ["trf"]')
    (folder / "kul").mkdir()
    miniatures.kul(folder / "kul")
    # Built already, so that the manual's `jaxaad prepare kul` downloads nothing.
    prepare("kul", folder / "kul")
    return folder


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh", "python")], ids=name_of)
def test_a_page_works_as_printed(page, files, tmp_path, monkeypatch, own_registries):
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "here"))
    monkeypatch.setenv("HOME", str(Path.cwd()))
    # TFDS reads its variable when it is imported, which was before the tests set it.
    monkeypatch.setattr(tfds.core.constants, "DATA_DIR", str(data_folder()))
    resolve = config.resolve

    def shrunk(*given, file=None):
        tiny = TINY_EXTRACTOR if page.name == "extraction.md" else {}
        return resolve(*given, BRIEF, SHRUNK.get(file, {}), tiny, file=file)

    for module in ("config", "cross_validation", "final_fit"):
        monkeypatch.setattr(f"jaxaad.experiments.{module}.resolve", shrunk)
    eeg = [response(story(n, 12), 128, 8, n) for n in range(5)]
    attended, unattended = ([np.repeat(story(first + n, 12), 2) for n in range(5)] for first in (0, 5))
    names = {"eeg": eeg, "attended": attended, "unattended": unattended, "subjects": ["S1"] * 5, "new_eeg": eeg[0]}
    printed, shown = run_page(page, names, run_or_check), page.read_text()
    pyplot.close("all")
    remedy = f"run python -m docs.make_outputs {name_of(page)}"
    assert NUMBER.sub("0", printed).split() == NUMBER.sub("0", shown).split(), remedy
    now, then = (list(map(float, NUMBER.findall(text))) for text in (printed, shown))
    # Another processor may round a decision the other way.
    assert now == pytest.approx(then, rel=0.05, abs=0.02), remedy


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_commands_that_are_shown_as_text_are_valid(page):
    for text in blocks(page, "text", ""):
        for words in commands("\n".join(COMMAND.findall(text))):
            check_without_running(words)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_commands_within_sentences_exist(page):
    for words in commands("\n".join(re.findall(r"`((?:jaxaad [a-z]|make |python \S+\.py)[^`\n]*)`", page.read_text()))):
        if words[0] == "jaxaad":
            flags = {flag for each in get_command(app).commands[words[1]].params for flag in each.opts}
            assert {word for word in words if word.startswith("--")} <= flags | {"--help"}
        else:
            check_without_running([word for word in words if word != "..."])


def test_the_calls_that_stand_beside_other_toolboxes_run():
    resp = [response(story(n, 12), 64, 4, n) for n in range(4)]
    stim = [story(n, 12)[:, None] for n in range(4)]
    names = {"resp": resp, "stim": stim, "eeg": resp[0], "fs": 64, "regularization": 1.0, "regularizations": [1.0, 9.0]}
    names |= {"jaxaad": jaxaad, "TRF": TRF, "nested_crossval": nested_crossval}
    names["corpus"] = jaxaad.Corpus.from_arrays(resp, stim, rate=64)
    page = (ROOT / "docs" / "how-to" / "from-other-toolboxes.md").read_text()
    calls = re.findall(r"`(.*?)`", "".join(re.findall(r"^\| (?:mTRFpy|jaxaad) \|(.*)", page, re.MULTILINE)))
    assert len(calls) == 7
    for call in calls:
        exec(call, names)
    assert np.corrcoef(names["decoder"].predict(resp[0], rate=64), stim[0][:, 0])[0, 1] > 0.5


def test_no_block_escapes_these_tests_by_its_language():
    languages = {block["language"] for page in PAGES for block in BLOCK.finditer(page.read_text())}
    assert languages <= {"sh", "python", "output", "text", "toml", "json", "csv", "math", ""}
