"""Copying single layers from PyTorch's names and axes to ours."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from flax.traverse_util import flatten_dict
from numpy.typing import ArrayLike

from jaxaad._errors import InputError
from jaxaad.models.contract import Variables

Shape = tuple[int, ...]


class Conversion:
    """What has been read and written so far. It goes on after a fault, so that one message can name them all."""

    def __init__(self, shapes: Variables, weights: Mapping[str, ArrayLike], given_names: Mapping[str, str]) -> None:
        self.shapes: dict[str, Shape] = {path: leaf.shape for path, leaf in flatten_dict(shapes, sep="/").items()}
        self.values: dict[str, np.ndarray] = {}
        self.wanted: dict[str, Shape] = {}
        self.missing: list[str] = []
        self.misshapen: list[str] = []
        self._weights, self._given_names = weights, given_names
        self._used: set[str] = set()

    def take(self, name: str, shape: Shape) -> np.ndarray:
        """Zeros stand in for a weight that is missing or misshapen."""
        self.wanted[name] = shape
        if name not in self._given_names:
            self.missing.append(name)
            return np.zeros(shape)
        given = self._given_names[name]
        self._used.add(given)
        values = np.asarray(self._weights[given])
        if values.shape != shape:
            self.misshapen.append(f"{given} is {values.shape} and not {shape}")
            return np.zeros(shape)
        if not np.can_cast(values.dtype, float, "same_kind") or not np.isfinite(values.astype(float)).all():
            raise InputError(f"The weight {given} holds {values.dtype} values that are not all finite real numbers.")
        return values.astype(float)

    def ignore(self, name: str) -> None:
        """The weight of that name, or all weights of that module."""
        self._used |= {given for known, given in self._given_names.items() if f"{known}.".startswith(f"{name}.")}

    def extra(self) -> list[str]:
        return [name for name in self._weights if name not in self._used]


@dataclass(frozen=True)
class Scope:
    """A module of ours beside the authors' that it equals. With an `index`, ours is one of a stack under `nn.scan`."""

    conversion: Conversion
    ours: str = ""
    theirs: str = ""
    index: int | None = None

    def at(self, ours: str, theirs: str, index: int | None = None) -> "Scope":
        """A submodule of each. An empty name stays where it is."""
        paths = f"{self.ours}/{ours}".strip("/"), self._their_name(theirs)
        return Scope(self.conversion, *paths, self.index if index is None else index)

    def has(self, name: str) -> bool:
        return self._path(name) in self.conversion.shapes

    def shape(self, name: str) -> Shape:
        shape = self.conversion.shapes[self._path(name)]
        return shape if self.index is None else shape[1:]

    def take(self, name: str, *shape: int) -> np.ndarray:
        return self.conversion.take(self._their_name(name), shape)

    def put(self, name: str, values: np.ndarray, collection: str = "params") -> None:
        """`values` has our order of axes, though it may split or join them otherwise."""
        path = self._path(name, collection)
        variable = self.conversion.values.setdefault(path, np.zeros(self.conversion.shapes[path], np.float32))
        target = variable if self.index is None else variable[self.index]
        target[...] = values.reshape(target.shape)

    def ignore(self, *names: str) -> None:
        """Weights that have no effect in the authors' network. They may be there or not."""
        for name in names:
            self.conversion.ignore(self._their_name(name))

    def copy(self, ours: str, theirs: str) -> None:
        self.put(ours, self.take(theirs, *self.shape(ours)))

    def vector(self, ours: str, theirs: str) -> None:
        """Ours may have further axes of length one."""
        self.put(ours, self.take(theirs, int(np.prod(self.shape(ours)))))

    def transposed(self, ours: str, theirs: str) -> None:
        self.put(ours, self.take(theirs, *self.shape(ours)[::-1]).T)

    def bias(self) -> None:
        if self.has("bias"):
            self.copy("bias", "bias")

    def linear(self, *kernel_shape: int) -> None:
        """From a `Linear`, or with a `kernel_shape` of ones from a convolution that is one."""
        inputs, outputs = self.shape("kernel")
        self.put("kernel", self.take("weight", outputs, inputs, *kernel_shape).reshape(outputs, inputs).T)
        self.bias()

    def conv(self) -> None:
        """From a `Conv1d`, whose weight is `(outputs, inputs, taps)`."""
        self.transposed("kernel", "weight")
        self.bias()

    def norm(self) -> None:
        self.copy("scale", "weight")
        self.bias()

    def batch_norm(self) -> None:
        self.norm()
        for ours, theirs in {"mean": "running_mean", "var": "running_var"}.items():
            self.put(ours, self.take(theirs, *self.shape("scale")), "batch_stats")
        self.ignore("num_batches_tracked")

    def recurrent(self, suffix: str) -> None:
        """One layer and direction of a `GRU` or an `LSTM`. Our gates are in PyTorch's order."""
        for ours, theirs in {"input": "ih", "state": "hh"}.items():
            self.transposed(f"{ours}_kernel", f"weight_{theirs}_{suffix}")
            self.vector(f"{ours}_bias", f"bias_{theirs}_{suffix}")

    def _path(self, name: str, collection: str = "params") -> str:
        return "/".join(filter(None, [collection, self.ours, name]))

    def _their_name(self, name: str) -> str:
        return ".".join(filter(None, [self.theirs, name]))
