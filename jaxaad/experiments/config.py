"""The settings of a run: defaults, then a config file, then what was given by hand."""

import logging
import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import tomli_w
from pydantic import BeforeValidator, Field, PositiveFloat

from jaxaad import models
from jaxaad._errors import InputError, abridged, located, suggest
from jaxaad._files import PathLike, require_format
from jaxaad._registry import require_plain_name
from jaxaad._settings import ONE_OR_MORE, Settings, merged, nested, parse
from jaxaad.data.corpus import Corpus, origin_of
from jaxaad.data.selection import Where
from jaxaad.evaluation.held_out import EvaluationSettings
from jaxaad.experiments.config_files import locate_config, read_config, require_shallow, too_deep
from jaxaad.experiments.paper import Paper
from jaxaad.experiments.warm_start import WarmStart
from jaxaad.io.cnd import Cnd
from jaxaad.io.options import Channels, Triggers
from jaxaad.io.study import SIMULATED, load, names_a_data_set
from jaxaad.losses import LOSSES
from jaxaad.models import Model, Network, Training
from jaxaad.models.registry import format_1_settings
from jaxaad.preprocessing.pipeline import Preprocess, with_preset_expanded
from jaxaad.simulator import Simulator, simulate
from jaxaad.splits.folds import Split, has_official_split
from jaxaad.training.fitting import losses_of

FORMAT_VERSION = 2

Table = Mapping[str, Any]

_log = logging.getLogger(__name__)


def _as_folder(value: Any) -> str:
    if not isinstance(value, str | os.PathLike):
        raise ValueError("should be the folder of a saved decoder, such as `decoder.save` writes")
    return os.fspath(value)


class RunSettings(Settings):
    description: str = Field("", description="A line for yourself, which `jaxaad configs` shows.")
    data: str = Field(
        "", description="The study, as a command takes it. In a config file, a path is relative to that file."
    )
    where: Where = Field((), description="`--where`: use only these trials, as in `side=left`.")
    first_s: float = Field(0.0, ge=0, description="Use only this many seconds from the start of each trial; 0 for all.")
    replays: Literal["keep", "drop"] = Field(
        "keep", description="What becomes of a trial whose attended speech the subject also attends in a longer one."
    )
    models: Annotated[tuple[str, ...], ONE_OR_MORE] = Field(
        ("ridge",), min_length=1, description="`--model`: the models to train."
    )
    losses: Annotated[tuple[str, ...], ONE_OR_MORE] = Field(
        (), description="`--loss`: the losses to train with; empty for each model's own."
    )
    pooled: bool = Field(False, description="`--pooled`: one model for all subjects.")
    fine_tune: bool = Field(False, description="`--fine-tune`: train each network on all subjects, and then on each.")
    init: Annotated[str, BeforeValidator(_as_folder)] = Field(
        "", description="`--init`: a saved decoder that the networks start from. A path is as for `data`."
    )
    seed: int = Field(0, ge=0, description="`--seed`: the seed of the weights, crops and dropout.")
    windows_s: Annotated[tuple[PositiveFloat, ...], ONE_OR_MORE] = Field(
        (1.0, 2.0, 5.0, 10.0, 20.0, 30.0, 60.0), min_length=1, description="Lengths of the decision windows."
    )
    score_window_s: float = Field(
        0.0, ge=0, description="A subject's r is the mean over windows of this length; 0 for whole held-out spans."
    )
    score_hop_s: float = Field(
        0.0,
        ge=0,
        description="The step between those windows, and between those of SDR, STOI and PESQ; 0 for adjacent ones.",
    )
    null: bool = Field(False, description="`--null`: also train and test with the EEG decoupled from the speech.")
    by: Annotated[tuple[str, ...], ONE_OR_MORE] = Field(
        (), description="`--by`: conditions to break scores down by; empty for those with 2 to 8 values."
    )
    noise_snr_db: Annotated[tuple[Annotated[float, Field(ge=-100, le=100)], ...], ONE_OR_MORE] = Field(
        (), description="Also test with white noise added to the EEG at these ratios, such as `[-10, -5, 0, 5, 10]`."
    )
    checkpoint_s: float = Field(60.0, ge=0, description="Seconds between checkpoints, from which a run resumes.")
    channels: Channels = Channels()
    triggers: Triggers = Triggers()
    split: Split = Split()
    preprocess: Preprocess = Preprocess()
    simulator: Simulator = Simulator()
    cnd: Cnd = Cnd()
    paper: Paper | None = None
    training: Training = Training()
    model: dict[str, dict[str, Any]] = Field(default_factory=dict)


