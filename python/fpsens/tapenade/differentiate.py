"""The one driver of Tapenade, for built-in and wrapped code alike.

Tapenade exits 0 after nearly every fault, so its messages and what it wrote are examined here.
"""

from __future__ import annotations

import hashlib
import re
import tempfile
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from .._commands import last_lines, run
from ..errors import BuildError
from ..files.cache import cache_folder, draft_in
from . import stack_model
from .locate import REVISION, Tapenade, find_java

_STACK_ROUTINE = re.compile(r"\b(push|pop)(real|integer|control|boolean|character|complex)", re.I)
_BANNER_DATE = re.compile(r"^([!Cc] +Tapenade \S+).*$", re.M)
_NO_SOURCE = "A routine on the path from inputs to outputs has no source. Add its file."
_OTHER_REVISION = (
    "\nThis copy, from {}, is not the revision that fpsens is tested with. To try that one, run "
    "`fpsens tapenade install --force`, and take yours off TAPENADE_HOME and the PATH."
)
#: Runs that start together would each make one.
_MAKING_ARCHIVE = threading.Lock()
_REMEDIES = {"AD09": _NO_SOURCE, "TC33": _NO_SOURCE}


@dataclass(frozen=True)
class Job:
    """One run. A head reads ``routine(outputs)/(inputs)``; ``suffix`` ends every new name."""

    mode: Literal["tangent", "adjoint"]
    heads: Sequence[str]
    suffix: str
    #: The input holds adjoint code, which calls the push/pop stack.
    of_adjoint: bool = False
    options: Sequence[str] = ()


@dataclass(frozen=True)
class Message:
    """One of Tapenade's messages. ``code`` is like "AD09", or empty."""

    code: str
    text: str


@dataclass(frozen=True)
class Output:
    """What a run wrote, by file name, and what it said."""

    files: dict[str, str]
    messages: list[Message]


def explain(message: Message) -> str | None:
    """The text of a `BuildError` for a fatal message, and None for a harmless one."""
    if message.code in _REMEDIES:
        harmless = _STACK_ROUTINE.search(message.text)
        return None if harmless else f"{message.text}\n{_REMEDIES[message.code]}"
    if re.search(r"\bentry ignored", message.text, re.I):
        return f"{message.text}\nTapenade drops ENTRY. Make it a routine of its own."
    if re.search(r"syntax error|parsing error|lexical error", message.text, re.I):
        return f"{message.text}\nTapenade's parser rejects this spelling. Write it as Fortran 95."
    if re.search(r"Command: .*(not found|no .*root|unknown|not a|unexpected)", message.text, re.I):
        return f"{message.text}\nCheck the names of the routine and its arguments in the head."
    return None


def differentiate(
    tapenade: Tapenade,
    job: Job,
    sources: Sequence[Path],
    judge: Callable[[Message], str | None] = explain,
    beside: Sequence[Path] = (),
) -> Output:
    """Run Tapenade and raise `BuildError` unless every head was differentiated.

    The job's options may name the files ``beside`` the sources.
    """
    with tempfile.TemporaryDirectory(prefix="fpsens-") as scratch:
        folder = Path(scratch)
        (folder / "out").mkdir()
        # Copies under short names: Tapenade cannot pass a path with a space to its parser.
        for source in (*sources, *beside):
            (folder / source.name).write_bytes(source.read_bytes())
        names = [source.name for source in sources]
        if job.of_adjoint:
            (folder / stack_model.FILE).write_text(stack_model.SOURCE)
            names.append(stack_model.FILE)
        with _MAKING_ARCHIVE:
            java_flags = _class_archive(tapenade)
        words = [*tapenade.command(*java_flags), *_flags(job)]
        status, printed = run([*words, "-O", "out", *names], folder)
        for unwanted in (folder / "out").glob(f"{Path(stack_model.FILE).stem}_*.f90"):
            unwanted.unlink()
        written = {p.name: p.read_text("latin-1") for p in sorted((folder / "out").iterdir())}
    logs = [written.pop(name) for name in list(written) if name.endswith(".msg")]
    messages = _messages("\n".join([printed, *logs]))
    for message in messages:
        if fault := judge(message):
            raise BuildError(fault)
    if status or re.search(r"^\s*at fr\.inria|Exception in thread", printed, re.M):
        advice = "" if tapenade.revision() == REVISION else _OTHER_REVISION.format(tapenade.origin)
        raise BuildError(f"Tapenade failed in {job.mode} mode:\n{last_lines(printed)}{advice}")
    _require_heads(job, written, printed)
    return Output({name: _BANNER_DATE.sub(r"\1", text) for name, text in written.items()}, messages)


def derivative_name(job: Job, head: str) -> str:
    """What Tapenade calls the derivative of a head."""
    routine = head.partition("(")[0].rpartition(".")[2].strip()
    return routine + job.suffix


def _flags(job: Job) -> list[str]:
    """docs/regenerating.md explains each."""
    kind = "tgt" if job.mode == "tangent" else "adj"
    flags = ["-tangent" if job.mode == "tangent" else "-reverse", "-fixinterface"]
    flags += ["-head", " ".join([*job.heads, *(stack_model.HEADS if job.of_adjoint else ())])]
    flags += [f"-{kind}funcname", f"%{job.suffix}", f"-{kind}modulename", f"%{job.suffix}"]
    return [*flags, *job.options]


def _messages(log: str) -> list[Message]:
    lines = (re.sub(r"^\d+ ", "", line.strip()) for line in log.splitlines())
    texts = dict.fromkeys(line for line in lines if line and not line.startswith("@@"))
    codes = (re.search(r"\(([A-Z]{2}\d\d)\)", text) for text in texts)
    return [Message(code[1] if code else "", text) for code, text in zip(codes, texts, strict=True)]


def _require_heads(job: Job, written: dict[str, str], printed: str) -> None:
    code = "\n".join(written.values())
    for head in job.heads:
        name = derivative_name(job, head)
        if not re.search(rf"\b(subroutine|function) +{name}\b", code, re.I):
            raise BuildError(
                f"Tapenade wrote no {name} for the head {head}:\n{last_lines(printed)}\n"
                "Check that the routine exists and that its outputs depend on its inputs."
            )


def _class_archive(tapenade: Tapenade) -> list[str]:
    """Java flags for a class-data archive, made on first use, which halves the time of a run."""
    if tapenade.jar is None:
        return []
    stamps = [(path, path.stat().st_mtime_ns) for path in (find_java(), tapenade.jar)]
    key = hashlib.sha256(repr(stamps).encode()).hexdigest()[:16]
    archive = cache_folder() / "java" / f"{key}.jsa"
    if not archive.exists():
        with suppress(BuildError, OSError), draft_in(archive.parent) as draft:
            (draft / "a.f90").write_text("subroutine a(u)\nu = u*sin(u)\nend\n")
            words = tapenade.command("-XX:ArchiveClassesAtExit=a.jsa")
            if run([*words, "-reverse", "-head", "a", "a.f90"], draft)[0]:
                (draft / "a.jsa").unlink(missing_ok=True)
            # An empty file records that this Java cannot make one.
            (draft / "a.jsa").touch()
            (draft / "a.jsa").rename(archive)
    usable = archive.exists() and archive.stat().st_size > 0
    return [f"-XX:SharedArchiveFile={archive}", "-Xshare:auto"] if usable else []
