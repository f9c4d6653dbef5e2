"""The manual's `jaxaad` commands and Python snippets, in their order on each page, with networks shrunk.

Blocks marked `text` need a cluster or a live sender. `tests/training` and `tests/live` cover those.
"""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile
import tensorflow_datasets as tfds
from matplotlib import pyplot

from jaxaad.cli import main
from jaxaad.experiments import config
from jaxaad.io.built_datasets import data_folder
from jaxaad_datasets import prepare
from tests.datasets import miniatures
from tests.recordings import response, write_bdf, write_voice
from tests.synthetic import story
from tests.test_docs import PAGES

pytestmark = pytest.mark.manual

NAMES = ["Fp1", "Fp2", "Fz", "C3", "Cz", "C4", "Pz", "Oz"]
BRIEF = {"training": {"epochs": 1, "steps_per_epoch": 2, "batch_size": 4, "window_s": 1}}
SHRUNK = {
    "liang-kul": {"models": "vlaai", "losses": "pcc", "model.vlaai.preset": "vlaai-small", "preprocess.ica": False},
    "extraction-demo": {"simulator": {"subjects": 2, "trials": 8, "duration_s": 5}},
}
TINY_EXTRACTOR = {"model.neurospex-plus-small": {"eeg_blocks": 1, "stacks": 1, "blocks": 1}}


def blocks(page):
    return re.findall(r"```(sh|python)\n(.*?)```", page.read_text(), re.DOTALL)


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


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_a_page_works_as_printed(page, files, tmp_path, monkeypatch):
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
    for language, text in blocks(page):
        if language == "python":
            exec(text, names)
        for words in (shlex.split(line, comments=True) for line in text.splitlines() if language == "sh"):
            assert words[0] in ("jaxaad", "make")
            if words[0] == "jaxaad":
                with pytest.raises(SystemExit, match=r"^0$"):
                    main(words[1:])
    pyplot.close("all")
