"""Expressions. Calls and reductions are written out first, as statements of their own."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

from ..read.expressions import COMPARISONS, Node, parse
from ..read.scopes import Formula, Symbol
from ..read.text import Unsupported, hide, reveal
from ..read.types import INTEGER, LOGICAL, Type, literal_type
from . import assignments, intrinsics, names, procedures
from .frame import Frame
from .values import ONE, ZERO, Index, Triplet, Value, integer, scalar, section

_NUMERIC = ("integer", "real", "complex")


def value(frame: Frame, node: Node) -> Value:
    match node.kind:
        case "name":
            return names.variable(frame, node.text)
        case "integer" | "real" | "logical" | "character":
            return _literal(frame, node)
        case "brackets":
            inner = value(frame, node.parts[0])
            return Value(inner.type, inner.element, inner.shape, linear=inner.linear)
        case "operation":
            return operation(frame, node.text, *(value(frame, part) for part in node.parts))
        case "field":
            return _field(frame, value(frame, node.parts[0]), node.text)
        case "apply":
            return _applied(frame, node.parts[0], node.parts[1:])
        case "array":
            return _constructor(frame, node.parts)
        case "complex" if len(node.parts) == 2:
            return intrinsics.call(frame, "dcmplx", [value(frame, p) for p in node.parts], {})
    raise Unsupported("This expression cannot be read. Write it as standard Fortran 95.")


def text(frame: Frame, source: str) -> str:
    """A scalar expression, from its source."""
    return value(frame, parse(source)).text


def _literal(frame: Frame, node: Node) -> Value:
    digits = node.text.partition("_")[0]
    if node.kind == "character":
        shown = reveal(node.text)
        if shown[0] in "boz":
            return integer(int(shown[2:-1], {"b": 2, "o": 8, "z": 16}[shown[0]]))
        letters = re.sub(r"^\d+ *[hH](.*)", r"'\1'", shown).encode("ascii", "replace").decode()
        return scalar(Type("character", len(letters) - 2), hide(letters))
    if node.kind == "logical":
        return scalar(LOGICAL, digits)
    type = frame.data.promoted(literal_type(node, frame.scope))
    if node.kind == "integer":
        return integer(int(digits)) if type == INTEGER else scalar(type, f"{digits}_{type.kind}")
    mantissa, exponent = [*re.split("[edq]", digits), "0"][:2]
    mantissa = f"{'0' * mantissa.startswith('.')}{mantissa}{'.' * ('.' not in mantissa)}0"
    spelled = f"d{exponent}" if type.kind == 8 else f"e{exponent}_{type.kind}"
    return scalar(type, mantissa + spelled)


def elementwise(frame: Frame, type: Type, form: Callable[..., str], *operands: Value) -> Value:
    """``form`` takes one element of each operand."""
    shapes = [operand.shape for operand in operands if operand.shape]
    if not shapes:
        return scalar(type, form(*operands))
    # In a = a / a(1), the scalar is evaluated before any element changes.
    ready = [v if v.shape or v.text.isidentifier() else frame.kept(v) for v in operands]
    shape = min(shapes, key=lambda extents: len(str(extents)))
    return Value(type, lambda at: form(*(operand.at(at) for operand in ready)), shape)


def common_type(*operands: Value) -> Type:
    types = [operand.type for operand in operands]
    if any(type.base not in _NUMERIC for type in types):
        return types[0]
    base = max((type.base for type in types), key=_NUMERIC.index)
    return Type(base, max(t.kind for t in types if t.is_float or base == "integer"))


def operation(frame: Frame, symbol: str, *operands: Value) -> Value:
    built_in = not re.match(r"\.(?!not|and|or|n?eqv)", symbol)
    if not built_in or any(operand.type.record for operand in operands):
        return procedures.defined_operation(frame, symbol, operands)
    if symbol in ("+", "-", "*", "/") and all(v.type == INTEGER and not v.shape for v in operands):
        left, right = [ZERO, *(operand.index for operand in operands)][-2:]
        if symbol == "/":
            return integer(left.over(right))
        return integer(left * right if symbol == "*" else left + right * int(f"{symbol}1"))
    type = LOGICAL if symbol in COMPARISONS else common_type(*operands)
    type = Type("character", 0) if symbol == "//" else type
    if symbol == "**" and operands[0].type.base == "integer" and type.is_float:
        # The derivative holds the logarithm of the base, which Tapenade does not convert.
        operands = intrinsics.converted(operands[0], type), operands[1]
    if len(operands) == 1:
        return elementwise(frame, type, lambda a: f"({symbol} {a.text})", *operands)
    return elementwise(frame, type, lambda a, b: f"({a.text} {symbol} {b.text})", *operands)


def _field(frame: Frame, owner: Value, name: str, subscripts: Sequence[Node] = ()) -> Value:
    def select(one: Value) -> Value:
        part = names.component(frame, one, name)
        return subscripted(frame, part, subscripts) if subscripts else part

    if not owner.shape:
        return select(owner)
    type = select(owner.at([ZERO] * len(owner.shape))).type
    return Value(type, lambda at: select(owner.at(at)).text, owner.shape, is_variable=True)


def _applied(frame: Frame, base: Node, arguments: Sequence[Node]) -> Value:
    if base.kind == "field":
        owner = value(frame, base.parts[0])
        if owner.type.record and base.text not in owner.type.record.fields():
            return procedures.result(procedures.call_bound(frame, owner, base.text, arguments))
        return _field(frame, owner, base.text, arguments)
    if base.kind == "name" and base.text not in frame.aliases:
        meaning = frame.scope.find(base.text)
        if isinstance(meaning, Formula):
            return _formula(frame, base.text, meaning, arguments)
        is_substring = [node.kind for node in arguments] == ["range"]
        if not is_substring and not (isinstance(meaning, Symbol) and meaning.dimensions):
            return procedures.result(procedures.call(frame, base.text, arguments, "function"))
    return subscripted(frame, value(frame, base), arguments)


def subscripted(frame: Frame, base: Value, arguments: Sequence[Node]) -> Value:
    if not base.shape and base.type.base == "character":
        ends = ["" if n.kind == "nothing" else value(frame, n).text for n in arguments[0].parts[:2]]
        return scalar(Type("character", 0), f"{base.text}({':'.join(ends)})", is_variable=True)
    if len(arguments) != len(base.shape):
        raise Unsupported(f"An array of rank {len(base.shape)} has {len(arguments)} subscripts.")
    subscripts: list[Index | Triplet | Value] = []
    for node, low, extent in zip(arguments, base.lowers, base.shape, strict=True):
        if node.kind == "range":
            first, last, step = triplet(frame, node, low, low + extent - 1)
            subscripts.append(Triplet(first - low, step, (last - first + step).over(step)))
        else:
            subscript = value(frame, node)
            subscripts.append(subscript if subscript.shape else subscript.index - low)
    return section(base, subscripts)


def triplet(frame: Frame, node: Node, low: Index = ONE, high: Index = ONE) -> list[Index]:
    pairs = zip(node.parts, (low, high, ONE), strict=True)
    return [absent if n.kind == "nothing" else value(frame, n).index for n, absent in pairs]


def _formula(frame: Frame, name: str, formula: Formula, arguments: Sequence[Node]) -> Value:
    given = [frame.kept(value(frame, node)) for node in arguments]
    type = frame.data.type_of(formula.scope.symbol(name))
    with frame.within(formula.scope, **dict(zip(formula.dummies, given, strict=True))):
        return intrinsics.converted(value(frame, parse(formula.text)), type)


def _constructor(frame: Frame, nodes: Sequence[Node]) -> Value:
    # A trial run finds the type and the length.
    with frame.aside():
        found: list[Value] = []
        length = _fill(frame, nodes, found.append)
    if not found:
        return Value(INTEGER, lambda _: "0", (ZERO,))
    filled = frame.temporary(common_type(*found), (length,))
    if all(node.kind != "loop" for node in nodes) and not any(item.shape for item in found):
        items = tuple(value(frame, node) for node in nodes)
        for offset, item in enumerate(items):
            assignments.assign(frame, filled.at([Index(offset)]), item)
        return replace(filled, items=items)
    count = frame.temporary(INTEGER)
    frame.set(count, "0")

    def store(item: Value) -> None:
        with frame.elements(item.shape) as at:
            assignments.assign(frame, filled.at([count.index]), item.at(at))
            frame.set(count, str(count.index + 1))

    _fill(frame, nodes, store)
    return filled


def _fill(frame: Frame, nodes: Sequence[Node], store: Callable[[Value], None]) -> Index:
    length = ZERO
    for node in nodes:
        if node.kind != "loop":
            store(item := value(frame, node))
            length += item.size
            continue
        first, last, step = triplet(frame, node.parts[0])
        with frame.loop(first, last, step) as at, frame.within(None, **{node.text: integer(at)}):
            inner = _fill(frame, node.parts[1:], store)
        if str(at) in str(inner):
            raise Unsupported("These implied loops have no fixed length. Fill the array in loops.")
        length += inner * (last - first + step).over(step)
    return length
