"""What the user says about a build, checked and sorted."""

from __future__ import annotations

import os
import re
import shlex
import shutil
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..compiler.read.reader import Dialect
from ..errors import BuildError, InputError
from .process.launch import Inputs
from .ranks.launcher import Ranks, compiler_of
from .sources.choice import chosen_sources, dialect_of
from .sources.flags import COMPILING, PROMOTING, REFUSED
from .sources.source import Source

#: A device such as /dev/zero never ends.
_LARGEST_STDIN = 2**30
#: Dealt with when the sources are read, or at odds with the declarations that are added.
_CONSUMED = re.compile(
    r"-[DUI].*|-(no)?cpp|-f(fixed|free)-(form|line-length-.*)|-fd-lines-.*|-std=.*|-W(?!l,).*"
    r"|-pedantic.*|-c|-J.*|-fPI[CE]|-fno-automatic"
)


@dataclass(frozen=True)
class Options:
    sources: tuple[Path, ...]
    dialect: Dialect
    compile_flags: tuple[str, ...]
    link_flags: tuple[str, ...]
    library_files: tuple[Path, ...]
    promote: bool
    ranks: Ranks | None = None

    @property
    def promotes_itself(self) -> bool:
        """Whether the user's own build has no single precision either."""
        return bool({"-fdefault-real-8", "-freal-4-real-8"} & set(self.dialect.flags))


def checked_options(
    sources: Any,
    include_dirs: Any,
    flags: Any,
    libraries: Any,
    promote: bool,
    ranks: Ranks | None = None,
) -> Options:
    paths = _source_paths(sources)
    words = _flag_words(flags)
    folders = [Path(text).absolute() for text in _texts(include_dirs, "include_dirs")]
    folders += [Path(word[2:]).absolute() for word in words if word.startswith("-I")]
    if missing := [folder for folder in folders if not folder.is_dir()]:
        raise InputError(f"The include folder {missing[0]} does not exist.")
    compiler = compiler_of(ranks) if ranks else _compiler()
    given = Dialect(compiler, tuple(folders), tuple(words), has_mpi=bool(ranks))
    sources = chosen_sources(paths, given)
    own = tuple((s.path, dialect_of(s, given)) for s in sources if s.flags or s.include_dirs)
    every = [*(flag for source in sources for flag in source.flags), *words]
    words = [*_shared_flags(sources), *words]
    linking = [word for word in words if word.startswith(("-l", "-L", "-Wl,"))]
    link_flags, files = _libraries([*_texts(libraries, "libraries"), *linking])
    kept = [w for w in words if w not in (*linking, *PROMOTING) and not _CONSUMED.fullmatch(w)]
    return Options(
        tuple(source.path for source in sources),
        replace(
            given,
            include_dirs=tuple(folders + _library_modules(sources)),
            flags=tuple(words),
            exceptions=own,
        ),
        tuple(kept),
        tuple(link_flags + [word for word in kept if word == "-fopenmp"]),
        tuple(files),
        bool(promote) or any(word in PROMOTING for word in every),
        ranks,
    )


def _shared_flags(sources: list[Source]) -> list[str]:
    """Those of the files' flags that hold for the whole program, which is compiled as one."""
    built = [source.flags for source in sources if source.is_built]
    flags = list(dict.fromkeys(flag for own in built for flag in own))
    settings: dict[str, str] = {}
    for flag in filter(COMPILING.fullmatch, flags):
        if (other := settings.setdefault(flag.partition("=")[0], flag)) != flag:
            raise InputError(
                f"Some files are compiled with {other} and some with {flag}, but fpsens compiles "
                "all alike. Configure the build with one of the two."
            )
    precision = [flag for flag in flags if flag in PROMOTING and all(flag in own for own in built)]
    return [*settings.values(), *precision]


def _library_modules(sources: list[Source]) -> list[Path]:
    """The include folders with compiled modules, but for those into which the build writes."""
    folders = dict.fromkeys(folder for source in sources for folder in source.include_dirs)
    written = {source.modules_in for source in sources}
    return [folder for folder in folders if folder not in written and any(folder.glob("*.mod"))]


