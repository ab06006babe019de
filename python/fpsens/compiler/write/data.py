"""The true fps_data: the user's own storage under the view's names, and its derivatives."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from itertools import pairwise

from ..tree.expressions import Variable, product
from ..tree.view import View
from .code import declaration, expression, text_of, unfolded
from .parts import COUNTERS, Part, loops, present, visit
from .pointers import overlap_check
from .submodules import open_name
from .suffixes import KINDS, ROUTINE, SECOND

#: A static array with more entries may be mostly unused, and is zeroed where it has been written.
_LARGE = 20_000


def is_large(variable: Variable) -> bool:
    is_plain = variable.type.is_float and not variable.deferred
    return is_plain and (product(variable.shape).constant or 0) > _LARGE


def data_aliases(tag: str, ending: str, has_tape: bool) -> str:
    """Tapenade's copies of the data module in one kind of code, which are all the true one.

    ``has_tape`` adds the names by which an adjoint calls native/tape.f90.
    """
    kinds = {"real8": "real", "integer4": "integer"}
    kinds |= {f"control{bits}b": "branch" for bits in range(1, 8)}
    uses = [
        f"use fps_tape, only: {verb}{theirs} => {verb}_{ours}"
        for theirs, ours in kinds.items()
        for verb in ("push", "pop")
        if has_tape
    ]
    endings = [ending, "_d"] if ending == ROUTINE[SECOND] else [ending]
    modules = (
        [f"module fps_data{tag}{end}", "use fps_data", *uses, "end module"] for end in endings
    )
    return text_of(line for module in modules for line in module)


class DataModule:
    def __init__(self, view: View, derivatives: Mapping[str, str], lists: bool = True) -> None:
        """``lists`` says whether to write fps_list, which the diagnosis of an adapter calls."""
        self._view, self._lists = view, lists
        self._storage = storage = view.storage
        words = {kind: set(re.findall(r"\w+", unfolded(derivatives[kind]))) for kind in KINDS}
        #: The lasting variables whose derivatives each kind of code uses, with their suffixes.
        self._shadows = {
            kind: [
                (variable, suffix)
                for variable in storage.variables
                for suffix in KINDS
                if variable.name + suffix in words[kind]
                or (variable in view.inputs and kind in (suffix, SECOND))
            ]
            for kind in KINDS
        }
        #: What each number that the worker reports for a piece of storage stands for.
        self.variables: list[str] = []
        self.text = self._text()

    def _text(self) -> str:
        lines = ["module fps_data", *self._imports(), "implicit none", *self._declarations()]
        lines.append("contains")
        for kind in KINDS:
            lines += [f"subroutine fps_clear{kind}", COUNTERS]
            for variable, suffix in self._shadows[kind]:
                lines += self._cleared(variable, variable.name, variable.name + suffix, 0)
            lines.append("end subroutine")
        if self._lists:
            lines += ["subroutine fps_list", COUNTERS, *self._listing(), "end subroutine"]
        lines += [*overlap_check(self._view), "end module"]
        # Tapenade asks for this one, though its sizes are put in by name.
        lines += ["module diffsizes", "end module"]
        return "\n".join([*lines, ""])

    def _imports(self) -> Iterator[str]:
        for record, structure in self._storage.structures.items():
            if structure.imported:
                yield f"use {open_name(record.scope.unit)}, only: {structure.name} => {record.name}"
        for variable in self._storage.variables:
            if variable.home == "module" and (symbol := variable.symbol):
                yield f"use {open_name(symbol.scope.unit)}, only: {variable.name} => {symbol.name}"

    def _declared(self, variable: Variable, suffix: str = "") -> str:
        start = " => null()" if variable.deferred == "pointer" else ""
        return declaration(variable, self._storage, suffix, variable.deferred) + start

    def _declarations(self) -> Iterator[str]:
        storage = self._storage
        for record in storage.records():
            if not (structure := storage.structures[record]).imported:
                parts = map(self._declared, structure.components.values())
                yield from [f"type {structure.name}", *parts, "end type"]
        yield from (self._declared(v) for v in storage.variables if v.home != "module")
        for name, members in storage.layers().items():
            yield from _common(name, members)
        shadows = dict.fromkeys(pair for pairs in self._shadows.values() for pair in pairs)
        for variable, suffix in shadows:
            yield self._declared(variable, suffix)
            yield from [f"integer*8 :: {variable.name}{suffix}_used = 0"] * is_large(variable)
        if storage.has_threads:
            # Every routine writes it.
            endings = ["", *(suffix for variable, suffix in shadows if variable is storage.witness)]
            yield from (f"!$omp threadprivate({storage.witness.name}{end})" for end in endings)

    def _parts(self, variable: Variable) -> list[Variable]:
        return self._storage.components(variable.type)

    def _holds_reals(self, variable: Variable) -> bool:
        return variable.type.is_float or any(map(self._holds_reals, self._parts(variable)))

    def _cleared(self, variable: Variable, value: str, shadow: str, depth: int) -> Iterator[str]:
        """Shape a derivative as its variable, and zero it: no call sees an earlier one."""
        if not self._holds_reals(variable):
            return
        if variable.deferred:
            yield from self._mirrored(variable, value, shadow, depth)
        if variable.type.record:
            opening, subscripts, closing = loops(variable, shadow, depth)
            yield from [f"if ({present(variable, value)}) then", *opening]
            for part in self._parts(variable):
                end = f"{subscripts}%{part.name}"
                yield from self._cleared(part, value + end, shadow + end, depth + len(opening))
            yield from [*closing, "end if"]
        elif shadow.isidentifier() and is_large(variable):
            yield f"call fps_zero({shadow}_used, {shadow}, sizeof({shadow}))"
        else:
            yield f"{shadow} = 0"

    def _mirrored(self, variable: Variable, value: str, shadow: str, depth: int) -> Iterator[str]:
        has, held = present(variable, value), present(variable, shadow)
        ranks = range(1, variable.rank + 1)
        if variable.rank:
            yield f"if ({has} .and. {held}) then"
            yield f"if (any(shape({shadow}) /= shape({value}))) deallocate({shadow})"
            yield "end if"
        bounds = ", ".join(f"lbound({value},{k}):ubound({value},{k})" for k in ranks)
        # Tapenade may zero the derivative of an array that this design never allocates.
        empty = ", ".join("0" for _ in ranks)
        yield from [f"if (.not. {held}) then", f"if ({has}) then"]
        yield from [f"allocate({shadow}({bounds}))".replace("())", ")"), "else"]
        yield from [f"allocate({shadow}({empty}))".replace("())", ")"), "end if"]
        opening, subscripts, closing = loops(variable, shadow, depth)
        pointers = [p.name for p in self._parts(variable) if p.deferred == "pointer"]
        for name in pointers:
            yield from [*opening, f"nullify({shadow}{subscripts}%{name})", *closing]
        yield "end if"

    def _listing(self) -> Iterator[str]:
        for symbol, shared in self._storage.shared.items():
            if (variable := shared.start.root).home == "module":
                whole = Part((variable,), variable.name, symbol.description())
                yield from visit(self._storage, whole, self._listed)
            else:
                self.variables.append(symbol.description())
                start, size = expression(shared.start), shared.count * variable.type.bytes
                yield f"call fps_storage({len(self.variables) - 1}, loc({start}), {size}_8)"

    def _listed(self, part: Part) -> Iterator[str]:
        self.variables.append(part.description)
        yield f"call fps_storage({len(self.variables) - 1}, loc({part.text}), sizeof({part.text}))"


def _common(name: str, members: list[tuple[range, Variable]]) -> Iterator[str]:
    if all(one.stop <= other.start for (one, _), (other, _) in pairwise(members)):
        end = 0
        for span, variable in members:
            if span.start > end:
                yield f"integer*1 :: {variable.name}_gap({span.start - end})"
                yield f"common /{name}/ {variable.name}_gap"
            yield f"common /{name}/ {variable.name}"
            end = span.stop
        return
    # The types that share the block are laid over its bytes.
    whole, size = f"{members[0][1].name}_block", max(span.stop for span, _ in members)
    yield from [f"integer*1 :: {whole}({size}_8)", f"common /{name}/ {whole}"]
    yield from (f"equivalence ({v.name}, {whole}({span.start + 1}_8))" for span, v in members)
