"""MAT files with a table, put together byte by byte, since mat-io reads them and must not also write them."""

import io
import struct

import numpy as np
import scipy.io

from tests.recordings import cell

_CELL, _STRUCT, _UINT8, _OPAQUE = 1, 2, 9, 17


def _element(kind, content):
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def _matrix(kind, shape, *parts):
    size = _element(5, struct.pack("<2i", *shape)) + _element(1, b"") if shape else b""
    return _element(14, _element(6, struct.pack("<II", kind, 0)) + size + b"".join(parts))


def _unnamed(value):
    """SciPy writes the ordinary arrays. The one in a cell follows that cell's 48 bytes."""
    scipy.io.savemat(buffer := io.BytesIO(), {"x": cell([value])})
    return buffer.getvalue()[128 + 48 :]


def _object(name, class_name, content):
    return _matrix(_OPAQUE, None, *(_element(1, text.encode()) for text in (name, "MCOS", class_name)), content)


def _column(values):
    return cell(values, (-1, 1)) if isinstance(values, list) and isinstance(values[0], str) else np.c_[values]


def write_with_table(path, variables, name, columns, version=None):
    """As MATLAB saved it before its tables had the property `versionSavedFrom`, unless a `version` is given."""
    described = {"Description": "", "DimensionNames": cell(["Row", "Variables"]), "UserData": np.zeros((0, 0))}
    properties = {
        "ndims": 2.0,
        "nrows": float(len(next(iter(columns.values())))),
        "rownames": cell([], (0, 0)),
        "nvars": float(len(columns)),
        "varnames": cell(list(columns)),
        "data": cell([_column(values) for values in columns.values()]),
        "props": described | ({"versionSavedFrom": float(version)} if version else {}),
    }
    names = b"".join(f"{text}\0".encode() for text in (*properties, "table"))
    names += bytes(-len(names) % 8)
    saved = [number for index in range(len(properties)) for number in (index + 1, 1, index)]
    # The classes, objects with a saveobj method, all objects, their properties, and dynamic ones. Each begins with 0s.
    regions = [
        [0, 0, 0, 0, 0, len(properties) + 1, 0, 0],
        [],
        [0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 1, 1],
        [0, 0, len(properties), *saved],
        [0, 0, 0, 0],
    ]
    offsets = 40 + len(names) + 4 * np.cumsum([0, *map(len, regions)])
    index = np.array([2, len(properties) + 1, *offsets, 0, 0], "<u4").tobytes() + names
    index += np.concatenate(regions).astype("<u4").tobytes()
    entries = [
        _unnamed(np.frombuffer(index, np.uint8)[:, None]),
        _element(14, b""),
        *map(_unnamed, properties.values()),
        _unnamed(cell([{}, {}], (2, 1))),
    ]
    wrapper = _object("", "FileWrapper__", _matrix(_CELL, (len(entries), 1), *entries))
    fields = struct.pack("<HHi", 5, 4, 5), _element(1, b"MCOS\0")
    subsystem = b"\0\1IM\0\0\0\0" + _matrix(_STRUCT, (1, 1), *fields, wrapper)

    scipy.io.savemat(buffer := io.BytesIO(), variables)
    reference = np.array([[0xDD000000, 2, 1, 1, 1, 1]], np.uint32).T
    body = buffer.getvalue() + _object(name, "table", _unnamed(reference))
    workspace = _matrix(_UINT8, (1, len(subsystem)), _element(2, subsystem))
    path.write_bytes(body[:116] + struct.pack("<Q", len(body)) + body[124:] + workspace)
