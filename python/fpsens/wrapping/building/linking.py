"""Compile and link, and tell the compiler's errors in terms of the user's sources."""

from __future__ import annotations

import hashlib
import re
import tempfile
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from functools import partial
from importlib.resources import files as package_files
from pathlib import Path

from ..._commands import last_lines, run, side_by_side
from ..._cores import cores
from ...compiler.lower.intrinsics import SUBROUTINES
from ...compiler.read import mpi
from ...compiler.read.text import Statement
from ...compiler.tree.view import Storage
from ...compiler.write.primal import UNPROMOTED, Copy
from ...compiler.write.suffixes import ROUTINE, SECOND
from ...errors import BuildError
from ..options import Options
from . import precision
from .reuse import Made, reused

_FLAGS = (
    # What old code was written against: no argument checks, and arrays that run into each other.
    *("-std=legacy", "-w", "-fdollar-ok", "-fcray-pointer", "-fno-range-check"),
    *("-fallow-invalid-boz", "-fno-aggressive-loop-optimizations", "-fno-strict-aliasing"),
    *(
        "-funconstrained-commons",
        "-ffixed-line-length-none",
        "-ffree-line-length-none",
        "-mcmodel=medium",
    ),
    # For messages: line numbers in a backtrace, and errors that can be parsed.
    *("-g1", "-ffpe-summary=none", "-fno-diagnostics-show-caret", "-fdiagnostics-color=never"),
    # Two STOP statements that were merged into one would have one line number.
    *("-fno-crossjumping", "-fno-tree-tail-merge"),
    *("-O2", "-fno-math-errno"),
)
_PROMOTE = ("-fdefault-real-8", "-fdefault-double-8", "-freal-4-real-8")
#: Without this analysis, the optimiser no longer assumes that arguments never overlap.
_ALIASES = "-fno-tree-pta"
#: Generated code keeps to its types. Without this, every store reloads the bounds of every array.
_STRICT = "-fstrict-aliasing"
#: For the step's adjoint: its pushes and pops, and small routines with them.
_INLINE = "-finline-limit=400"
#: It is the longest code by far, and no product uses it.
_SECOND_ADJOINT = "-O1"
_RUNTIME_FLAGS = ("-O2", "-std=legacy", "-w", "-fopenmp")
_ERROR = re.compile(r"^(.+?):(\d+):[\d-]+: ?(?:Fatal )?Error: (.*)", re.M)
_MAIN = "fps_main.f90"
_NATIVE = (
    *("channel.h", "channel.c", "files.c", "pages.h", "pages.c"),
    *("products.h", "products.c", "replay.c"),
)
#: For a program on ranks, and for its derivatives. Each comes after the modules that it uses.
_STARTS_MPI = ("mpi/start.c", "mpi/names.f90", "mpi/world.f90")
_MESSAGES = (
    *(
        f"mpi/{name}.f90"
        for name in ("layouts", "records", "pairs", "collectives", "calls", "moves")
    ),
    "mpi/rules.c",
)


@dataclass(frozen=True)
class Generated:
    """What is compiled after the user's code, in this order."""

    data: str
    #: By the names of their files. None uses another.
    modules: Mapping[str, str]
    main: str


def native_source(name: str) -> bytes:
    return package_files("fpsens.wrapping").joinpath("native").joinpath(name).read_bytes()


def _native_sources(*paths: str) -> dict[str, str]:
    return {path.replace("/", "_"): native_source(path).decode() for path in paths}


def toolchain(options: Options) -> object:
    """What decides compiled code, beside its sources and flags: gfortran, and others' modules."""
    modules = [
        _digests({path.name: path.read_bytes() for path in folder.glob("*.mod")})
        for folder in options.dialect.include_dirs
    ]
    compiler = options.dialect.compiler
    # An MPI's compiler tells only the version of gfortran, but this tells the library.
    library = [compiler, run([compiler, "-show"])[1]] if options.ranks else []
    return run([compiler, "--version"])[1], [found for found in modules if found], *library


def _digests(files: Made) -> list[tuple[str, str]]:
    return [(name, hashlib.sha256(files[name]).hexdigest()) for name in sorted(files)]


def _gathered(parts: Sequence[Future[Made]]) -> Made:
    return {name: content for part in parts for name, content in part.result().items()}


