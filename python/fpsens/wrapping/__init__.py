"""Build users' Fortran into a problem, cache it and run it. Private, but for `wrap` and `load`."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping

from ..problem import Problem

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


def wrap(
    sources: Paths,
    *,
    design: str | Iterable[str] | None = None,
    responses: str | Iterable[str] | Mapping[str, str] | None = None,
    loop: str | None = None,
    stdin: str | os.PathLike[str] | None = None,
    arguments: Paths = (),
    include_dirs: Paths = (),
    flags: str | Iterable[str] = (),
    libraries: Paths = (),
    design_names: Iterable[str] | None = None,
    response_names: Iterable[str] | None = None,
    folder: str | os.PathLike[str] | None = None,
    promote: bool = True,
    check: bool = True,
    output: bool = False,
    progress: bool | None = None,
    ranks: int | None = None,
    launcher: Paths | None = None,
) -> Problem:
    """A verified problem from a Fortran program, or a solver with an adapter. Files are only read.

    Args:
        sources: files in any order, folders, or a compile_commands.json.
        design: real variables that get a value before the loop. Leave it out with an adapter.
        responses: variables or expressions, as they stand at the end; a dict gives them names.
        loop: FILE:LINE of the iteration, where that is not clear.
        stdin: a file for the solver's standard input. It is read once, now.
        arguments: its command line, as a list or as one string that is split like a shell's.
        include_dirs: where to look for include files, after the folder of the including file.
        flags: for gfortran, such as ``-DNAME`` or ``-ffixed-line-length-132``.
        libraries: names or files to link. Derivatives pass only through BLAS and LAPACK.
        design_names, response_names: by default the program's own, or x(1), ... and y(1), ...
        folder: where to save the built solver, for `load`.
        promote: compute single precision in double.
        check: raise `BuildError` unless `fpsens.check` passes. Turn it off only to find a fault.
        output: pass what the solver prints on to standard error.
        progress: name each stage of a build there; by default if it is a terminal.
        ranks: for an MPI program, how many it runs on.
        launcher: the command that starts them, without their number; by default ``mpiexec``.
    """
    # Imported here and in `load`, so that `import fpsens` stays quick.
    from .._progress import stages
    from . import assembly
    from .options import checked_inputs, checked_options
    from .process.launch import Launch
    from .ranks.launcher import checked_ranks
    from .wanted import checked_wanted

    on_ranks = checked_ranks(ranks, launcher)
    options = checked_options(sources, include_dirs, flags, libraries, promote, on_ranks)
    launch = Launch.here(
        checked_inputs(stdin, arguments), output, group=assembly.group_of(on_ranks)
    )
    wanted, names = checked_wanted(design, responses, loop), (design_names, response_names)
    return assembly.wrap(
        assembly.Order(options, launch, wanted, *names, folder, check, stages(progress))
    )


def load(
    folder: str | os.PathLike[str],
    *,
    output: bool = False,
    ranks: int | None = None,
    launcher: Paths | None = None,
) -> Problem:
    """The problem in a built folder. It needs neither Java nor a compiler.

    The folder holds a program, which this runs: load only folders that you trust. An MPI program
    takes other ``ranks`` and another ``launcher`` than it was wrapped with.
    """
    from . import assembly

    return assembly.load(folder, output, ranks, launcher)
