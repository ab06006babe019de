"""Parse expressions."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache, partial

from .text import NAME, Unsupported, reveal

_TOKEN = re.compile(
    rf"""(?P<logical>\.(?:true|false)\.(?:_\w+)?)
    |(?P<real>(?:\d+\.(?![a-z]+\.)\d*|\.\d+)(?:[edq][-+]?\d+)?(?:_\w+)?|\d+[edq][-+]?\d+(?:_\w+)?)
    |(?P<integer>\d+(?:_\w+)?)
    |(?P<character>[boz]?'0[0-9a-f]*')
    |(?P<name>{NAME})
    |(?P<mark>\.[a-z]+\.|\*\*|\(/(?![/=])|/\)|//|[=/<>]=|::|.)""",
    re.X,
)
_SPELLING = {".eq.": "==", ".ne.": "/=", ".lt.": "<", ".le.": "<=", ".gt.": ">", ".ge.": ">="}
_SPELLING |= {".xor.": ".neqv."}
COMPARISONS = ("==", "/=", "<", "<=", ">", ">=")
_BINDING = {".eqv.": 2, ".neqv.": 2, ".or.": 3, ".and.": 4, **dict.fromkeys(COMPARISONS, 6)}
_BINDING |= {"//": 7, "+": 8, "-": 8, "*": 9, "/": 9, "**": 10}
#: The intrinsic that converts to each type.
_CONVERSIONS = {"real": "real", "doubleprecision": "dble", "integer": "int", "complex": "cmplx"}
_CONVERSIONS |= {"logical": "", "character": ""}
BUILT_IN = {*_BINDING, ".not."}


@dataclass(frozen=True)
class Node:
    """``kind`` is a literal's type, or one of those that `_Parser` names below."""

    kind: str
    text: str = ""
    parts: tuple[Node, ...] = ()

    def walk(self) -> Iterator[Node]:
        waiting = [self]
        while waiting:
            yield (node := waiting.pop())
            waiting += node.parts[::-1]

    @property
    def root(self) -> Node:
        """The name that a(i)%b starts with."""
        return self.parts[0].root if self.kind in ("apply", "field") else self


NOTHING = Node("nothing")


@lru_cache(1 << 15)
def parse(text: str) -> Node:
    """An expression, or anything else that can be an argument: a:b, k=v or *10."""
    parser = _Parser(text)
    node = parser.argument()
    parser.expect("")
    return node


def literal_value(node: Node) -> bool | int | Decimal | str:
    """Of an "integer", "real", "logical" or "character" node, whatever its kind."""
    digits = node.text.partition("_")[0]
    if node.kind == "logical":
        return digits == ".true."
    if node.kind != "character":
        return int(digits) if node.kind == "integer" else Decimal(re.sub("[dq]", "e", digits))
    shown = reveal(node.text)
    if shown[0] in "boz":
        return int(shown[2:-1], {"b": 2, "o": 8, "z": 16}[shown[0]])
    if hollerith := re.fullmatch(r"\d+ *[hH](.*)", shown):
        return hollerith[1]
    return shown[1:-1].replace(shown[0] * 2, shown[0])


def standard_operator(spelling: str) -> str:
    return _SPELLING.get(spelling, spelling)


def _converted(intrinsic: str, kind: tuple[Node, ...], item: Node) -> Node:
    if item.kind == "loop":
        inner = (_converted(intrinsic, kind, part) for part in item.parts[1:])
        return Node("loop", item.text, (item.parts[0], *inner))
    named = (node if node.kind == "keyword" else Node("keyword", "kind", (node,)) for node in kind)
    return Node("apply", "", (Node("name", intrinsic), item, *named)) if intrinsic else item


class _Parser:
    def __init__(self, text: str) -> None:
        found = [(token.lastgroup or "", token[0]) for token in _TOKEN.finditer(text)]
        self._tokens = [(kind, standard_operator(word)) for kind, word in found] + [("", "")] * 2
        self._at = 0

    def _peek(self, ahead: int = 0) -> str:
        return self._tokens[self._at + ahead][1]

    def _take(self, word: str) -> bool:
        found = self._peek() == word
        self._at += found and word != ""
        return found

    def expect(self, word: str) -> None:
        if not self._take(word):
            raise Unsupported("This expression cannot be read. Write it as standard Fortran 95.")

    def argument(self) -> Node:
        if self._peek(1) == "=":
            name, self._at = self._peek(), self._at + 2
            return Node("keyword", name, (self.argument(),))
        if self._take("*") or self._take("&"):
            return Node("star", "" if self._peek() in (",", ")", "") else self._primary().text)
        parts = [self._bound()]
        while self._peek() in (":", "::"):
            parts += [NOTHING] * (len(self._peek()) - 1)
            self._at += 1
            parts.append(self._bound())
        return parts[0] if len(parts) == 1 else Node("range", "", (*parts, NOTHING)[:3])

    def _bound(self) -> Node:
        if self._take("*"):
            return Node("star")
        return NOTHING if self._peek() in (":", "::", ",", ")", "") else self._expression(0)

    def _expression(self, floor: int) -> Node:
        word = self._peek()
        if word in ("+", "-", ".not.") or re.fullmatch(r"\.(?!true|false)[a-z]+\.", word):
            self._at += 1
            binding = {"+": max(floor, 8), "-": max(floor, 8), ".not.": 5}.get(word, 11)
            left = Node("operation", word, (self._expression(binding),))
        else:
            left = self._primary()
        while True:
            word = self._peek()
            binding = _BINDING.get(word, 1 if re.fullmatch(r"\.[a-z]+\.", word) else 0)
            if binding <= floor:
                return left
            self._at += 1
            left = Node("operation", word, (left, self._expression(binding - (word == "**"))))

    def _primary(self) -> Node:
        kind, word = self._tokens[self._at]
        if self._take("("):
            return self._in_brackets()
        if self._take("(/") or self._take("["):
            convert = self._type_of_items()
            return Node("array", "", tuple(map(convert, self._list("/)" if word == "(/" else "]"))))
        if kind in ("mark", ""):
            self.expect("an operand")
        self._at += 1
        node = Node(kind, word)
        while self._peek() in ("(", "%"):
            if self._take("("):
                node = Node("apply", "", (node, *self._list(")")))
            else:
                node, self._at = Node("field", self._peek(1), (node,)), self._at + 2
        return node

    def _type_of_items(self) -> Callable[[Node], Node]:
        """Skip the "real(8) ::" of a constructor. Returns what converts an item to that type."""
        start, name = self._at, self._peek()
        with suppress(Unsupported):
            kind = self._primary().parts[1:] if name in _CONVERSIONS else None
            if kind is not None and self._take("::"):
                return partial(_converted, _CONVERSIONS[name], kind)
        self._at = start
        return lambda item: item

    def _in_brackets(self) -> Node:
        parts = self._list(")")
        for index, part in enumerate(parts):
            if part.kind == "keyword":
                limits = Node("range", "", (*part.parts, *parts[index + 1 :], NOTHING)[:3])
                return Node("loop", part.text, (limits, *parts[:index]))
        return Node("brackets" if len(parts) == 1 else "complex", "", parts)

    def _list(self, end: str) -> tuple[Node, ...]:
        parts: list[Node] = []
        while not self._take(end):
            if parts:
                self.expect(",")
            parts.append(self.argument())
        return tuple(parts)
