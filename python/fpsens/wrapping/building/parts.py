"""The parts of a view that are differentiated and compiled apart, and all the code made of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from ..._commands import side_by_side
from ...compiler.passes.pipeline import for_tapenade
from ...compiler.tree.statements import reached
from ...compiler.tree.view import View
from ...compiler.write.code import code_module, text_of
from ...compiler.write.data import data_aliases
from ...compiler.write.suffixes import ADJOINT, KINDS, ROUTINE, SECOND
from ...compiler.write.threads import with_threads
from ...tapenade.locate import Tapenade
from .derivatives import Head, derive
from .linking import native_source


class Code:
    """``tags`` has the end of a module's name for each role. The step's is empty."""

    def __init__(
        self,
        tapenade: Tapenade,
        view: View,
        heads: Mapping[str, Head],
        tags: Mapping[str, str],
        folder: Path,
    ) -> None:
        roles = {tag: [role for role in tags if tags[role] == tag] for tag in sorted(tags.values())}
        self._views = {tag: _part(view, own) for tag, own in roles.items()}
        with side_by_side(len(roles)) as pool:
            runs = {
                tag: pool.submit(
                    derive,
                    tapenade,
                    for_tapenade(self._views[tag]),
                    [heads[role] for role in own],
                    tag,
                    folder / f"code{tag}",
                )
                for tag, own in roles.items()
            }
            self._made = {tag: run.result() for tag, run in runs.items()}
        #: The text of each kind of derivative.
        self.derivatives = {k: "".join(made[k] for made in self._made.values()) for k in KINDS}
        self.step_adjoint = self._made[""][ADJOINT]

    def files(self, with_values: bool) -> dict[str, str]:
        """The modules to compile. ``with_values`` adds the view itself, as `fps_warm`."""
        files = {}
        for tag, made in self._made.items():
            for kind, code in made.items():
                has_tape = kind == ADJOINT and not tag
                tape = native_source("tape.f90").decode() if has_tape else ""
                aliases = data_aliases(tag, ROUTINE[kind], has_tape)
                files[f"fps_code{tag}{ROUTINE[kind]}.f90"] = tape + aliases + _directed(code, kind)
            if with_values:
                lines = code_module(self._views[tag], f"fps_warm{tag}", "fps_data")
                files[f"fps_warm{tag}.f90"] = with_threads(text_of(text for text, _ in lines))
        return files


def _directed(code: str, kind: str) -> str:
    return code if kind == SECOND else with_threads(code, is_adjoint=kind == ADJOINT)


def _part(view: View, roles: Sequence[str]) -> View:
    heads = {role: view.heads[role] for role in roles}
    return replace(view, heads=heads, routines=reached(heads.values()))
