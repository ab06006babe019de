"""A built folder: a manifest, and the program and inputs that it names. The cache holds such."""

from __future__ import annotations

import hashlib
import json
import os
import platform
import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files.atomic import replacing
from .plan import Plan, Planned
from .process.launch import Inputs, is_relative
from .process.solver import Compiled
from .ranks.launcher import Ranks, checked_ranks

MANIFEST = "fpsens.json"
_KIND = "fpsens wrapped solver"
#: Format 2 added inputs, 3 whole programs, and 4 ranks. A folder has the lowest that it needs.
_READABLE = _, _ADAPTED, _WHOLE, _FORMAT = 1, 2, 3, 4
_NAMES = ("design_names", "response_names")
#: What a missing part, or a manifest of the wrong shape, raises.
_DAMAGE = (OSError, AttributeError, KeyError, TypeError, ValueError)
_MACHINE = f"{platform.system()} {platform.machine()}"


@dataclass(frozen=True)
class Built:
    compiled: Compiled | Planned
    #: Whether it has passed `check`.
    verified: bool = False
    design_names: tuple[str, ...] | None = None
    response_names: tuple[str, ...] | None = None
    inputs: Inputs = field(default_factory=Inputs)
    #: Of an MPI program: those that it was wrapped on.
    ranks: Ranks | None = None


def _part_name(kind: str, digest: str) -> str:
    """Parts are named by content, so that saving never changes what the old manifest names."""
    if not re.fullmatch(r"[0-9a-f]{64}", digest):
        raise ValueError
    return f"fpsens-{kind}-{digest[:16]}"


def _part_names(manifest: dict[str, Any]) -> set[str]:
    inputs = manifest.get("inputs", {})
    digests = filter(None, [inputs.get("stdin"), *inputs.get("files", {}).values()])
    return {_part_name("solver", manifest["sha256"]), *(_part_name("input", d) for d in digests)}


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
    old: set[str] = set()
    with suppress(InputError, *_DAMAGE):
        old = _part_names(_manifest(folder))
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from error

    def stored(kind: str, content: bytes) -> str:
        digest = hashlib.sha256(content).hexdigest()
        with replacing(folder / _part_name(kind, digest)) as file:
            file.write(content)
        return digest

    compiled, inputs = built.compiled, built.inputs
    manifest: dict[str, Any] = {"kind": _KIND, "format": _ADAPTED, "machine": _MACHINE}
    manifest["sha256"] = stored("solver", compiled.program)
    if isinstance(compiled, Planned):
        manifest |= {"format": _WHOLE, "plan": compiled.plan.stored()}
        manifest["plan_sha256"] = _digest(manifest["plan"])
    else:
        manifest |= {key: value for key, value in vars(compiled).items() if key != "program"}
    manifest |= {key: getattr(built, key) for key in ("verified", *_NAMES)}
    if built.ranks:
        manifest |= {
            "format": _FORMAT,
            "ranks": built.ranks.count,
            "launcher": built.ranks.launcher,
        }
    manifest["inputs"] = vars(inputs) | {
        "stdin": stored("input", inputs.stdin) if inputs.stdin else None,
        "files": {name: stored("input", content) for name, content in inputs.files.items()},
    }
    with replacing(folder / MANIFEST) as file:
        file.write(json.dumps(manifest, indent=1).encode())
    for name in old - _part_names(manifest):
        (folder / name).unlink(missing_ok=True)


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
    if manifest.get("format") not in _READABLE:
        raise InputError(
            f"{folder} has format {manifest.get('format')!r:.20}, from a newer fpsens; this one "
            f"reads formats up to {_FORMAT}. Upgrade fpsens, or wrap the solver again."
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
        program = _part(folder, "solver", manifest["sha256"])
        compiled = _compiled(program, manifest)
        designs, responses = (manifest[key] and _strings(manifest[key]) for key in _NAMES)
        inputs = _inputs(folder, manifest["inputs"]) if manifest["format"] > 1 else Inputs()
        ranks = _ranks(manifest, compiled) if manifest["format"] == _FORMAT else None
        return Built(compiled, manifest["verified"] is True, designs, responses, inputs, ranks)
    except _DAMAGE:
        raise InputError(
            f"The built solver in {folder} is incomplete or damaged. Copy the whole folder, or "
            "wrap the solver again."
        ) from None


def _compiled(program: bytes, manifest: dict[str, Any]) -> Compiled | Planned:
    if manifest["format"] >= _WHOLE and "plan" in manifest:
        # The program trusts the plan's numbers, so a damaged one must not reach it.
        if _digest(manifest["plan"]) != manifest["plan_sha256"]:
            raise ValueError
        return Planned(program, Plan.from_stored(manifest["plan"]))
    form = {"step": "step", "residual": "residual"}[manifest["form"]]
    variables, unlisted = (_strings(manifest[key]) for key in ("variables", "unlisted"))
    has_preconditioner, can_freeze = manifest["has_preconditioner"], manifest.get("can_freeze")
    return Compiled(
        program, form, has_preconditioner is True, variables, unlisted, can_freeze is True
    )


def _ranks(manifest: dict[str, Any], compiled: Compiled | Planned) -> Ranks:
    ranks = checked_ranks(manifest["ranks"], _strings(manifest["launcher"]))
    if not ranks or (
        isinstance(compiled, Planned) and len(compiled.plan.shares) != ranks.count - 1
    ):
        raise ValueError
    return ranks


def _digest(plan: Any) -> str:
    return hashlib.sha256(json.dumps(plan, sort_keys=True).encode()).hexdigest()


def _part(folder: Path, kind: str, digest: str) -> bytes:
    content = (folder / _part_name(kind, digest)).read_bytes()
    if hashlib.sha256(content).hexdigest() != digest:
        raise ValueError
    return content


def _inputs(folder: Path, entry: dict[str, Any]) -> Inputs:
    files = {name: _part(folder, "input", digest) for name, digest in entry["files"].items()}
    arguments, inside = _strings(entry["arguments"]), _strings(entry["folders"])
    if not all(map(is_relative, [*files, *inside])) or "\0" in "".join(arguments):
        raise ValueError
    stdin = _part(folder, "input", entry["stdin"]) if entry["stdin"] else b""
    return Inputs(stdin, arguments, files, inside)


def _strings(items: Any) -> tuple[str, ...]:
    if not isinstance(items, list) or not all(isinstance(item, str) for item in items):
        raise TypeError
    return tuple(items)