def checked_inputs(stdin: Any, arguments: Any) -> Inputs:
    """Standard input is read now, so that every later process is given the same."""
    words = _words(arguments, "arguments", empty=True)
    if stdin is None:
        return Inputs(arguments=tuple(words))
    if not isinstance(stdin, str | os.PathLike) or "\0" in os.fsdecode(stdin):
        raise InputError(f"stdin must be the path of a file, not {stdin!r:.60}.")
    try:
        with open(stdin, "rb") as file:
            content = file.read(_LARGEST_STDIN + 1)
    except OSError as error:
        raise InputError(
            f"Cannot read {os.fsdecode(stdin)!r:.200} for standard input: {error.strerror}. "
            "`stdin` is the path of a file that holds the input."
        ) from None
    if len(content) > _LARGEST_STDIN:
        raise InputError(f"{stdin} is too long for standard input: the most is 1 GiB.")
    return Inputs(content, tuple(words))


def _words(given: Any, option: str, empty: bool = False) -> list[str]:
    """A string is split as a shell would split it."""
    try:
        items = shlex.split(given) if isinstance(given, str) else given
    except ValueError as error:
        raise InputError(f"Cannot read the {option} {given!r:.60}: {error}.") from None
    return _texts(items, option, empty)


def _texts(given: Any, option: str, empty: bool = False) -> list[str]:
    try:
        items = [given] if isinstance(given, str | os.PathLike) else list(given or ())
        texts = [os.fsdecode(item) for item in items]
    except TypeError:
        texts = ["\0"]
    if not all((text or empty) and "\0" not in text for text in texts):
        raise InputError(f"{option} must be a list of strings or paths, not {given!r:.60}.")
    return texts


def _source_paths(sources: Any) -> tuple[Path, ...]:
    paths = [Path(text) for text in _texts(sources, "sources")]
    if not paths:
        raise InputError("Name the solver's Fortran files and the adapter's.")
    for path in paths:
        if not (os.path.isfile(path) or os.path.isdir(path)):
            raise InputError(f"There is no source file {path}. Check the name.")
    return tuple({path.resolve(): path for path in paths}.values())


def _flag_words(flags: Any) -> list[str]:
    words: list[str] = []
    for word in _words(flags, "flags"):
        if words and words[-1] in ("-I", "-D", "-U", "-L", "-l", "-J"):
            words[-1] += word
        elif REFUSED.fullmatch(word):
            raise InputError(f"The flag {word} changes sizes or names that fpsens relies on.")
        elif word.startswith("-"):
            words.append(word)
        else:
            raise InputError(f"{word!r} is no compiler flag. Files go in `sources` or `libraries`.")
    return words


def _libraries(given: list[str]) -> tuple[list[str], list[Path]]:
    flags, files = [], []
    folders = [Path(text[2:]).absolute() for text in given if text.startswith("-L")]
    for text in given:
        if text.startswith("-L"):
            folder = Path(text[2:]).absolute()
            flags += [f"-L{folder}", f"-Wl,-rpath,{folder}"]
        elif text.startswith("-Wl,"):
            flags.append(text)
        elif re.search(r"/|\.(a|o|so[.\d]*)$", text):
            if not (path := Path(text).absolute()).is_file():
                raise InputError(f"There is no library file {text}. Check the name.")
            flags += [str(path), f"-Wl,-rpath,{path.parent}"]
            files.append(path)
        else:
            name = text.removeprefix("-l")
            flags.append(f"-l{name}")
            files += [path for folder in folders for path in sorted(folder.glob(f"lib{name}.a"))]
    return flags, files


def _compiler() -> str:
    chosen = os.environ.get("FC", "")
    if found := ("gfortran" in chosen and shutil.which(chosen)) or shutil.which("gfortran"):
        return found
    raise BuildError(
        "Wrapping needs gfortran, which is not on the PATH. Install it, on Debian or Ubuntu "
        "with: sudo apt-get install gfortran"
    )
