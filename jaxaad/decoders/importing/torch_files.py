"""The arrays in a file of `torch.save`, without PyTorch. Its pickle can reach nothing but the stand-ins below."""

import io
import pickle
import zipfile
from collections import OrderedDict
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxaad._errors import InputError, abridged

_STORAGE_TYPES = {
    "FloatStorage": "<f4",
    "DoubleStorage": "<f8",
    "HalfStorage": "<f2",
    "BFloat16Storage": jnp.bfloat16,
    "LongStorage": "<i8",
    "IntStorage": "<i4",
    "ShortStorage": "<i2",
    "CharStorage": "i1",
    "ByteStorage": "u1",
    "BoolStorage": "?",
}
# Plain data that checkpoints keep beside the weights, such as the best score. It is skipped, and never built.
_SKIPPED = {
    "argparse.Namespace",
    "collections.Counter",
    "_codecs.encode",
    "__builtin__.set",
    "builtins.set",
    "numpy.dtype",
    "numpy.ndarray",
    *(f"numpy.{core}.multiarray.{name}" for core in ("core", "_core") for name in ("scalar", "_reconstruct")),
    "torch.Size",
    "torch.device",
}
_USUAL_KEYS = ("state_dict", "model_state_dict", "model")
_LEGACY_MAGIC = 0x1950A86A20F9469CFC6C
_REMEDY = "Save the weights alone, with torch.save(model.state_dict(), FILE)."


class _Storage(NamedTuple):
    key: str
    dtype: np.dtype


class _Tensor(NamedTuple):
    """Where a tensor lies in a storage, counted in elements."""

    storage: _Storage
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]

    def within(self, content: bytes) -> np.ndarray:
        size = self.storage.dtype.itemsize
        last = self.offset + sum((length - 1) * stride for length, stride in zip(self.shape, self.strides, strict=True))
        if all(self.shape) and (min(self.offset, *self.strides, 0) < 0 or (last + 1) * size > len(content)):
            raise ValueError("a tensor lies outside its storage")
        return np.ndarray(self.shape, self.storage.dtype, content, self.offset * size, [n * size for n in self.strides])


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: IO[bytes]) -> None:
        super().__init__(file)
        self.storages: dict[str, _Storage] = {}

    def find_class(self, module: str, name: str) -> Any:
        # A pickle can set attributes on what it is given, so functions and classes are made anew for it.
        full_name = f"{module}.{name}"
        if full_name == "collections.OrderedDict":
            return OrderedDict
        if module == "torch" and name in _STORAGE_TYPES:
            return name
        if full_name == "torch._utils._rebuild_tensor_v2":
            return lambda storage, offset, shape, strides, requires_grad, hooks: _Tensor(
                storage, offset, shape, strides
            )
        if full_name == "torch._utils._rebuild_parameter":
            return lambda tensor, requires_grad, hooks: tensor
        if full_name in _SKIPPED:
            return type("Skipped", (), dict.fromkeys(["__init__", "__setstate__"], lambda *_: None))
        raise InputError(f"it holds the pickled object {full_name}, and loading that could run code. {_REMEDY}")

    def persistent_load(self, identity: Any) -> _Storage:
        _, kind, key, *_ = identity
        return self.storages.setdefault(key, _Storage(key, np.dtype(_STORAGE_TYPES[kind])))


def read_torch_zip(path: Path) -> dict[str, np.ndarray]:
    """The format since PyTorch 1.6: a pickle, and a member for each storage."""
    with zipfile.ZipFile(path) as archive:
        [index] = [name for name in archive.namelist() if name.endswith("/data.pkl") and name.count("/") == 1]
        folder = index.removesuffix("data.pkl")
        if f"{folder}byteorder" in archive.namelist() and archive.read(f"{folder}byteorder") != b"little":
            raise InputError("it was saved on a big-endian machine. Load it and save it again on another.")
        checkpoint = _Unpickler(io.BytesIO(archive.read(index))).load()
        return _arrays(checkpoint, lambda key: archive.read(f"{folder}data/{key}"))


def read_torch_legacy(path: Path) -> dict[str, np.ndarray]:
    """The earlier format: five pickles in a row, and then each storage after its length."""
    file = io.BytesIO(path.read_bytes())
    if _Unpickler(file).load() != _LEGACY_MAGIC:
        raise InputError(f"it is a pickle, but not one of PyTorch. {_REMEDY}")
    _version, _system = (_Unpickler(file).load() for _ in range(2))
    unpickler, contents = _Unpickler(file), {}
    checkpoint = unpickler.load()
    for key in _Unpickler(file).load():
        elements = int.from_bytes(file.read(8), "little")
        contents[key] = file.read(elements * unpickler.storages[key].dtype.itemsize)
    return _arrays(checkpoint, contents.__getitem__)


def _arrays(checkpoint: Any, content_of: Callable[[str], bytes]) -> dict[str, np.ndarray]:
    tensors = _state_dict(checkpoint)
    contents = {key: content_of(key) for key in {tensor.storage.key for tensor in tensors.values()}}
    return {str(name): tensor.within(contents[tensor.storage.key]) for name, tensor in tensors.items()}


def _state_dict(checkpoint: Any) -> dict[str, _Tensor]:
    """The checkpoint itself, or the entry in it that holds the model's weights."""

    def is_state_dict(value: Any) -> bool:
        return isinstance(value, dict) and bool(value) and all(isinstance(item, _Tensor) for item in value.values())

    if is_state_dict(checkpoint):
        return checkpoint
    entries = checkpoint if isinstance(checkpoint, dict) else {}
    found = [key for key, value in entries.items() if is_state_dict(value)]
    chosen = [key for key in found if key in _USUAL_KEYS] or found
    if len(chosen) != 1:
        sets = f"several sets of weights: {abridged(chosen)}" if chosen else "no dictionary of tensors"
        raise InputError(f"it holds {sets}. {_REMEDY}")
    return entries[chosen[0]]
