"""Compile and link with meson, and tell the compiler's errors in terms of the user's sources."""

from __future__ import annotations

import re
import shutil
import sys
import sysconfig
from collections.abc import Iterable, Mapping, Sequence
from importlib.resources import files as package_files
from pathlib import Path

from ..._commands import last_lines, run
from ..._extras import require
from ...compiler.lower.intrinsics import SUBROUTINES
from ...compiler.read import mpi
from ...compiler.read.text import Statement
from ...compiler.write.primal import Copy
from ...errors import BuildError
from ..options import Options
from . import precision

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
_ERROR = re.compile(r"^(.+?):(\d+):[\d-]+: ?(?:Fatal )?Error: (.*)", re.M)
_NATIVE = ("channel.h", "channel.c", "files.c")


def native_source(name: str) -> bytes:
    return package_files("fpsens.wrapping").joinpath("native").joinpath(name).read_bytes()


class Compiler:
    def __init__(
        self, options: Options, copy: Copy, folder: Path, server: Sequence[str] = ("worker.c",)
    ) -> None:
        """``server`` names the C files that serve the requests."""
        self._native = {name: native_source(name).decode() for name in (*_NATIVE, *server)}
        self._options, self._copy, self._folder = options, copy, folder
        self._gfortran = options.dialect.compiler
        self._flags = [*_FLAGS, *(_PROMOTE if options.promote else ()), *options.compile_flags]
        self._flags += [f"-I{path}" for path in options.dialect.include_dirs]
        jumps = precision.jumps(copy.library_calls)
        self._jumps = {precision.FILE: jumps} if jumps else {}
        self._link_flags = ["-pthread", *options.link_flags, *[precision.LINK_FLAG] * bool(jumps)]
        #: For the user's code alone.
        self._own_flags: list[str] = []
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
        status, printed = run([self._gfortran, "-fsyntax-only", *self._flags, *files], folder)
        if status:
            raise self._error(printed)

    def allow_aliases(self) -> None:
        """The derivatives have one name for each storage, and stay fully optimised."""
        self._own_flags.append(_ALIASES)

    def optimise_own(self, level: str) -> None:
        self._own_flags.append(level)

    def link_quickly(self, main: str, level: str = "-O0") -> bytes:
        """The user's code with this main program: hardly optimised, and without meson."""
        files = {**self._copy.files(), "fps_main.f90": main}
        native = self._native | self._jumps
        folder = self._written("trial", files | native)
        sources = [name for name in native if name.endswith(".c")]
        linked = [*(f"{name[:-2]}.o" for name in sources), "-o", "trial", *self._link_flags]
        for words in (
            ["-c", level, *sources],
            [*self._flags, level, *files, *linked],
        ):
            status, printed = run([self._gfortran, *words], folder)
            if status:
                raise self._error(printed)
        return (folder / "trial").read_bytes()

    def link(self, generated: Mapping[str, str]) -> bytes:
        """The program."""
        own = self._copy.files()
        files = {**generated, "stack.c": native_source("stack.c").decode()}
        files |= self._native | self._jumps
        folder = self._written("compile", own | files | {"meson.build": self._project(own, files)})
        require("mesonbuild", "wrap")
        ninja = shutil.which("ninja", path=sysconfig.get_path("scripts")) or shutil.which("ninja")
        ninja = ninja or str(Path(require("ninja", "wrap").BIN_DIR, "ninja"))
        # The cache knows a build by the flags that it was given, so no others may slip in.
        unset = dict.fromkeys(("FFLAGS", "CFLAGS", "CPPFLAGS", "LDFLAGS"), "")
        environment = unset | {"FC": self._gfortran, "NINJA": ninja}
        setup = [sys.executable, "-m", "mesonbuild.mesonmain", "setup", "build"]
        # Meson does not order the modules of one target before those of another.
        for words in (setup, [ninja, "-C", "build", "libown.a"], [ninja, "-C", "build"]):
            status, printed = run(words, folder, environment)
            if status:
                raise self._error(printed)
        return (folder / "build" / "solver").read_bytes()

    def _project(self, own: Iterable[str], files: Iterable[str]) -> str:
        def listed(texts: Iterable[str]) -> str:
            escaped = (re.sub(r"[\\']", r"\\\g<0>", text).replace("\n", r"\n") for text in texts)
            return "[" + ", ".join(f"'{text}'" for text in escaped) + "]"

        # Without the scratch folder's name in it, the same sources give the same program.
        flags = [*self._flags, f"-ffile-prefix-map={self._folder}=."]
        return (
            "project('solver', 'c', 'fortran', default_options: ['buildtype=plain', "
            "'warning_level=0'])\n"
            f"own = static_library('own', {listed(own)}, pic: false,\n"
            f"  fortran_args: {listed([*flags, *self._own_flags])})\n"
            f"executable('solver', {listed(files)}, c_args: ['-O2'], link_language: 'fortran',\n"
            f"  fortran_args: {listed(flags)}, link_whole: own,\n"
            f"  link_args: {listed(self._link_flags)})\n"
        )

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
            return BuildError(
                f"The derivative code does not compile: {cause}.\n"
                f"{self._context(file, int(line))}\n"
                "The numbered names stand for yours. Write that statement in plainer Fortran."
            )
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
