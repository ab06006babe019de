"""Run the benchmarks and write their figures into the manual's page on performance.

A subject is a module in this folder with ``measure(quick) -> list[Figure]``. Its docstring is its
section: a title, then the method. It runs in a process of its own on one core, or on as many as
its constant ``THREADS`` says.
"""

from __future__ import annotations

import argparse
import ast
import json
import os
import platform
import re
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from importlib import import_module
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from figures import Figure

FOLDER = Path(__file__).resolve().parent
PAGE = FOLDER.parent / "docs" / "performance.md"

_HEAD = """\
# Performance

`make benchmarks`, or `python benchmarks/run.py [subject ...]`, measures these figures and writes
this page. Times are medians. Contenders take turns in one process, after a run that is not timed,
so no compile time is counted. Each section names its machine.
"""
_MARK = "<!-- subject: {} -->"


@dataclass(frozen=True)
class Subject:
    path: Path
    description: str
    threads: int


def subjects(folder: Path) -> dict[str, Subject]:
    """Read, not imported: the number of threads must be set before any library loads."""
    found = {}
    for path in sorted(folder.glob("*.py")):
        tree = ast.parse(text := path.read_text())
        if any(isinstance(node, ast.FunctionDef) and node.name == "measure" for node in tree.body):
            threads = re.search(r"^THREADS\b.*= *(\d+)", text, re.MULTILINE)
            description = ast.get_docstring(tree) or path.stem
            found[path.stem] = Subject(path, description, int(threads[1]) if threads else 1)
    return found


def measured(subject: Subject, quick: bool) -> tuple[list[Figure], str] | None:
    """The figures and the machine, from a fresh process; None if it failed."""
    pools = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NPROC")
    settings = dict.fromkeys(pools, str(subject.threads)) | {"JAX_PLATFORMS": "cpu"}
    if subject.threads == 1:
        settings["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"
    with tempfile.TemporaryDirectory() as scratch:
        answer = Path(scratch) / "figures.json"
        arguments = str(subject.path), subject.threads, quick, str(answer)
        code = f"import sys; sys.path.insert(0, {str(FOLDER)!r}); import run; run.work{arguments!r}"
        if subprocess.run([sys.executable, "-c", code], env=os.environ | settings).returncode:
            return None
        rows, machine = json.loads(answer.read_text())
    return [Figure(**row) for row in rows], machine


def work(path: str, threads: int, quick: bool, answer: str) -> None:
    """The subject's own process."""
    if hasattr(os, "sched_setaffinity"):  # this also sizes XLA's pools
        cores = sorted(os.sched_getaffinity(0))[-threads:]
        os.sched_setaffinity(0, cores)
        threads = len(cores)
    sys.path.insert(0, str(Path(path).parent))
    rows = [asdict(figure) for figure in import_module(Path(path).stem).measure(quick)]
    Path(answer).write_text(json.dumps([rows, _machine(threads)]))


def _machine(cores: int) -> str:
    processor = platform.processor() or platform.machine()
    with suppress(OSError, TypeError):
        processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[1]
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    software = [platform.system(), f"Python {platform.python_version()}"]
    with suppress(OSError):
        found = subprocess.run(["gfortran", "-dumpfullversion"], capture_output=True, text=True)
        software.append(f"gfortran {found.stdout.strip()}")
    for package in ("numpy", "scipy", "jax", "optimistix", "jaxopt"):
        with suppress(PackageNotFoundError):
            software += [f"{package} {version(package)}"] if package in sys.modules else []
    return (
        f"{cores} core{'s' * (cores > 1)} of {processor}, {memory:.0f} GiB; {', '.join(software)}"
    )


def section(subject: Subject, figures: Sequence[Figure], machine: str, quick: bool) -> str:
    title, _, method = subject.description.partition("\n\n")
    lines = ["| Work | Measured |", "|---|---|"]
    for figure in figures:
        cells = figure.work, figure.measured
        lines.append(
            "| " + " | ".join(" ".join(c.split()).replace("|", r"\|") for c in cells) + " |"
        )
    command = f"`python benchmarks/run.py {'--quick ' * quick}{subject.path.stem}` on {machine}."
    heading = f"## {' '.join(title.split()).rstrip('.')}"
    parts = [heading, "\n".join(lines), method.replace("``", "`"), command]
    return "\n\n".join(part for part in parts if part) + "\n"


def with_section(page: str, name: str, text: str, known: Sequence[str]) -> str:
    """The page with one section replaced. Sections of subjects that are gone are dropped."""
    head, *rest = re.split(f"^{_MARK.format('(.*)')}\n", page or _HEAD, flags=re.MULTILINE)
    sections = dict(zip(rest[::2], rest[1::2], strict=True)) | {name: text}
    kept = [f"{_MARK.format(key)}\n{sections[key].strip()}" for key in known if key in sections]
    return "\n\n".join([head.strip(), *kept]) + "\n"


def main(argv: Sequence[str] | None = None, folder: Path = FOLDER) -> int:
    known = subjects(folder)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("subject", nargs="*", help=f"default: all of {', '.join(known)}")
    parser.add_argument(
        "--quick", action="store_true", help="small cases; the manual is left alone"
    )
    parser.add_argument("--page", type=Path, help="write to this file instead of the manual")
    arguments = parser.parse_args(argv)
    if unknown := [name for name in arguments.subject if name not in known]:
        parser.error(f"There is no subject {unknown[0]!r}. Choose from {', '.join(known)}.")
    page = arguments.page or (None if arguments.quick else PAGE)
    failed = []
    for name in arguments.subject or known:
        print(f"Measuring {name} ...", file=sys.stderr, flush=True)
        if (found := measured(known[name], arguments.quick)) is None:
            failed.append(name)
            continue
        print(text := section(known[name], *found, arguments.quick), flush=True)
        if page:
            from fpsens.files.atomic import replacing

            new = with_section(page.read_text() if page.exists() else "", name, text, list(known))
            with replacing(page) as file:
                file.write(new.encode())
    if failed:
        print(f"Failed, and left as they were: {', '.join(failed)}", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
