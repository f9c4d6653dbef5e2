"""The commands. Each imports what it needs when it runs, which keeps `--help` quick."""

import json
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option, Typer

from jaxaad._files import require_unused
from jaxaad._version import __version__
from jaxaad.cli.options import AllowPickle, Assignments, ConfigFile, Data, Folds, Pooled, Seed, configure

app = Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxaad {__version__}")
        raise Exit


@app.callback(context_settings={"help_option_names": ["-h", "--help"]})
def jaxaad(
    version: Annotated[bool, Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    """Decode from EEG the speech that a listener attends to.

    Try: jaxaad run simulated --model ridge --out runs/first
    """


@app.command()
def run(
    out: Annotated[Path, Option(metavar="DIR", help="A new or empty folder for the results.")],
    data: Data = None,
    model: Annotated[
        list[str] | None, Option(metavar="NAME", help="From `jaxaad models` (default ridge). Repeatable.")
    ] = None,
    loss: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="The networks' loss, such as pcc or delta_pcc. Repeatable."),
    ] = None,
    split: Annotated[
        str | None, Option(metavar="KIND", help="audio (default), trial, subject, subject+audio or official.")
    ] = None,
    folds: Folds = None,
    pooled: Pooled = None,
    config: ConfigFile = None,
    assignments: Assignments = None,
    seed: Seed = None,
    allow_pickle: AllowPickle = False,
) -> None:
    """Cross-validate models on the same folds."""
    require_unused(out, folder=True)
    from jaxaad.experiments import cross_validation

    flags = {"data": data, "models": model, "losses": loss, "pooled": pooled, "seed": seed}
    resolved = configure(config, assignments, flags | {"split.kind": split, "split.folds": folds})
    results = cross_validation.run(resolved.load_corpus(allow_pickle), resolved, out)
    print(f"\n{results}\nResults are in {out}")


@app.command()
def train(
    out: Annotated[Path, Option(metavar="DECODER", help="A new or empty folder for the decoder.")],
    data: Data = None,
    model: Annotated[list[str] | None, Option(metavar="NAME", help="From `jaxaad models` (default ridge).")] = None,
    loss: Annotated[list[str] | None, Option(metavar="NAME", help="A network's loss.")] = None,
    config: ConfigFile = None,
    assignments: Assignments = None,
    seed: Seed = None,
    allow_pickle: AllowPickle = False,
) -> None:
    """Fit one decoder on all of DATA."""
    require_unused(out, folder=True)
    from jaxaad.experiments.final_fit import fit_decoder

    resolved = configure(config, assignments, {"data": data, "models": model, "losses": loss, "seed": seed})
    decoder = fit_decoder(resolved.load_corpus(allow_pickle), resolved)
    decoder.save(out)
    print(f"{decoder} is in {out}")


@app.command()
def decode(
    decoder: Annotated[Path, Argument(metavar="DECODER", help="A folder that `jaxaad train` wrote.")],
    eeg: Annotated[str, Argument(metavar="EEG", help="A recording, such as file.bdf, or an array.")],
    out: Annotated[Path, Option(metavar="FILE", help="A new .csv or .npy file for the envelope.")],
    rate: Annotated[float | None, Option(metavar="HZ", help="The EEG's rate, where the file does not say.")] = None,
    talker: Annotated[
        list[str] | None, Option(metavar="FILE", help="A talker's audio or envelope. Repeatable.")
    ] = None,
    stimulus_rate: Annotated[
        float | None, Option(metavar="HZ", help="The talkers' rate, where it is not the EEG's.")
    ] = None,
    window: Annotated[float, Option(metavar="SECONDS", help="Length of a decision window.")] = 10.0,
    subject: Annotated[str | None, Option(metavar="LABEL", help="The listener, if trained on.")] = None,
    onset: Annotated[float | None, Option(metavar="SECONDS", help="When the talkers start in the EEG.")] = None,
    trigger: Annotated[str | None, Option(metavar="CODE", help="Or the trigger at which they start.")] = None,
    allow_pickle: AllowPickle = False,
) -> None:
    """Reconstruct the envelope, and say who is attended when."""
    from jaxaad.decoders.decoder import load_decoder
    from jaxaad.decoders.decoding import Sources, decode_files

    loaded, talkers = load_decoder(decoder), talker or []
    sources = Sources(eeg, rate, talkers, stimulus_rate, onset, trigger, allow_pickle)
    envelope, attention, files = decode_files(loaded, sources, out, window_s=window, subject=subject)
    print(f"{loaded} decoded {len(envelope) / loaded.rate:.1f} s.")
    for number, name in enumerate(talkers, start=1):
        assert attention is not None
        line = f"Talker {number} ({name}): mean r = {attention[f'r_{number}'].mean():.3f}"
        if "attended" in attention:
            line += f", attended in {(attention['attended'] == number).sum()} of {len(attention)} windows"
        print(line)
    print(f"Wrote {' and '.join(map(str, files))}")


@app.command()
def check(
    data: Data = None,
    folds: Folds = None,
    pooled: Pooled = None,
    config: ConfigFile = None,
    assignments: Assignments = None,
    allow_pickle: AllowPickle = False,
) -> None:
    """Show what was read, its quality, and shared audio."""
    from jaxaad.experiments.inspection import inspect_corpus

    resolved = configure(config, assignments, {"data": data, "pooled": pooled, "split.folds": folds})
    corpus = resolved.load_corpus(allow_pickle)
    print(inspect_corpus(corpus, resolved.run))


@app.command()
def prepare(
    name: Annotated[str, Argument(metavar="NAME", help="From `jaxaad datasets`, or a new name for a study of yours.")],
    source: Annotated[
        Path | None, Option("--from", metavar="DIR", help="Where the files are. Without it, they are downloaded.")
    ] = None,
    allow_pickle: AllowPickle = False,
) -> None:
    """Build a data set with TFDS."""
    from jaxaad.data.built import import_tfds

    tfds = import_tfds()
    if not sys.stderr.isatty():
        tfds.disable_progress_bar()
    from jaxaad_datasets import prepare

    print(prepare(name, source, allow_pickle=allow_pickle))


@app.command()
def datasets() -> None:
    """List the data sets that `prepare` can build, and those that are built."""
    from jaxaad.data.built import catalogue

    _print_rows([("name", "built", "description"), *catalogue()])


@app.command()
def configs() -> None:
    """List the papers' experiments, for `run --config NAME`."""
    from jaxaad.experiments.config_files import catalogue

    _print_rows([("name", "data", "experiment"), *catalogue()])


@app.command()
def models(as_json: Annotated[bool, Option("--json", help="Print a list of objects.")] = False) -> None:
    """List the models, with their sizes for 64 channels at 64 Hz."""
    from jaxaad.models.registry import catalogue

    entries = catalogue()
    if as_json:
        print(json.dumps(entries, indent=2))
        return
    rows = [(entry["name"], f"{entry['parameters']:10,}", entry["description"]) for entry in entries]
    _print_rows([("name", "parameters", "description"), *rows])


def _print_rows(rows: list[tuple[str, str, str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