@dataclass(frozen=True)
class Config:
    run: RunSettings
    models: dict[str, Model]

    def preset(self, name: str) -> str:
        """The registered model that `name` is, or is a variant of."""
        return self.run.model.get(name, {}).get("preset", name)

    @property
    def evaluation(self) -> EvaluationSettings:
        run, steps = self.run, self.run.preprocess
        return EvaluationSettings(
            run.windows_s, run.seed, steps.causal, steps.exclude, run.score_window_s, run.score_hop_s
        )

    @property
    def systems(self) -> list[tuple[str, str]]:
        """Every pair of a model's name and a loss that is to run."""
        requested = list(dict.fromkeys(self.run.losses))
        return [(name, loss) for name, model in self.models.items() for loss in losses_of(model, requested)]

    @property
    def networks(self) -> dict[str, Network]:
        return {name: model for name, model in self.models.items() if isinstance(model, Network)}

    def require_a_network(self) -> None:
        """If a setting applies to networks alone."""
        if self.run.split.scored == "validation" and (linear := self.models.keys() - self.networks.keys()):
            raise InputError(
                f"split.scored is 'validation', and {abridged(sorted(linear))} would be fitted to that data too. "
                "Give linear models a run of their own, or set split.scored=test."
            )
        for name in ("fine_tune", "init"):
            if getattr(self.run, name) and not self.networks:
                raise InputError(
                    f"The setting {name} is for networks, and there is none among {abridged(self.models)}. Leave it "
                    "out, or name a network with --model."
                )

    def fitted_to(self, corpus: Corpus) -> "Config":
        """A paper's config can be run on other data, which may have no official split."""
        if self.run.paper is None or self.run.split.kind != "official" or has_official_split(corpus):
            return self
        _log.warning("This data has no official split, so the 'audio' split takes its place.")
        split = self.run.split.model_copy(update={"kind": "audio"})
        return Config(self.run.model_copy(update={"split": split}), self.models)

    def load_corpus(self, allow_pickle: bool = False) -> Corpus:
        if not self.run.data:
            raise InputError(f"No DATA was given. Name a manifest, a folder with trials.csv, or {SIMULATED!r}.")
        if self.run.data == SIMULATED:
            return simulate(**self.run.simulator.model_dump())
        return load(self.run.data, **self.reading, allow_pickle=allow_pickle)

    @property
    def reading(self) -> dict[str, Any]:
        """The settings that are keywords of `jaxaad.load`."""
        run = self.run
        return {
            "cnd_attended": run.cnd.attended,
            "cnd_unattended": run.cnd.unattended,
            "channels": run.channels.include,
            "exclude_channels": run.channels.exclude,
            "trigger_mask": run.triggers.mask,
            "where": run.where,
        }

    def to_toml(self, corpus: Corpus) -> str:
        """Every setting that has an effect, with the data named as the corpus knows it."""
        run = self.run.model_dump(
            mode="json", exclude={"data", "simulator", "cnd", "training", "model"}, exclude_none=True
        )
        origin = origin_of(corpus)
        # What `jaxaad.load` was told holds too. It had the first word, and these settings could only narrow that.
        for name in ("where", "channels", "triggers"):
            if name in origin and getattr(self.run, name) == RunSettings.model_fields[name].default:
                run[name] = merged(run[name], origin[name]) if isinstance(origin[name], Mapping) else origin[name]
        resolved = {
            name: {"preset": self.preset(name)} | model.model_dump(mode="json") for name, model in self.models.items()
        }
        return tomli_w.dumps({"format_version": FORMAT_VERSION, **origin, **run, "model": resolved})


def resolve(*given: Table, file: PathLike | None = None) -> Config:
    """Later tables win. They may use dotted names, and None for a flag that was not given."""
    from_file = {} if file is None else _read(file)
    by_hand: dict[str, Any] = {}
    for table in given:
        require_shallow(table, "The settings")
        by_hand = merged(
            by_hand, _normalised(nested({key: value for key, value in table.items() if value is not None}))
        )
    run = parse(RunSettings, merged(from_file, by_hand))
    from_decoder = _decoder_settings(run) if run.init else {}
    if from_decoder:
        absolute = {"init": str(Path(run.init).expanduser().resolve())}
        run = parse(RunSettings, merged(merged(from_decoder, from_file), by_hand) | absolute)
    run = _with_pooling_settled(run)
    config = Config(run, {name: _model(name, from_decoder, from_file, by_hand) for name in run.models})

    for loss in [*run.losses, *(network.training.loss for network in config.networks.values())]:
        LOSSES[loss]
    run.preprocess.require_feasible()
    _require_usable_windows(run)
    _refuse_idle_settings(by_hand, run)
    return config


def _require_usable_windows(run: RunSettings) -> None:
    for name, lengths_s in {"windows_s": run.windows_s, "score_window_s": [run.score_window_s]}.items():
        for window_s in lengths_s:
            if window_s and round(window_s * run.preprocess.rate) < 2:
                raise InputError(f"{name} has {window_s:g}, which is under two samples. Use longer windows.")
    window, hop = (round(seconds * run.preprocess.rate) for seconds in (run.score_window_s, run.score_hop_s))
    if window and run.score_hop_s and (not hop or window % hop):
        raise InputError(
            f"score_hop_s is {run.score_hop_s:g} and score_window_s is {run.score_window_s:g}. Make the window a "
            "whole number of hops."
        )


