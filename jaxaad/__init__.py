"""Decode from EEG the speech that a listener attends to.

The names below, and those that `losses`, `metrics`, `models`, `nn` and `report` export, are the public interface.
Each is imported when it is first used, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxaad._errors import InputError
from jaxaad._version import __version__

if TYPE_CHECKING:
    from jaxaad import losses, metrics, models, nn, report
    from jaxaad.data.corpus import Corpus
    from jaxaad.data.trial import Trial
    from jaxaad.decoders.decoder import Decoder, load_decoder
    from jaxaad.decoders.stream import Stream
    from jaxaad.experiments.cross_validation import cross_validate
    from jaxaad.experiments.final_fit import fit
    from jaxaad.interop.estimator import Estimator
    from jaxaad.interop.evoked import to_evoked
    from jaxaad.interop.folds import make_folds
    from jaxaad.interop.scoring import score_predictions
    from jaxaad.io.study import load
    from jaxaad.report.comparing import compare
    from jaxaad.results.files import load_results
    from jaxaad.results.results import Results
    from jaxaad.simulator import simulate


__all__ = [
    "Corpus",
    "Decoder",
    "Estimator",
    "InputError",
    "Results",
    "Stream",
    "Trial",
    "__version__",
    "compare",
    "cross_validate",
    "fit",
    "load",
    "load_decoder",
    "load_results",
    "losses",
    "make_folds",
    "metrics",
    "models",
    "nn",
    "report",
    "score_predictions",
    "simulate",
    "to_evoked",
]

_MODULES = {
    "Corpus": "data.corpus",
    "Decoder": "decoders.decoder",
    "Estimator": "interop.estimator",
    "Results": "results.results",
    "Stream": "decoders.stream",
    "Trial": "data.trial",
    "cross_validate": "experiments.cross_validation",
    "fit": "experiments.final_fit",
    "load": "io.study",
    "load_decoder": "decoders.decoder",
    "load_results": "results.files",
    "compare": "report.comparing",
    "make_folds": "interop.folds",
    "score_predictions": "interop.scoring",
    "simulate": "simulator",
    "to_evoked": "interop.evoked",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return getattr(import_module(f"jaxaad.{_MODULES[name]}"), name)
    if name in __all__:
        return import_module(f"jaxaad.{name}")
    raise AttributeError(f"module 'jaxaad' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