class Compiler:
    def __init__(
        self, options: Options, copy: Copy, folder: Path, server: Sequence[str] = ("worker.c",)
    ) -> None:
        """``server`` names the C files that serve the requests."""
        self._native = _native_sources(*_NATIVE, *server, *(_STARTS_MPI if options.ranks else ()))
        self._options, self._copy, self._folder = options, copy, folder
        self._gfortran = options.dialect.compiler
        self._flags = [*_FLAGS, *(_PROMOTE if options.promote else ()), *options.compile_flags]
        self._flags += [f"-I{path}" for path in options.dialect.include_dirs]
        jumps = precision.jumps(copy.library_calls)
        self._jumps = {precision.FILE: jumps} if jumps else {}
        self._link_flags = ["-pthread", *options.link_flags, *[precision.LINK_FLAG] * bool(jumps)]
        #: For the user's code alone.
        self._own_flags: list[str] = []
        self._generated_flags = [_STRICT]
        self._for_threads: list[str] = []
        self._toolchain = toolchain(options)
        self._intrinsics = dict.fromkeys(SUBROUTINES, True)

    def _written(self, name: str, files: Mapping[str, str]) -> Path:
        (folder := self._folder / name).mkdir(exist_ok=True)
        for file, text in files.items():
            (folder / file).write_text(text, "utf-8", "replace")
        return folder

    def is_intrinsic(self, name: str) -> bool:
        if name not in self._intrinsics:
            folder = self._written("syntax", {"ask.f90": f"intrinsic {name}\nend\n"})
            self._intrinsics[name] = not run([self._gfortran, "-fsyntax-only", "ask.f90"], folder)[
                0
            ]
        return self._intrinsics[name]

    def check_syntax(self) -> None:
        """A mistake in the user's code is best told by the compiler, before anything else."""
        files = self._copy.files()
        folder = self._written("syntax", files)
        apart = [name for name in files if name.endswith(UNPROMOTED)]
        for flags, names in ((_FLAGS, apart), (self._flags, [n for n in files if n not in apart])):
            words = [self._gfortran, "-fsyntax-only", *flags, *names]
            if names and (done := run(words, folder))[0]:
                raise self._error(done[1])

    def allow_for(self, storage: Storage) -> None:
        # The derivatives have one name for each storage, and stay fully optimised.
        if storage.has_aliases:
            self._own_flags.append(_ALIASES)
        if storage.overlaid():
            self._generated_flags.remove(_STRICT)
        self._for_threads = ["threads.f90"] * storage.has_threads

    def optimise_own(self, level: str) -> None:
        self._own_flags.append(level)

    def link_quickly(self, main: str, level: str = "-O0") -> bytes:
        """The user's code with this main program, hardly optimised."""
        with side_by_side(cores()) as pool:
            _, parts = self._begin_own(pool, "trial", [level], self._native)
            made = _gathered(parts)
        return self._linked("trial", self._in_turn("trial", {_MAIN: main}, [level], made))

    def link(self, generate: Callable[[], Generated]) -> bytes:
        """The program. The user's code is compiled while the rest is generated."""
        native = self._native | _native_sources(
            "stack.c", *self._for_threads, *(_MESSAGES if self._options.ranks else ())
        )
        compiled = partial(self._in_turn, "compile")
        with side_by_side(cores()) as pool:
            modules, parts = self._begin_own(pool, "compile", self._own_flags, native)
            generated = generate()
            made = compiled({"fps_data.f90": generated.data}, ["-O1"], modules.result())
            for name in sorted(generated.modules, key=lambda name: -len(generated.modules[name])):
                file = {name: generated.modules[name]}
                parts.append(pool.submit(compiled, file, self._flags_of(name), made))
            made = _gathered(parts)
        return self._linked("compile", compiled({_MAIN: generated.main}, ["-O1"], made))

    def _begin_own(
        self, pool: Executor, stage: str, flags: Sequence[str], native: Mapping[str, str]
    ) -> tuple[Future[Made], list[Future[Made]]]:
        """Start on the user's modules, and on all of the user's code and the server."""
        files = self._copy.files()
        of_modules = {name: text for name, text in files.items() if name.startswith("module")}
        modules = pool.submit(self._in_turn, stage, of_modules, flags, {})

        def compiled(name: str) -> Made:
            return self._in_turn(stage, {name: files[name]}, flags, modules.result())

        runtime = pool.submit(self._runtime, stage, native)
        return modules, [*(pool.submit(compiled, n) for n in files if n not in of_modules), runtime]

    def _flags_of(self, module: str) -> list[str]:
        if module.endswith(f"{ROUTINE[SECOND]}.f90"):
            return [*self._generated_flags, _SECOND_ADJOINT]
        return [*self._generated_flags, *[_INLINE] * (module == "fps_code_b.f90")]

    def _in_turn(
        self, stage: str, files: Mapping[str, str], flags: Sequence[str], before: Made
    ) -> Made:
        """Objects and module files, with those from ``before``. A file may use all earlier ones."""
        folder, made = self._written(stage, files), dict(before)
        for name, text in files.items():
            modules = _digests({name: made[name] for name in made if not name.endswith(".o")})
            usual = _FLAGS if name.endswith(UNPROMOTED) else self._flags
            made |= self._object(folder, name, [*usual, *flags], (text, modules))
        return made

    def _runtime(self, stage: str, native: Mapping[str, str]) -> Made:
        files = {**native, **self._jumps}
        folder, made = self._written(stage, files), Made()
        headers = [text for name, text in files.items() if name.endswith(".h")]
        for name in (name for name in files if name.endswith(".c")):
            made |= self._object(folder, name, ["-O2", "-ftree-vectorize"], (files[name], headers))
        modules = {name: text for name, text in files.items() if name.endswith(".f90")}
        for name in modules:
            made |= self._object(folder, name, _RUNTIME_FLAGS, modules)
        return made

    def _object(self, folder: Path, name: str, flags: Sequence[str], inputs: object) -> Made:
        """Compile one file of the folder, and put what that makes beside it."""

        def make() -> Made:
            # A folder of its own tells which module files are this one's.
            with tempfile.TemporaryDirectory(dir=folder) as scratch:
                words = [self._gfortran, "-c", *flags, name, "-o", f"{scratch}/{name}.o"]
                # Without the scratch folder's name in it, the same sources give the same program.
                words += [f"-ffile-prefix-map={folder}=.", "-gno-record-gcc-switches"]
                words += [] if name.endswith(".c") else [f"-J{scratch}"]
                status, printed = run(words, folder)
                if status:
                    raise self._error(printed)
                return {path.name: path.read_bytes() for path in sorted(Path(scratch).iterdir())}

        made = reused((self._toolchain, name, flags, inputs), make)
        for file, content in made.items():
            (folder / file).write_bytes(content)
        return made

    def _linked(self, stage: str, made: Made) -> bytes:
        objects = [name for name in made if name.endswith(".o")]
        words = [self._gfortran, *self._flags, *objects, "-o", "solver", *self._link_flags]
        status, printed = run(words, self._folder / stage)
        if status:
            raise self._error(printed)
        return (self._folder / stage / "solver").read_bytes()

    def _error(self, printed: str) -> BuildError:
        if undefined := re.findall(r"undefined reference to (?:symbol )?[`'](\w+?)_?'", printed):
            return self._undefined(undefined)
        if library := re.search(r"cannot find -l([^\s:]+)", printed):
            return BuildError(
                f"The library {library[1]} was not found. Install it, give the path of its file "
                "in `libraries`, or add -LFOLDER to `flags`."
            )
        if option := re.search(r"unrecognized command.line option .*", printed):
            return BuildError(f"gfortran: {option[0]}. Check `flags`.")
        for file, line, cause in _ERROR.findall(printed):
            cause = re.sub(r" (at|and) \([12]\)", "", cause).rstrip(".")
            if statement := self._copy.statement_at(file, int(line)):
                return statement.fault(
                    f"The compiler says: {cause}. {self._remedy(statement, cause)}"
                )
            context = self._context(file, int(line))
            message = (
                f"The derivative code does not compile: {cause}.\n{context}\n"
                "The numbered names stand for yours. Write that statement in plainer Fortran."
            )
            routine = re.search(r"subroutine f_(\w+?)_\d+(_|\b)", context.lower())
            units = (unit for unit in self._copy.units if routine and unit.name == routine[1])
            return next((unit.header.fault(message) for unit in units), BuildError(message))
        return BuildError(f"The build failed:\n{last_lines(printed)}")

    def _context(self, file: str, line: int) -> str:
        path = self._folder / "compile" / Path(file).name
        lines = path.read_text().split("\n")[:line] if path.exists() else []
        heading = [text for text in lines if re.match(r"\s*subroutine ", text, re.I)]
        return last_lines("\n".join([*heading[-1:], *lines[-1:]]))

    def _remedy(self, statement: Statement, cause: str) -> str:
        if "module file" in cause:
            usual = "Add the file that defines this module to the sources."
            return mpi.remedy_for(re.findall(r"\w+\.mod\b", cause), usual)
        if self._copy.missing and re.search("IMPLICIT type|before it is defined", cause):
            modules = " or ".join(sorted(self._copy.missing)).upper()
            usual = f"If it comes from module {modules}, add that module's file to the sources."
            suspects = self._copy.missing if "mpi_" in cause else ()
            return mpi.remedy_for((f"{module}.mod" for module in suspects), usual)
        if self._options.promote and "Ambiguous" in cause:
            return "Single precision is promoted to double: remove one of the two procedures."
        if statement.fixed and self._options.dialect.columns() == 72:
            return (
                "Mend that line. If it runs past column 72, add -ffixed-line-length-132 to `flags`."
            )
        return "Mend that line, or give the flags that your own build uses in `flags`."

    def _undefined(self, names: list[str]) -> BuildError:
        calls = self._copy.library_calls
        # As the user wrote them, in single precision perhaps.
        names = [next((n for n in calls if calls[n] == name), name) for name in names]
        remedy = "Add its file to the sources, or its library to `libraries`."
        if names[0] in calls:
            remedy = 'Link BLAS and LAPACK: libraries=["lapack", "blas"] (-l lapack -l blas).'
        others = ", ".join(sorted(set(names) - {names[0]})).upper()
        cause = (
            f"{names[0].upper()} has no source and is in no library"
            f"{f' (nor are {others})' if others else ''}. {remedy}"
        )
        mention = re.compile(rf"(\b|call){names[0]}\b")
        statements = (s for unit in self._copy.units for s in unit.body[::-1])
        caller = next((s for s in statements if mention.search(s.text)), None)
        return caller.fault(cause) if caller else BuildError(cause)
