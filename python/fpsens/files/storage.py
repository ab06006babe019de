"""The stored form of a record: a NumPy .npz archive with a JSON header, and no pickle."""

from __future__ import annotations

import json
import os
import zipfile
import zlib
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from .atomic import replacing

VERSION = 1


def write(path: str | os.PathLike[str], kind: str, record: Mapping[str, Any]) -> None:
    """Store arrays, numbers, text, sequences of text and dictionaries of these."""
    arrays: dict[str, Any] = {}

    def encode(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            key = f"array{len(arrays)}"
            arrays[key] = value
            return {"array": key}
        if isinstance(value, Mapping):
            return {"items": {name: encode(item) for name, item in value.items()}}
        if isinstance(value, Sequence) and not isinstance(value, str):
            return list(value)
        return value.item() if isinstance(value, np.generic) else value

    header = {"format": f"fpsens {kind}", "version": VERSION, "record": encode(record)}
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)
    with replacing(_checked(path)) as file:
        np.savez(file, **arrays)


def read(path: str | os.PathLike[str], kind: str, keys: Collection[str]) -> dict[str, Any]:
    """What `write` stored; it must hold exactly ``keys``."""
    try:
        file = open(_checked(path), "rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    try:
        with file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            header = json.loads(archive["header"].tobytes())
            if header["format"] != f"fpsens {kind}":
                raise ValueError(header["format"])
            newer = header["version"] > VERSION
            record = {} if newer else _decode(header["record"], archive)
            if not newer and set(record) != set(keys):
                raise ValueError("fields")
    except _DAMAGE as error:
        raise InputError(
            f"{path} is truncated or damaged, or is not an fpsens {kind}. It was left as it is: "
            "name another file, or delete this one to start afresh."
        ) from error
    if newer:
        raise InputError(
            f"{path} has format version {header['version']}, and this fpsens reads up to "
            f"{VERSION}. Upgrade fpsens."
        )
    return record


_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    EOFError,
    OSError,
    RuntimeError,
    SyntaxError,
    MemoryError,
)


def _decode(value: Any, archive: Mapping[str, Any]) -> Any:
    if isinstance(value, list):
        return tuple(value)
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return archive[value["array"]]
    return {name: _decode(item, archive) for name, item in value["items"].items()}


def _checked(path: Any) -> str | os.PathLike[str]:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"Expected a file's path, not {path!r:.60}.")
    return path
