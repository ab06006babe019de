"""From statements to a compiled solver."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Container, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ...compiler.adapter import adapt
from ...compiler.lower.routines import lower
from ...compiler.passes.pipeline import prepare
from ...compiler.passes.threads import under_threads
from ...compiler.read.promotion import require_same_constants
from ...compiler.read.text import Statement
from ...compiler.read.threaded import on_one_thread
from ...compiler.tree.view import View
from ...compiler.write.data import DataModule
from ...compiler.write.driver import LIST, WARM_UP, Task, main_program, trial_program
from ...compiler.write.primal import Copy
from ...compiler.write.replays import written_variables
from ...compiler.write.suffixes import ADJOINT, KINDS
from ...problem import Array
from ...tapenade.locate import Tapenade
from ..options import Options
from ..process.launch import Launch
from ..process.solver import Compiled, Solver
from ..process.worker import Operation
from . import races
from .derivatives import adapter_heads
from .linking import Compiler, Generated
from .parts import Code


def build(
    files: Sequence[Sequence[Statement]],
    options: Options,
    tapenade: Tapenade,
    launch: Launch,
    trial: Callable[[Compiled], None],
    announce: Callable[[str], None],
) -> Compiled:
    """``trial`` is given the user's code alone, to find its faults before the slow stages."""
    announce("Reading the solver, and trying it")
    adapted = adapt(files, options.promote)
    form = "step" if "step" in adapted.heads else "residual", "precondition" in adapted.heads
    with tempfile.TemporaryDirectory(prefix="fpsens-") as scratch:
        folder = Path(scratch)
        copy = Copy(adapted, options.dialect.include_dirs, options.promote)
        compiler = Compiler(options, copy, folder)
        compiler.check_syntax()
        view = lower(adapted.program, adapted.heads, options.promote, compiler.is_intrinsic)
        threaded = under_threads(view.routines)
        prepare(view)
        if options.promote and not options.promotes_itself:
            require_same_constants(adapted.program, copy.units)
        compiler.allow_for(view.storage)
        blocks = view.storage.blocks.items()
        copy.extend({block.anchor: name for name, block in blocks if block.anchor}, view.units)
        if view.storage.has_threads:
            under = {routine.unit.master or routine.unit for routine in threaded}
            copy.keep_threads(view.storage.directives, under)
        trial(Compiled(compiler.link_quickly(trial_program(tasks_of(view.heads))), *form, ()))
        listed: list[str] = []

        def generate() -> Generated:
            announce("Differentiating")
            code = Code(tapenade, view, adapter_heads(view), dict.fromkeys(view.heads, ""), folder)
            announce("Compiling the derivatives")
            data = DataModule(view, code.derivatives)
            listed.extend(data.variables)
            main = main_program(view, code.derivatives, tasks_of(view.heads))
            main += written_variables(view, code.step_adjoint)
            return Generated(data.text, code.files(view.needs_warm_up), main)

        program = compiler.link(generate)
    compiled = Compiled(program, *form, tuple(listed), _unlisted(view), can_freeze=True)
    if view.storage.has_threads and races.has_races(partial(_tangent, compiled), launch):
        announce(races.NOTICE)
        return build(on_one_thread(files), options, tapenade, launch, trial, announce)
    return compiled


def _tangent(compiled: Compiled, launch: Launch) -> Array:
    solver, random = Solver(compiled, launch), np.random.default_rng(0)
    z, x = solver.z0, solver.x0
    return solver.residual_tangent(z, x, random.random(len(z)), random.random(len(x)))


def tasks_of(roles: Container[str]) -> dict[int, Task]:
    tasks: dict[int, Task] = {
        Operation.SIZES: Task("sizes"),
        Operation.INIT: Task("init"),
        Operation.LIST: Task(LIST),
        Operation.WARM_UP: Task(WARM_UP),
    }
    solver = "step" if "step" in roles else "residual"
    for role, first in ((solver, Operation.SOLVER), ("response", Operation.RESPONSE)):
        tasks |= {first + k: Task(role, kind) for k, kind in enumerate(("", *KINDS))}
    if "precondition" in roles:
        tasks[Operation.PRECONDITION] = Task("precondition")
        tasks[Operation.TRANSPOSE] = Task("precondition", ADJOINT)
    return tasks


def _unlisted(view: View) -> tuple[str, ...]:
    own = (v.symbol for v in view.storage.variables if v.home == "own" and v.symbol)
    return tuple(s.description() for s in own if s.is_saved or s.scope.unit.is_module)
