"""Write fortran/generated/<solver>/ with Tapenade, or with --check compare it with a new run.

targets/<solver>.toml says what is differentiated:

    sources = ["fortran/bratu/bratu.f90"]   # from the top of the repository

    [[variant]]                             # one run of Tapenade; as many as you like
    mode = "adjoint"                        # or "tangent"
    suffix = "_b"                           # ends its routines, modules and files
    heads = ["residual(w)/(z x)", "response(y)/(z x)"]     # routine(outputs)/(inputs)

    [[variant]]
    mode = "tangent"
    of = "_b"                               # differentiate what that earlier variant wrote
    suffix = "_d"                           # so this gives residual_b_d in bratu_b_d.f90
    heads = ["residual_b(zb xb)/(z x wb)"]

A variant may also have ``options`` (further flags for Tapenade), ``sources`` of its own, and
``taped``: routines, by their names in the sources, whose loops may push to the stack. Anywhere
else, a push in a loop or in a routine that a loop calls is an error. The tangent of an adjoint that
pushes reals must have the suffix "_d".
"""

from __future__ import annotations

import argparse
import re
import sys
import tempfile
import tomllib
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fpsens.errors import BuildError, Error
from fpsens.tapenade.differentiate import Job, differentiate
from fpsens.tapenade.locate import REVISION, Tapenade, find_tapenade

ROOT = Path(__file__).resolve().parents[2]
_KEYS = {"mode", "suffix", "heads", "of", "options", "sources", "taped"}


def generate(tapenade: Tapenade, target: dict[str, Any], root: Path) -> dict[str, str]:
    """The files of one solver, by name."""
    files: dict[str, str] = {}
    written: dict[str, dict[str, str]] = {}
    for variant in target["variant"]:
        if unknown := variant.keys() - _KEYS:
            raise BuildError(f"Unknown keys {sorted(unknown)}. A variant has {sorted(_KEYS)}.")
        sources = [root / name for name in variant.get("sources", target.get("sources"))]
        base = variant.get("of", "")
        new = _run_variant(tapenade, variant, sources, written[base] if base else {})
        if clash := [name for name in new if files.get(name, new[name]) != new[name]]:
            raise BuildError(f"Two variants write {clash[0]}. Give each its own suffix.")
        written[base + variant["suffix"]] = new
        files |= new
    return files


def _run_variant(
    tapenade: Tapenade, variant: dict[str, Any], sources: list[Path], earlier: dict[str, str]
) -> dict[str, str]:
    job = Job(
        variant["mode"],
        variant["heads"],
        variant["suffix"],
        of_adjoint=bool(earlier),
        options=variant.get("options", ()),
    )
    with tempfile.TemporaryDirectory() as scratch:
        for name, text in earlier.items():
            Path(scratch, name).write_text(text, "latin-1")
        output = differentiate(tapenade, job, [*sources, *(Path(scratch, n) for n in earlier)])
    for message in output.messages:
        if message.code == "AD12":
            raise BuildError(f"{message.text}\nDeclare that array with its dimensions.")
    if re.search(r"CALL PUSHREAL8\w*_(?!DV?\()", "".join(output.files.values())):
        raise BuildError('The tangent of an adjoint that pushes reals needs suffix = "_d".')
    # The tangent of an adjoint pushes where that adjoint does, which has been judged already.
    if not earlier and (hot := taped_loops(output.files, variant.get("taped", ()))):
        raise BuildError(
            f"The variant {job.suffix} pushes to the stack in a loop:\n  " + "\n  ".join(hot) + "\n"
            "Overwrite no variable that the adjoint needs, use smooth formulas for branches, and "
            "mark independent loops !$AD II-LOOP. Or name the routine in `taped`, if it is not hot."
        )
    return output.files


def taped_loops(files: dict[str, str], allowed: Sequence[str] = ()) -> list[str]:
    """Each call in a loop that pushes, itself or through the routines that it calls."""
    calls: dict[str, set[str]] = defaultdict(set)
    in_loops: list[tuple[str, str, str]] = []
    for text in files.values():
        routine, depth = "", 0
        for line in re.sub(r"&\s*\n\s*&", "", text).lower().splitlines():
            line = re.sub(r"^\s*(\d+\s+)?(\w+:\s*)?", "", line.partition("!")[0])
            if start := re.match(r"(?!end)(?:.*\s)?(?:subroutine|function)\s+(\w+)", line):
                routine, depth = start[1], 0
            elif re.match(r"do\b(?!\s*=)", line):
                depth += 1
            elif re.match(r"end\s*do\b", line):
                depth -= 1
            else:
                calls[routine].update(re.findall(r"\w+(?=\s*\()", line))
                names = re.findall(r"\w+(?=\s*\()", line) if depth else []
                in_loops += [(routine, name, line.strip()) for name in names]
    pushing = {name for names in calls.values() for name in names if _is_push(name)}
    while more := {name for name in calls if calls[name] & pushing} - pushing:
        pushing |= more
    excused = tuple(name.lower() + "_" for name in allowed)
    return [
        f"{routine}: {line}"
        for routine, name, line in in_loops
        if name in pushing and not routine.startswith(excused)
    ]


def _is_push(name: str) -> bool:
    return re.match(r"push(real|integer|control|boolean|character|complex)", name) is not None


def synchronise(folder: Path, files: dict[str, str], check: bool) -> list[str]:
    """The names that differ between ``folder`` and ``files``; mended, unless ``check``."""
    present = {path.name: path.read_text("latin-1") for path in folder.glob("*")}
    differing = sorted(name for name in present | files if present.get(name) != files.get(name))
    if not check:
        folder.mkdir(parents=True, exist_ok=True)
        for name in differing:
            if name in files:
                (folder / name).write_text(files[name], "latin-1")
            else:
                (folder / name).unlink()
    return differing


def main(argv: Sequence[str] | None = None, root: Path = ROOT) -> int:
    targets = {path.stem: path for path in sorted(root.glob("tools/tapenade/targets/*.toml"))}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("solver", nargs="?", choices=list(targets), help="default: all")
    parser.add_argument("--check", action="store_true", help="write nothing; exit 1 on a change")
    arguments = parser.parse_args(argv)
    generated, stale = root / "fortran" / "generated", False
    for solver in [arguments.solver] if arguments.solver else targets:
        try:
            tapenade = find_tapenade()
            if tapenade.revision() != REVISION:
                print(f"Tapenade is not revision {REVISION}: expect changes.", file=sys.stderr)
            files = generate(tapenade, tomllib.loads(targets[solver].read_text()), root)
        except (Error, OSError, KeyError, tomllib.TOMLDecodeError) as error:
            missing = "missing " if isinstance(error, KeyError) else ""
            print(f"{targets[solver].name}: {missing}{error}", file=sys.stderr)
            return 2
        differing = synchronise(generated / solver, files, arguments.check)
        verb = "out of date:" if arguments.check else "changed:"
        print(f"{solver}:", *([verb, *differing] if differing else ["up to date"]))
        stale |= bool(differing)
    for orphan in sorted({path.name for path in generated.glob("*/")} - targets.keys()):
        print(f"{orphan}: has no target file")
        stale |= not arguments.solver
    return int(stale and arguments.check)


if __name__ == "__main__":
    sys.exit(main())
