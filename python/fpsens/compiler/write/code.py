"""The one printer of the tree."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Container, Iterable, Iterator
from decimal import Decimal

from ..passes.shields import HALT
from ..read.text import hide, reveal
from ..read.types import DOUBLE, DOUBLE_COMPLEX, INTEGER, TEXT, Type
from ..tree.expressions import (
    ONE,
    Constant,
    Expression,
    Function,
    Index,
    Inquiry,
    Operation,
    Reference,
    Shape,
    Substring,
    Sum,
    Variable,
)
from ..tree.statements import (
    Allocate,
    Assign,
    Block,
    Call,
    Do,
    ExternalCall,
    If,
    Origin,
    Routine,
    Statement,
    While,
    walk,
)
from ..tree.view import Storage, View

#: A line, and the user's statement that it comes from.
Traced = tuple[str, Origin | None]
_WIDTH = 90
#: Tapenade's parser ends a line at column 132, and a text cannot be folded.
_LONGEST_TEXT = 80
#: To gfortran TYPE(DOUBLECOMPLEX) is the intrinsic type. Tapenade is given a structure of that
#: name, with the same parts.
_PAIR = "doublecomplex"


def code_module(view: View, name: str, data: str) -> list[Traced]:
    public = ", ".join(head.name for head in view.heads.values())
    opening = [f"module {name}", f"use {data}", "implicit none", "private", f"public :: {public}"]
    lines: list[Traced] = [(text, None) for text in [*opening, "contains"]]
    for routine in view.routines:
        lines += _subroutine(routine, view.storage)
    lines.append((f"end module {name}", None))
    return [(part, origin) for text, origin in lines for part in _folded(text)]


def data_module(view: View, name: str, inputs: Container[str]) -> str:
    """As Tapenade sees it. Nothing is allocatable, since nothing is ever allocated again."""
    storage, used = view.storage, {v for routine in view.routines for v in routine.variables()}
    lines = [f"module {name}", "implicit none", f"type {_PAIR}", "real*8 :: re, im", "end type"]
    for structure in map(storage.structures.__getitem__, storage.records()):
        parts = [declaration(part, storage) for part in structure.components.values()]
        lines += [f"type {structure.name}", *(parts or ["integer :: unused"]), "end type"]
    lines += [
        declaration(variable, storage)
        for variable in storage.variables
        if variable in used or variable.name in inputs
    ]
    return text_of(part for line in [*lines, f"end module {name}"] for part in _folded(line))


def halting(storage: Storage) -> list[str]:
    """The function that stands for every STOP."""
    lines = [f"integer function {HALT}(number)", "call fps_place_is_told", "select case (number)"]
    for said, number in storage.stops.items():
        lines += [f"case ({number})", f"stop {reveal(_constant(Constant(TEXT, said)))}"]
    return [*lines, "end select", "end"]


def text_of(lines: Iterable[str]) -> str:
    return "".join(f"{line}\n" for line in lines)


def unfolded(code: str) -> str:
    """Tapenade's code in lower case, with each statement on one line."""
    return re.sub(r"&\n& *", "", code).lower()


def _folded(text: str) -> list[str]:
    parts = textwrap.wrap(text, _WIDTH, break_long_words=False, break_on_hyphens=False)
    return [reveal(part) for part in " &\n& ".join(parts).split("\n")]


def _subroutine(routine: Routine, storage: Storage) -> Iterator[Traced]:
    listed = ", ".join(dummy.name for dummy in routine.dummies)
    variables = sorted([*routine.dummies, *routine.locals()], key=lambda v: v.is_array)
    opening = [f"{'recursive ' * routine.recursive}subroutine {routine.name}({listed})"]
    opening += [declaration(variable, storage) for variable in variables]
    opening += dict.fromkeys(_procedures(routine, storage))
    yield from ((text, routine.unit.header) for text in opening)
    yield from _block(routine.body)
    yield f"end subroutine {routine.name}", routine.unit.header


def _procedures(routine: Routine, storage: Storage) -> Iterator[str]:
    """Declarations of the intrinsics that Tapenade does not know, and of what has no source."""
    for statement in walk(routine.body):
        if isinstance(statement, ExternalCall):
            yield f"external {statement.name}"
        for node in (node for expression in statement.expressions for node in expression.walk()):
            if isinstance(node, Function) and node.source == "intrinsic":
                yield f"intrinsic {node.name}"
            elif isinstance(node, Function) and node.source == "external":
                yield f"{_type(node.type, storage)}, external :: {node.name}"


def _type(type: Type, storage: Storage, is_dummy: bool = False) -> str:
    if type.record:
        return f"type({storage.structures[type.record].name})"
    if type == DOUBLE_COMPLEX:
        return f"type({_PAIR})"
    if type.base == "character":
        return f"character(len={'*' if is_dummy else type.kind or 256})"
    return type.base if not type.is_float and type.kind == 4 else f"{type.base}*{type.bytes}"


def declaration(variable: Variable, storage: Storage, suffix: str = "", attribute: str = "") -> str:
    bounds = _bounds(variable.lower, variable.shape)
    if variable.deferred and variable.rank:
        bounds = f"({', '.join(':' * variable.rank)})"
    spelled = _type(variable.type, storage, variable.home == "dummy")
    return f"{spelled}{', ' * bool(attribute)}{attribute} :: {variable.name}{suffix}{bounds}"


