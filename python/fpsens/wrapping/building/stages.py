"""From statements to a compiled solver."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from ...compiler.adapter import adapt
from ...compiler.lower.commons import require_same_overlap
from ...compiler.lower.names import is_saved
from ...compiler.lower.view import View, build_view
from ...compiler.read.text import Statement
from ...compiler.write.primal import Copy
from ...tapenade.locate import Tapenade
from ..options import Options
from ..process.solver import Compiled
from .derivatives import ROUTINE, derive, require_no_stacked_quad
from .glue import Glue
from .meson import Compiler
from .trial import trial_program


def build(
    files: Sequence[Sequence[Statement]],
    options: Options,
    tapenade: Tapenade,
    trial: Callable[[Compiled], None],
) -> Compiled:
    """``trial`` is given the user's code alone, to find its faults before the slow stages."""
    adapted = adapt(files, options.promote)
    form = "step" if "step" in adapted.heads else "residual", "precondition" in adapted.heads
    with tempfile.TemporaryDirectory(prefix="fpsens-") as scratch:
        folder = Path(scratch)
        copy = Copy(adapted, options.dialect.include_dirs, options.promote)
        compiler = Compiler(options, copy, folder)
        compiler.check_syntax()
        view = build_view(adapted, options.promote, compiler.is_intrinsic)
        if options.promote:
            require_same_overlap([adapted.program.scope(unit) for unit in copy.units])
        anchors = {block.anchor: name for name, block in view.data.blocks.items() if block.anchor}
        copy.extend(anchors, view.units)
        trial(Compiled(compiler.link_quickly(trial_program(adapted.callers)), *form, ()))
        derivatives = derive(tapenade, view, folder)
        require_no_stacked_quad(view, derivatives)
        glue = Glue(adapted, view, derivatives)
        generated = {f"fps_code{ROUTINE[kind]}.f90": code for kind, code in derivatives.items()}
        generated |= {"fps_data.f90": glue.data_module(), "fps_main.f90": glue.main()}
        if view.needs_warm_up:
            lines = view.code_module("fps_warm", warm_up=True)
            generated["fps_warm.f90"] = "".join(f"{text}\n" for text, _ in lines)
        program = compiler.link(generated)
    return Compiled(program, *form, tuple(glue.variables), _unlisted(view))


def _unlisted(view: View) -> tuple[str, ...]:
    own = (v.symbol for v in view.data.variables.values() if v.home == "own" and v.symbol)
    return tuple(s.description() for s in own if is_saved(s) or s.scope.unit.kind == "module")
