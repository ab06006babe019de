"""Nothing outside a submodule can name its variables, so they move to a module of their own."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

from ..read.declarations import USE
from ..read.scopes import Scope
from ..read.text import Statement
from ..read.units import INTERFACE, Unit, nesting


def open_name(module: Unit) -> str:
    """The module with nothing private. The user's code sees it through one of the old name."""
    ancestor = module.lineage()[-1]
    name = module.name if module is ancestor else f"{ancestor.name[:27]}_{module.name[:27]}"
    return f"{name[:55]}_fpsens"


def opening(scope: Scope, declarations: Iterable[Statement]) -> list[Statement]:
    """The new module, and then the submodule as far as its CONTAINS."""
    unit = scope.unit
    assert unit.parent

    def made(*texts: str) -> list[Statement]:
        return [replace(unit.header, spaced=text, label=0) for text in texts]

    uses, rules, interfaces, data = _sorted(declarations)
    names, hidden = _own_names(scope), _hiding(scope)
    renamed = "".join(f", fps_{len(unit.lineage())}_{name[:50]} => {name}" for name in hidden)
    parents = open_name(unit.lineage()[-1]) + f":{unit.parent.name}" * bool(unit.parent.parent)
    return [
        *made(f"module {open_name(unit)}", f"use {open_name(unit.parent)}{renamed}"),
        *(*uses, *rules, *data),
        *made("end module", f"submodule ({parents}) {unit.name}"),
        *made(*(f"use {open_name(unit)}, only: {name}" for name in names if name not in hidden)),
        *(*uses, *rules, *interfaces),
    ]


def uses_in(scope: Scope) -> Iterator[str]:
    """For a submodule's procedure. Only there does gfortran let a USE hide a parent's name."""
    parent = scope.unit.parent
    host = scope.host if parent and parent.kind == "submodule" else None
    while host and host.host:
        for name in _hiding(host):
            if scope.find(name) is host.find(name):
                yield f"use {open_name(host.unit)}, only: {name}"
        host = host.host


def _own_names(scope: Scope) -> list[str]:
    data = (name for name, symbol in scope.symbols.items() if "external" not in symbol.attributes)
    return [*data, *scope.records]


def _hiding(scope: Scope) -> list[str]:
    """Those of a submodule's names that its parent has too."""
    return [name for name in _own_names(scope) if scope.host and scope.host.find(name)]


def _sorted(declarations: Iterable[Statement]) -> list[list[Statement]]:
    """USE statements, IMPLICIT statements, interface blocks, and the rest."""
    groups: list[list[Statement]] = [[], [], [], []]
    depth, group = 0, 0
    for statement in declarations:
        if not depth:
            text = statement.text
            kinds = [USE.fullmatch(text), text.startswith("implicit"), INTERFACE.fullmatch(text)]
            group = [*map(bool, kinds), True].index(True)
        depth += nesting(statement.text)
        groups[group].append(statement)
    return groups