def _bounds(lower: Shape, shape: Shape) -> str:
    listed = ", ".join(
        _index(n) if low == ONE else f"{_index(low)}:{_index(low + n - 1)}"
        for low, n in zip(lower, shape, strict=True)
    )
    return f"({listed})" if listed else ""


def _block(block: Block) -> Iterator[Traced]:
    for statement in block:
        for line in _statement(statement):
            yield from _block(line) if isinstance(line, list) else [(line, statement.origin)]


def _statement(statement: Statement) -> list[str | Block]:
    match statement:
        case Assign(target=target, value=value):
            return [f"{expression(target)} = {expression(value)}"]
        case Call(routine=Routine(name=name)) | ExternalCall(name=name):
            return [f"call {name}({_listed(statement.arguments)})"]
        case If(condition=condition, body=body, otherwise=otherwise):
            rest: list[str | Block] = ["else", otherwise] if otherwise else []
            return [f"if ({expression(condition)}) then", body, *rest, "end if"]
        case While(condition=condition, body=body):
            return [f"do while ({expression(condition)})", body, "end do"]
        case Do(counter=counter, first=first, last=last, step=step, body=body):
            limits = _listed([first, last] if Index.of(step) == ONE else [first, last, step])
            return [f"do {expression(counter)} = {limits}", body, "end do"]
        case Allocate():
            return [*_allocation(statement)]
    raise AssertionError(f"A pass should have replaced {statement}.")


def _allocation(statement: Allocate) -> Iterator[str]:
    name, test = expression(statement.target), statement.target.variable.presence
    if statement.grows:
        yield f"if ({test}({name})) then"
        yield f"if (size({name}) < {_index(statement.shape[0])}) deallocate({name})"
        yield "end if"
    yield f"if (.not. {test}({name})) allocate({name}{_bounds(statement.lower, statement.shape)})"


def expression(node: Expression) -> str:
    match node:
        case Constant():
            return _constant(node)
        case Reference(variable=variable, subscripts=subscripts, owner=owner):
            listed = f"({', '.join(map(_index, subscripts))})" if subscripts else ""
            return (f"{expression(owner)}%" if owner else "") + variable.name + listed
        case Substring(string=string, first=first, last=last):
            return f"{expression(string)}({expression(first)}:{expression(last) if last else ''})"
        case Inquiry(question=question, subject=subject, dimension=dimension):
            return f"{question}({expression(subject)}{f', {dimension}' if dimension else ''})"
        case Operation(operator=operator, operands=(operand,)):
            return f"{operator} {_operand(operand)}"
        case Operation(operator=operator, operands=(left, right)):
            return f"{_operand(left)} {operator} {_operand(right)}"
        case Sum(index=index):
            return _index(index)
    assert isinstance(node, Function)
    return _function(node)


def _operand(node: Expression) -> str:
    """In brackets, unless nothing could bind more tightly. They also keep the order of sums."""
    text = expression(node)
    return f"({text})" if isinstance(node, Operation | Sum) or text.startswith("-") else text


def _listed(nodes: Iterable[Expression]) -> str:
    return ", ".join(map(expression, nodes))


def _index(index: Index) -> str:
    signed = [(k, f"{abs(k)}*" * (abs(k) != 1) + _operand(term)) for term, k in index.terms]
    signed += [(index.offset, str(abs(index.offset)))] if index.offset or not signed else []
    signed.sort(key=lambda pair: pair[0] < 0)
    return " ".join(f"{'+-'[sign < 0]} {text}" for sign, text in signed).removeprefix("+ ")


def _constant(node: Constant) -> str:
    match value := node.value:
        case bool():
            return ".true." if value else ".false."
        case str():
            # Hidden, so that no line is folded inside it.
            letters = value.encode("ascii", "replace").decode()
            starts = range(0, len(letters) or 1, _LONGEST_TEXT)
            pieces = (letters[at : at + _LONGEST_TEXT].replace("'", "''") for at in starts)
            return " // ".join(hide(f"'{piece}'") for piece in pieces)
        case Decimal():
            mantissa, exponent = f"{value:e}".split("e")
            mantissa += "" if "." in mantissa else ".0"
            if node.type == DOUBLE:
                return f"{mantissa}d{int(exponent)}"
            return f"{mantissa}e{int(exponent)}_{node.type.kind}"
    return str(value) if node.type == INTEGER else f"{value}_{node.type.kind}"


def _function(node: Function) -> str:
    listed, type = _listed(node.arguments), node.type
    if node.source != "known":
        return f"{node.name}({listed})"
    if node.name == "real":
        return f"dble({listed})" if type == DOUBLE else f"real({listed}, {type.kind})"
    if node.name == "cmplx":
        return f"dcmplx({listed})" if type.kind <= 8 else f"cmplx({listed}, kind={type.kind})"
    takes_kind = node.name in ("int", "nint", "floor") and type != INTEGER
    return f"{node.name}({listed}{f', {type.kind}' if takes_kind else ''})"
