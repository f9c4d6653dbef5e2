"""The models, and what it takes to add one."""

from jaxaad.models.contract import Model, Needs, Network, Signals
from jaxaad.models.extractor import Extractor
from jaxaad.models.recipe import Training
from jaxaad.models.registry import get, names, register

__all__ = ["Extractor", "Model", "Needs", "Network", "Signals", "Training", "get", "names", "register"]
