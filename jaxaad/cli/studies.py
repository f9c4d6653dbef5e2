"""The commands that read a study without training on it."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument

from jaxaad._files import require_unused
from jaxaad.cli import process
from jaxaad.cli.options import AllowPickle, Assignments, ConfigFile, Data, Folds, Pooled, Where, configure, option

_WINDOWS = "How the windows are cut"


def check(
    data: Data = None,
    out: Annotated[
        Path | None, option(None, "DIR", "Also write a web page with figures to this new or empty folder.")
    ] = None,
    folds: Folds = None,
    pooled: Pooled = None,
    where: Where = None,
    allow_pickle: AllowPickle = False,
    config: ConfigFile = None,
    assignments: Assignments = None,
) -> None:
    """Check a study before you train on it.

    This shows what was read from the files, the quality of the EEG, and whether the EEG and the speech are aligned
    in time. It also looks for leaks, which are ways in which a score can come from something other than the brain's
    response, such as audio that is in both the training data and the test data.

    For example, this checks the study in the folder `study` and draws its figures:

    `jaxaad check study --out checked`
    """
    if out is not None:
        require_unused(out, folder=True)
    with process.importing():
        from jaxaad.experiments.data_check import check_corpus

    resolved = configure(config, assignments, {"data": data, "pooled": pooled, "split.folds": folds, "where": where})
    corpus = resolved.load_corpus(allow_pickle)
    checked = check_corpus(corpus, resolved.run)
    print(checked)
    if out is not None:
        from jaxaad.io.timelines import recording_timelines
        from jaxaad.report.check.page import write_check_page

        timelines = recording_timelines(resolved.run.data, **resolved.reading, allow_pickle=allow_pickle)
        print(f"The page is {write_check_page(checked, timelines, out)}")


def prepare(
    name: Annotated[
        str,
        Argument(
            metavar="NAME",
            help="The data set. Give a name from `jaxaad datasets`, or a new name for the study that `--from` gives.",
        ),
    ],
    source: Annotated[
        Path | None,
        option(None, "DIR", "Read the files from this folder. Without it, a public data set is downloaded.", "--from"),
    ] = None,
    paper: Annotated[
        str | None,
        option(
            _WINDOWS,
            "NAME",
            "Cut and preprocess the windows as this paper does. The choices are `liang`, `lin`, `sdn_net`, `decaf` "
            "and `neurospex`.",
        ),
    ] = None,
    length_s: Annotated[
        float | None,
        option(_WINDOWS, "SECONDS", "Make each window this long. The default is 5, or the paper's."),
    ] = None,
    hop_s: Annotated[
        float | None,
        option(_WINDOWS, "SECONDS", "Start each window this long after the start of the one before it."),
    ] = None,
    preset: Annotated[
        str | None,
        option(
            _WINDOWS,
            "NAME",
            "Preprocess the windows with this preset, which is a named set of steps. The choices are `default`, "
            "`liang`, `challenge` and `av-gc`.",
        ),
    ] = None,
    allow_pickle: AllowPickle = False,
) -> None:
    """Download a data set and convert it for use.

    The data set is stored in the format of TensorFlow Datasets (TFDS), and other commands then take its name as
    DATA. Beside the whole trials, it holds short windows of them for training scripts of your own.

    For example, this downloads and converts the KUL data set:

    `jaxaad prepare kul`
    """
    from jaxaad.io.built_datasets import import_tfds

    tfds = import_tfds()
    if not sys.stderr.isatty():
        tfds.disable_progress_bar()
    from jaxaad_datasets import prepare

    print(prepare(name, source, allow_pickle=allow_pickle, paper=paper, length_s=length_s, hop_s=hop_s, preset=preset))
