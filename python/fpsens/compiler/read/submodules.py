"""Join submodules to their parents, and their procedures to the interfaces that declare them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from .declarations import USE
from .text import Statement, assignment
from .units import Unit, nesting, procedure_header


def link(units: Sequence[Unit]) -> None:
    """A submodule whose parent has no source is left without one, and is never reached."""
    modules = {unit.name: unit for unit in units if unit.kind == "module"}
    parents = {unit: _parents(unit) for unit in units if unit.kind == "submodule"}
    modules |= {f"{names.partition(':')[0]}:{unit.name}": unit for unit, names in parents.items()}
    for unit, names in parents.items():
        parent = modules.get(names)
        unit.parent = parent if parent and unit not in parent.lineage() else None
    for host in modules.values():
        for child in host.children:
            if child.kind == "procedure":
                _take_interface(child, host)


def _parents(submodule: Unit) -> str:
    """As "module" or "module:submodule"."""
    return submodule.header.text.partition("(")[2].partition(")")[0]


def _take_interface(unit: Unit, host: Unit) -> None:
    """Turn MODULE PROCEDURE into the form that repeats its heading and its declarations."""
    for module in host.lineage():
        for at, statement in enumerate(module.body):
            declared = procedure_header(statement, module)
            if declared and declared.name == unit.name and "module" in declared.prefixes:
                unit.header = replace(unit.header, spaced=statement.spaced)
                unit.kind, unit.dummies = declared.kind, declared.dummies
                unit.prefixes, unit.result = declared.prefixes, declared.result
                unit.result_type = declared.result_type
                unit.body = _merged(_interface_body(module.body[at + 1 :]), unit.body)
                return


def _interface_body(statements: list[Statement]) -> list[Statement]:
    depth = 0
    for at, statement in enumerate(statements):
        depth += nesting(statement.text)
        if not depth and re.match(r"end(sub|fun|$)", statement.text):
            return statements[:at]
    return statements


def _merged(declared: list[Statement], own: list[Statement]) -> list[Statement]:
    """USE and IMPLICIT have to come first."""

    def leading(statements: list[Statement]) -> int:
        texts = [statement.text for statement in statements]
        early = [not assignment(t) and bool(re.match("use|implicit|import", t)) for t in texts]
        return [*early, False].index(False)

    first, second = leading(declared), leading(own)
    uses = [statement for statement in declared[:first] if USE.fullmatch(statement.text)]
    return [*uses, *own[:second], *declared[first:], *own[second:]]
