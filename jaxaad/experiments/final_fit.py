"""One decoder from all of a corpus."""

from collections.abc import Mapping
from typing import Any

from jaxaad._errors import InputError, abridged
from jaxaad._files import PathLike
from jaxaad._progress import progress_bar
from jaxaad.data.corpus import Corpus
from jaxaad.decoders.decoder import Decoder, Description
from jaxaad.experiments.config import Config, resolve
from jaxaad.experiments.plan import make_plan
from jaxaad.training import fitting


def fit(
    corpus: Corpus,
    model: str | None = None,
    *,
    loss: str | None = None,
    seed: int | None = None,
    config: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
    progress: bool = True,
) -> Decoder:
    """Fit one decoder to all subjects of a corpus. The arguments are those of `cross_validate`.

    Ridge chooses its penalty by cross-validation and then uses every sample. A network keeps one part of the
    data back, to know when to stop.
    """
    resolved = resolve(settings or {}, {"models": model, "losses": loss, "seed": seed}, file=config)
    return fit_decoder(corpus, resolved, progress=progress)


def fit_decoder(corpus: Corpus, config: Config, *, progress: bool = True) -> Decoder:
    if len(config.systems) > 1:
        systems = abridged(f"{name} ({loss})" for name, loss in config.systems)
        raise InputError(f"A decoder has one model and one loss, but the settings name {systems}. Pick one.")
    [(name, loss)] = config.systems
    model, plan = config.models[name], make_plan(corpus, config, final=True)
    with progress_bar(f"{name} ({loss})", shown=progress) as report:
        [fitted] = fitting.fit_folds(model, loss, plan.prepared, plan.folds, config.run.seed, report)
    if fitted.details.get("diverged") and len(fitted.curve) == 1:
        raise InputError(f"Model {name} diverged in its first epoch. Lower training.learning_rate.")
    description = Description(
        model=name,
        preset=config.preset(name),
        settings=model.model_dump(mode="json"),
        loss=loss,
        preprocess=config.run.preprocess,
        n_channels=corpus.n_channels,
        channels=None if corpus.channels is None else tuple(corpus.channels),
        subjects=corpus.subjects,
        trained_subjects=tuple(subject for subject in corpus.subjects if subject in fitted.subjects),
        simulated=corpus.simulated,
        data_fingerprint=plan.fingerprint,
        validation=fitted.details,
    )
    return Decoder(description, fitted.variables)
