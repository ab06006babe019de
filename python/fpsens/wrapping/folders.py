"""A built folder: a manifest, and the program that it names. The cache holds such folders."""

from __future__ import annotations

import hashlib
import json
import os
import platform
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files.atomic import replacing
from .process.solver import Compiled

MANIFEST = "fpsens.json"
_KIND, _FORMAT = "fpsens wrapped solver", 1
_MACHINE = f"{platform.system()} {platform.machine()}"


@dataclass(frozen=True)
class Built:
    compiled: Compiled
    #: Whether it has passed `check`.
    verified: bool = False
    design_names: tuple[str, ...] | None = None
    response_names: tuple[str, ...] | None = None


def _program_name(digest: str) -> str:
    return f"fpsens-solver-{digest[:16]}"


def require_writable(folder: Path) -> None:
    """Refuse a place where saving would replace something that is not ours."""
    blocking = [p for p in (folder, *folder.parents) if os.path.lexists(p) and not p.is_dir()]
    if blocking:
        raise InputError(f"{blocking[0]} is a file. Name a folder for the built solver.")
    if os.path.lexists(folder / MANIFEST):
        try:
            _manifest(folder)
        except InputError as error:
            raise InputError(f"{error}\nIt is left as it is: name another folder.") from None


def save(built: Built, folder: Path) -> None:
    """The manifest is replaced last, so the folder holds the old solver or the new one."""
    require_writable(folder)
    compiled, old = built.compiled, None
    with suppress(InputError):
        old = str(_manifest(folder).get("sha256"))
    digest = hashlib.sha256(compiled.program).hexdigest()
    manifest = {"kind": _KIND, "format": _FORMAT, "machine": _MACHINE, "sha256": digest}
    manifest |= {key: value for key, value in vars(compiled).items() if key != "program"}
    manifest |= {key: value for key, value in vars(built).items() if key != "compiled"}
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from error
    with replacing(folder / _program_name(digest)) as file:
        file.write(compiled.program)
    with replacing(folder / MANIFEST) as file:
        file.write(json.dumps(manifest, indent=1).encode())
    if old and old != digest and re.fullmatch(r"[0-9a-f]{64}", old):
        (folder / _program_name(old)).unlink(missing_ok=True)


def _manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(
            f"{folder} holds no built solver ({MANIFEST}: {error.strerror}). "
            f"Make one with: fpsens wrap FILES -o FOLDER"
        ) from None
    except (ValueError, RecursionError):
        manifest = None
    if not isinstance(manifest, dict) or manifest.get("kind") != _KIND:
        raise InputError(f"{path} is damaged, or was not written by fpsens. Wrap the solver again.")
    if manifest.get("format") != _FORMAT:
        raise InputError(
            f"{folder} has format {manifest.get('format')!r:.20}, from a newer fpsens; this one "
            f"reads format {_FORMAT}. Upgrade fpsens, or wrap the solver again."
        )
    return manifest


def read(folder: Path) -> Built:
    manifest = _manifest(folder)
    if manifest.get("machine") != _MACHINE:
        raise InputError(
            f"{folder} was built for {manifest.get('machine')!r:.40}, and this is {_MACHINE}. "
            "Use it on such a machine."
        )
    try:
        program = (folder / _program_name(manifest["sha256"])).read_bytes()
        if hashlib.sha256(program).hexdigest() != manifest["sha256"]:
            raise ValueError
        form = {"step": "step", "residual": "residual"}[manifest["form"]]
        variables = (_strings(manifest[key]) for key in ("variables", "unlisted"))
        compiled = Compiled(program, form, manifest["has_preconditioner"] is True, *variables)
        names = (manifest[key] and _strings(manifest[key]) for key in _NAMES)
        return Built(compiled, manifest["verified"] is True, *names)
    except (OSError, KeyError, TypeError, ValueError):
        raise InputError(
            f"The built solver in {folder} is incomplete or damaged. Copy the whole folder, or "
            "wrap the solver again."
        ) from None


_NAMES = ("design_names", "response_names")


def _strings(items: Any) -> tuple[str, ...]:
    if not isinstance(items, list) or not all(isinstance(item, str) for item in items):
        raise TypeError
    return tuple(items)
