"""The Fortran that joins the user's code, its derivatives and the worker."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping

from ...compiler.adapter import LENGTHS, SIGNATURES, Adapted
from ...compiler.lower.data import Block, Variable
from ...compiler.lower.view import View
from ...compiler.read.scopes import Record
from ...compiler.write.primal import open_name
from ..process.worker import Operation
from .derivatives import ADJOINT, ROUTINE, SECOND, TANGENT

_KINDS = (TANGENT, ADJOINT, SECOND)


class Glue:
    def __init__(self, adapted: Adapted, view: View, derivatives: Mapping[str, str]) -> None:
        self._adapted, self._view, self._data = adapted, view, view.data
        self._derivatives = {
            kind: re.sub(r"&\n& *", "", code) for kind, code in derivatives.items()
        }
        words = {kind: set(re.findall(r"\w+", self._derivatives[kind].lower())) for kind in _KINDS}
        #: The lasting variables whose derivatives each kind of code uses, with their suffixes.
        self._shadows = {
            kind: [
                (variable, suffix)
                for variable in self._data.variables.values()
                for suffix in _KINDS
                if variable.name + suffix in words[kind]
            ]
            for kind in _KINDS
        }
        #: What each number that the worker reports for a piece of storage stands for.
        self.variables: list[str] = []

    def data_module(self) -> str:
        """The true fps_data: the user's own storage under the view's names, and its derivatives."""
        lines = ["module fps_data", *self._imports(), "implicit none", *self._declarations()]
        lines.append("contains")
        for kind in _KINDS:
            lines += [f"subroutine fps_clear{kind}", "integer :: " + _counters()]
            for variable, suffix in self._shadows[kind]:
                lines += self._cleared(variable, variable.name, variable.name + suffix, 0)
            lines.append("end subroutine")
        lines += ["subroutine fps_list", "integer :: " + _counters(), *self._listing()]
        lines += ["end subroutine", "end module"]
        # Tapenade's copies of the data module, and its module of sizes, are all this one.
        for name in ["diffsizes", *(f"fps_data{end}" for end in [*ROUTINE.values(), "_d"])]:
            lines += [f"module {name}", *["use fps_data"] * (name != "diffsizes"), "end module"]
        return "\n".join([*lines, ""])

    def _imports(self) -> Iterator[str]:
        for record in self._view.records():
            if record.scope.unit.kind == "module":
                module = open_name(record.scope.unit)
                yield f"use {module}, only: {self._data.name(record)} => {record.name}"
        for variable in self._data.variables.values():
            if variable.home == "module" and (symbol := variable.symbol):
                yield f"use {open_name(symbol.scope.unit)}, only: {variable.name} => {symbol.name}"

    def _declared(self, variable: Variable, suffix: str = "") -> str:
        attribute = f", {variable.deferred}" if variable.deferred else ""
        start = " => null()" if variable.deferred == "pointer" else ""
        return self._data.declaration(variable, suffix, attribute) + start

    def _declarations(self) -> Iterator[str]:
        data = self._data
        for record in self._view.records():
            if record.scope.unit.kind != "module":
                parts = map(self._declared, data.records[record].values())
                yield from [f"type {data.name(record)}", *parts, "end type"]
        yield from (self._declared(v) for v in data.variables.values() if v.home != "module")
        for name, block in data.blocks.items():
            yield from self._common(name, block)
        shadows = dict.fromkeys(pair for pairs in self._shadows.values() for pair in pairs)
        yield from (self._declared(variable, suffix) for variable, suffix in shadows)

    def _common(self, name: str, block: Block) -> Iterator[str]:
        end = 0
        for start, variable in block.members.items():
            if start > end:
                yield f"integer*1 :: {variable.name}_gap({start - end})"
                yield f"common /{name}/ {variable.name}_gap"
            yield f"common /{name}/ {variable.name}"
            end = start + variable.type.bytes * variable.value.size.offset

    def _parts(self, record: Record | None) -> Iterator[Variable]:
        yield from self._data.records[record].values() if record else ()

    def _holds_reals(self, variable: Variable) -> bool:
        return variable.type.is_float or any(
            map(self._holds_reals, self._parts(variable.type.record))
        )

    def _cleared(self, variable: Variable, value: str, shadow: str, depth: int) -> Iterator[str]:
        """Shape a derivative as its variable, and zero it: no call sees an earlier one."""
        if not self._holds_reals(variable):
            return
        if variable.deferred:
            yield from self._mirrored(variable, value, shadow, depth)
        if variable.type.record:
            opening, subscripts, closing = _loops(variable, shadow, depth)
            yield from [f"if ({_present(variable, value)}) then", *opening]
            for part in self._parts(variable.type.record):
                end = f"{subscripts}%{part.name}"
                yield from self._cleared(part, value + end, shadow + end, depth + len(opening))
            yield from [*closing, "end if"]
        else:
            yield f"{shadow} = 0"

    def _mirrored(self, variable: Variable, value: str, shadow: str, depth: int) -> Iterator[str]:
        has, held = _present(variable, value), _present(variable, shadow)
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
        opening, subscripts, closing = _loops(variable, shadow, depth)
        pointers = [p.name for p in self._parts(variable.type.record) if p.deferred == "pointer"]
        for name in pointers:
            yield from [*opening, f"nullify({shadow}{subscripts}%{name})", *closing]
        yield "end if"

    def _listing(self) -> Iterator[str]:
        for symbol, value in self._data.shared.items():
            variable = self._data.variables[value.root]
            if variable.home == "module":
                yield from self._listed(variable, variable.name, symbol.description(), 0)
            else:
                self.variables.append(symbol.description())
                size = value.size.offset * value.type.bytes
                yield f"call fps_storage({len(self.variables) - 1}, loc({value.text}), {size}_8)"

    def _listed(self, variable: Variable, text: str, name: str, depth: int) -> Iterator[str]:
        yield f"if ({_present(variable, text)}) then"
        if variable.type.record:
            opening, subscripts, closing = _loops(variable, text, depth)
            yield from opening
            for part in self._parts(variable.type.record):
                longer = name.replace(",", f"%{part.name.upper()},", 1)
                inner = f"{text}{subscripts}%{part.name}"
                yield from self._listed(part, inner, longer, depth + len(opening))
            yield from closing
        else:
            self.variables.append(name)
            yield f"call fps_storage({len(self.variables) - 1}, loc({text}), sizeof({text}))"
        yield "end if"

    def main(self) -> str:
        """The program, and the routine that the worker calls for each operation."""
        arrays = [name + suffix for name in LENGTHS for suffix in ("", *_KINDS)]
        modules = ["fps_data", *(f"fps_code{end}" for end in ROUTINE.values())]
        lines = ["program fps_main", "call fps_serve", "end program"]
        lines += ["integer function fps_halt(why)", "character(*) :: why", "stop why", "end"]
        lines.append(f"subroutine fps_operate(operation, nz, nx, ny, {', '.join(arrays)})")
        lines.append("use fps_data")
        for kind, module in zip(_KINDS, modules[1:], strict=True):
            lines += [f"use {module}, only: {name}" for name in self._arguments(kind)]
        lines += ["use fps_warm"] * self._view.needs_warm_up
        lines += ["implicit none", "integer :: operation, nz, nx, ny"]
        lines += [f"real*8 :: {name}({LENGTHS[name[0]]})" for name in arrays]
        lines.append("select case (operation)")
        for operation, statements in self._operations().items():
            lines += [f"case ({operation:d})", *statements]
        return "\n".join([*lines, "end select", "end subroutine", ""])

    def _arguments(self, kind: str) -> dict[str, str]:
        """Each head's derivative, with the arguments that Tapenade gave it, in our names."""
        found = {}
        for role, head in self._view.heads.items():
            name = head.name + ROUTINE[kind]
            if header := re.search(rf"SUBROUTINE {name}\((.*)\)", self._derivatives[kind], re.I):
                found[name] = header[1].lower()
                for meaning, dummy in zip(SIGNATURES[role], head.dummies, strict=True):
                    found[name] = re.sub(rf"\b{dummy.name}(?!\d)", meaning, found[name])
        return found

    def _operations(self) -> dict[Operation, list[str]]:
        def plain(role: str, name: str = "") -> str:
            return f"call {name or f'fps_call_{role}'}({', '.join(SIGNATURES[role])})"

        def derivative(role: str, kind: str) -> list[str]:
            name = heads[role].name + ROUTINE[kind]
            return [f"call fps_clear{kind}", f"call {name}({self._arguments(kind)[name]})"]

        heads = self._view.heads
        solver = "step" if "step" in heads else "residual"
        warm = [plain(role, head.name) for role, head in heads.items()]
        operations = {
            Operation.SIZES: [plain("sizes")],
            Operation.INIT: [plain("init")],
            Operation.LIST: ["call fps_list"],
            Operation.WARM_UP: warm if self._view.needs_warm_up else [],
        }
        for role, first in ((solver, Operation.SOLVER), ("response", Operation.RESPONSE)):
            operations[first] = [plain(role)]
            for number, kind in enumerate(_KINDS, 1):
                operations[Operation(first + number)] = derivative(role, kind)
        if "precondition" in heads:
            operations[Operation.PRECONDITION] = [plain("precondition")]
            operations[Operation.TRANSPOSE] = derivative("precondition", ADJOINT)
        return operations


def _counters() -> str:
    return ", ".join(f"k{number}" for number in range(15))


def _present(variable: Variable, text: str) -> str:
    test = {"allocatable": "allocated", "pointer": "associated"}.get(variable.deferred)
    return f"{test}({text})" if test else ".true."


def _loops(variable: Variable, text: str, depth: int) -> tuple[list[str], str, list[str]]:
    """Over the elements of an array: the DO lines, the subscripts and the END DO lines."""
    rank = variable.rank or len(variable.shape)
    opening = [
        f"do k{depth + k} = lbound({text},{k + 1}), ubound({text},{k + 1})" for k in range(rank)
    ]
    subscripts = ", ".join(f"k{depth + k}" for k in range(rank))
    return opening, f"({subscripts})" if rank else "", ["end do"] * rank
