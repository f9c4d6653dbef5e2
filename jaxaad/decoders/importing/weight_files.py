"""The named arrays in a file of weights from Keras, PyTorch or safetensors. The kind is told by the content."""

import io
import re
import zipfile
from collections import Counter
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import safetensors

from jaxaad._errors import InputError, located
from jaxaad.decoders.importing.torch_files import read_torch_legacy, read_torch_zip

_SAFETENSORS_TYPES = {"F64": "<f8", "F32": "<f4", "F16": "<f2", "BF16": jnp.bfloat16, "I64": "<i8", "I32": "<i4"}
_IN_KERAS_ARCHIVE = "model.weights.h5"
# Keras 3 stores a layer's variables by number, in a group that is named after the layer's class.
_KERAS_3_PATH = re.compile(r"(?P<layer>(?:.*/)?(?P<kind>conv1d|dense|layer_normalization)(?:_\d+)?)/vars/(?P<n>[01])")
_KERAS_3_NAMES = {"conv1d": ("kernel", "bias"), "dense": ("kernel", "bias"), "layer_normalization": ("gamma", "beta")}


def read_weights(path: Path) -> dict[str, np.ndarray]:
    try:
        with path.open("rb") as file:
            start = file.read(9)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    with located(str(path)):
        try:
            return _read(path, start)
        except InputError:
            raise
        except Exception as error:  # Pickle, zip, HDF5 and safetensors each raise many kinds.
            raise InputError(f"it is damaged, or holds no weights ({error!r}). Copy or save it again.") from error


def _read(path: Path, start: bytes) -> dict[str, np.ndarray]:
    if start.startswith(b"\x89HDF"):
        return _read_hdf5(path)
    if start.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            if _IN_KERAS_ARCHIVE in archive.namelist():
                return _read_hdf5(io.BytesIO(archive.read(_IN_KERAS_ARCHIVE)))
        return read_torch_zip(path)
    if start[8:] == b"{":
        return {
            name: np.frombuffer(tensor["data"], _SAFETENSORS_TYPES[tensor["dtype"]]).reshape(tensor["shape"])
            for name, tensor in safetensors.deserialize(path.read_bytes())
        }
    if start.startswith(b"\x80"):
        return read_torch_legacy(path)
    raise InputError(f"it begins with {start!r}, as no weights do. Give a Keras, safetensors or PyTorch file.")


def _read_hdf5(source: Path | io.BytesIO) -> dict[str, np.ndarray]:
    import h5py

    arrays = {}

    def collect(name: str, node: h5py.HLObject) -> None:
        if isinstance(node, h5py.Dataset) and not re.match("optimizer|.*metrics", name):
            if node.external or node.is_virtual:
                raise InputError(f"its array {name} lies in another file. Save the weights in one file.")
            arrays[name] = np.asarray(node[()])

    with h5py.File(source, "r") as file:
        file.get("model_weights", file).visititems(collect)
    return _with_keras_names(arrays)


def _with_keras_names(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Keras 3 counts the layers of each nested model apart. Here they are counted through, as their names were."""

    def in_natural_order(path: str) -> list[str]:
        return [re.sub(r"\d+", lambda digits: digits[0].zfill(9), part) for part in path.split("/")]

    counts, names, renamed = Counter[str](), {}, {}
    for path in sorted(arrays, key=in_natural_order):
        if match := _KERAS_3_PATH.fullmatch(path):
            kind, layer = match["kind"], match["layer"]
            if layer not in names:
                names[layer] = f"{kind}_{counts[kind]}" if counts[kind] else kind
                counts[kind] += 1
            renamed[path] = f"{names[layer]}/{_KERAS_3_NAMES[kind][int(match['n'])]}"
    return {renamed.get(path, path): values for path, values in arrays.items()}