def _decoder_settings(run: RunSettings) -> dict[str, Any]:
    """What the decoder of `init` says of the models and the preprocessing."""
    start = WarmStart(run.init)
    saved = start.description
    names = run.models if "models" in run.model_fields_set else (saved.model,)
    usual = {name: saved.preset if name == saved.model else name for name in names}
    return start.settings({name: run.model.get(name, {}).get("preset", usual[name]) for name in names})


def _with_pooling_settled(run: RunSettings) -> RunSettings:
    """Fine-tuning pools first and ends with a model for each subject, whatever `pooled` says."""
    if run.fine_tune and run.split.kind in ("subject", "subject+audio"):
        raise InputError(
            f"fine_tune trains on each subject, and the {run.split.kind!r} split holds the tested subjects out. "
            "Use the 'audio' split, or leave fine_tune out to test on new listeners."
        )
    if run.fine_tune and run.split.unseen_from:
        raise InputError(
            f"fine_tune trains on each subject, and split.unseen_from is {run.split.unseen_from}, which holds some "
            "out. Set that to 0, or leave fine_tune out to test on new listeners."
        )
    return run.model_copy(update={"pooled": (run.pooled or run.split.is_always_pooled) and not run.fine_tune})


def parse_assignment(text: str) -> tuple[str, Any]:
    """`KEY=VALUE`, where the value is TOML, a comma-separated list of TOML values, or plain text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise InputError(f"--set {text!r} is not of the form KEY=VALUE. An example: --set split.guard_s=2.")
    for spelling in [value, f"[{value}]"] if value else []:
        try:
            return key, tomllib.loads(f"value = {spelling}")["value"]
        except tomllib.TOMLDecodeError:
            continue
        except RecursionError:
            raise too_deep(f"The settings in --set {key}") from None
    return key, value


def _read(file: PathLike) -> dict[str, Any]:
    path = locate_config(file)
    content = read_config(path)
    version = content.pop("format_version", FORMAT_VERSION)
    require_format(version, FORMAT_VERSION, path)
    with located(str(path)):
        content = _normalised(content)
        run = parse(RunSettings, content)
        for name, table in run.model.items():
            # A run stores every model with its preset, and is to be repeated as it ran.
            if version == 1 and "preset" in table:
                content["model"][name] = merged(format_1_settings(str(table["preset"])), table)
            _model(name, content)
    if run.data not in ("", SIMULATED) and not names_a_data_set(run.data, path.parent):
        content["data"] = _beside(path, run.data)
    if run.init:
        content["init"] = _beside(path, run.init)
    if run.simulator.speech:
        content["simulator"]["speech"] = _beside(path, run.simulator.speech)
    return content


def _beside(config_file: Path, typed: str) -> str:
    return str(config_file.parent / Path(typed.replace("\\", "/")).expanduser())


def _normalised(layer: Table) -> dict[str, Any]:
    """With settings' names in lower case, and the preprocessing preset written out."""

    def lowered(table: Any, keep_keys: bool = False) -> Any:
        if not isinstance(table, Mapping):
            return table
        keys = {key: key if keep_keys else key.strip().lower() for key in table}
        if len(set(keys.values())) < len(keys):
            raise InputError(f"Among the settings {list(table)}, one is given twice in different case. Keep one.")
        return {keys[key]: lowered(value, table is layer and keys[key] == "model") for key, value in table.items()}

    result = lowered(layer)
    if isinstance(result.get("preprocess"), Mapping):
        result["preprocess"] = with_preset_expanded(result["preprocess"])
    return result


def _model(name: str, *layers: Table) -> Model:
    """Within a layer a model's own table beats `training`, and a later layer beats both."""
    named = [layer["model"][name]["preset"] for layer in layers if "preset" in layer.get("model", {}).get(name, {})]
    preset = models.get(str(named[-1]) if named else name)
    require_plain_name(name, "model")
    values = preset.model_dump()
    for layer in layers:
        if isinstance(preset, Network):
            values = merged(values, {"training": layer.get("training", {})})
        values = merged(values, layer.get("model", {}).get(name, {}))
    values.pop("preset", None)
    return parse(type(preset), values, f"model.{name}")


def _refuse_idle_settings(by_hand: Table, run: RunSettings) -> None:
    """A config file may name models that are not run, or a simulator that is not used. Typed, that is a mistake."""
    for name in by_hand.get("model", {}):
        if name not in run.models:
            raise InputError(
                f"Settings were given for model.{name}, which is not in this run. {suggest(name, run.models)}"
            )
    if "simulator" in by_hand and run.data != SIMULATED:
        raise InputError(
            f"The settings simulator = {by_hand['simulator']} apply only when DATA is {SIMULATED!r}. "
            "Leave them out, or in Python pass them to jaxaad.simulate."
        )
