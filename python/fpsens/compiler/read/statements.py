"""Parse the executable part of a unit."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import suppress

from . import syntax
from .declarations import is_data
from .expressions import Node, parse
from .scopes import Scope
from .syntax import Action, Body, Branch
from .text import NAME, Statement, Unsupported, assignment, bracketed, reveal, split
from .units import ENTRY, Unit

#: Reads the declarations of a BLOCK inside a scope.
InnerScope = Callable[[Unit, Scope], Scope]

_TRANSFER = re.compile(
    r"read|print|(write|open|close|flush|inquire)(?=\()|rewind|backspace|endfile"
)
_IDLE = re.compile(r"continue|format\(.*|pause.*|nullify\(.*")
_UNKNOWN = (
    "This statement is in code that the step reaches, and cannot be differentiated. "
    "Write it in plain Fortran 95, or move it to fps_init."
)


def parse_body(scope: Scope, inner_scope: InnerScope) -> Body:
    return _Parser(scope, inner_scope).body()


def _parsed(listed: str) -> tuple[Node, ...]:
    return tuple(map(parse, split(listed)))


def _labels(listed: str) -> tuple[int, ...]:
    return tuple(map(int, listed.split(",")))


def _header(text: str) -> tuple[Node, ...]:
    """Of a FORALL or a DO CONCURRENT."""
    return _parsed(re.sub(r"^integer(\(.*?\))?::", "", text))


def _readable(items: list[str]) -> Iterator[Node]:
    for item in filter(None, items):
        with suppress(Unsupported):
            yield parse(item)


class _Parser:
    def __init__(self, scope: Scope, inner_scope: InnerScope) -> None:
        self._scope, self._inner_scope = scope, inner_scope
        self._statements, self._at = scope.unit.body, scope.start
        #: Each takes the statement and the groups of its pattern.
        self._forms: dict[str, Callable[..., Action]] = {
            r"if(\(.*)": self._if,
            r"do(\d*),?(.*)": self._do,
            r"(cycle|exit)(\w*)": syntax.Leave,
            r"selectcase\((.*)\)": self._select,
            r"where(\(.*)": self._where,
            r"forall(\(.*)": self._forall,
            r"associate\((.*)\)": self._associate,
            r"block": self._block,
            r"call(.*)": _call,
            ENTRY.pattern: syntax.Entry,
            r"goto(\d+)": lambda s, label: syntax.Goto(s, int(label)),
            r"goto\(([\d,]+)\),?(.*)": lambda s, labels, choice: syntax.ComputedGoto(
                s, _labels(labels), parse(choice)
            ),
            rf"goto({NAME}).*": lambda s, name: syntax.AssignedGoto(s, parse(name)),
            r"assign(\d+)to(\w+)": lambda s, label, name: syntax.AssignLabel(
                s, int(label), parse(name)
            ),
            r"return(.*)": lambda s, way: syntax.Return(s, parse(way) if way else None),
            r"(?:error)?stop(.*)": lambda s, code: syntax.Stop(s, reveal(code)),
            r"(de)?allocate\((.*)\)": lambda s, de, items: syntax.Allocation(
                s, _parsed(split(items, "::")[-1]), bool(de)
            ),
        }

    def body(self, until: str = "", terminal: int = 0) -> Body:
        """Up to a statement that matches ``until``, or through the one labelled ``terminal``."""
        body: Body = []
        while self._at < len(self._statements):
            statement = self._statements[self._at]
            if until and re.fullmatch(until, statement.text) and not assignment(statement.text):
                break
            self._at += 1
            if statement.label:
                body.append(syntax.Label(statement, statement.label))
            body += self._labelled(statement)
            last = self._statements[self._at - 1]
            # The label of an END IF lies after it. Loops that share their last statement each
            # get the label, and a jump goes to the nearest.
            inside = body and isinstance(body[-1], syntax.Loop) and last.label != terminal
            if last is not statement and last.label and not inside:
                body.append(syntax.Label(last, last.label))
            if terminal and last.label == terminal:
                break
        return body

    def _closed(self, word: str) -> Body:
        """Through the END of a construct."""
        body = self.body(rf"end{word}\w*")
        self._at = min(self._at + 1, len(self._statements))
        return body

    def _labelled(self, statement: Statement) -> Body:
        named = re.fullmatch(rf"({NAME}):(?!:)(.*)", statement.text)
        name, text = named.groups() if named else ("", statement.text)
        try:
            actions = self._actions(statement, text)
        except Unsupported as error:
            return [syntax.Unreadable(statement, str(error))]
        for action in actions:
            if isinstance(action, syntax.Construct):
                action.name = name
        return actions

    def _actions(self, statement: Statement, text: str) -> Body:
        """One, or none for a statement that does nothing."""
        if sides := assignment(text):
            if sides[1].startswith(">"):
                return [syntax.PointerAssignment(statement, parse(sides[0]), parse(sides[1][1:]))]
            return [syntax.Assignment(statement, parse(sides[0]), parse(sides[1]))]
        if is_data(text) or _IDLE.fullmatch(text):
            return []
        if keyword := _TRANSFER.match(text):
            return [_transfer(statement, keyword[0], text[keyword.end() :])]
        for pattern, form in self._forms.items():
            if found := re.fullmatch(pattern, text):
                return [form(statement, *found.groups())]
        raise Unsupported(_UNKNOWN)

    def _branches(self, first: Statement, tests: str, opening: str, word: str) -> Body:
        """Through the END. The group of ``opening`` starts with the tests in their brackets."""
        branches: Body = []
        statement, end = first, rf"end{word}\w*"
        while True:
            body = self.body(f"{opening}|{end}")
            try:
                branches.append(Branch(statement, body, _parsed(tests)))
            except Unsupported as error:
                branches.append(Branch(statement, [syntax.Unreadable(statement, str(error))], ()))
            if self._at == len(self._statements):
                return branches
            statement, self._at = self._statements[self._at], self._at + 1
            if not (found := re.fullmatch(opening, statement.text)):
                return branches
            tests = bracketed(found[1])[0] if found[1] else ""

    def _if(self, statement: Statement, text: str) -> Action:
        condition, action = bracketed(text)
        if action == "then":
            opening = r"else(?:if(\(.*)|\w*)"
            return syntax.If(statement, self._branches(statement, condition, opening, "if"))
        if re.fullmatch(r"\d+,\d+,\d+", action):
            return syntax.ArithmeticIf(statement, _labels(action), parse(condition))
        only = Branch(statement, self._actions(statement, action), (parse(condition),))
        return syntax.If(statement, [only])

    def _select(self, statement: Statement, selector: str) -> Action:
        branches = self._branches(statement, "", r"case(?:(\(.*)|default\w*)", "select")
        return syntax.Select(statement, branches[1:], parse(selector))

    def _where(self, statement: Statement, text: str) -> Action:
        mask, action = bracketed(text)
        if action:
            only = Branch(statement, self._actions(statement, action), (parse(mask),))
            return syntax.Where(statement, [only])
        opening = r"elsewhere(\(.*\))?\w*"
        return syntax.Where(statement, self._branches(statement, mask, opening, "where"))

    def _forall(self, statement: Statement, text: str) -> Action:
        header, action = bracketed(text)
        body = self._actions(statement, action) if action else self._closed("forall")
        return syntax.Forall(statement, body, _header(header))

    def _do(self, statement: Statement, terminal: str, control: str) -> Action:
        body = self.body(r"enddo\w*", int(terminal or 0))
        ended = terminal and self._statements[self._at - 1].label == int(terminal)
        if not ended and self._at < len(self._statements):
            end, self._at = self._statements[self._at], self._at + 1
            body += [syntax.Label(end, end.label)] if end.label else []
        if found := re.fullmatch(r"concurrent\((.*)\)", control):
            return syntax.Concurrent(statement, body, _header(found[1]))
        if not control or re.fullmatch(r"while\(.*\)", control):
            return syntax.While(statement, body, parse(control[5:]) if control else None)
        counter, _, limits = control.partition("=")
        return syntax.Do(statement, body, parse(counter), _parsed(limits))

    def _associate(self, statement: Statement, listed: str) -> Action:
        body, pairs = self._closed("associate"), [item.partition("=>") for item in split(listed)]
        names, selectors = (name for name, _, _ in pairs), (parse(text) for _, _, text in pairs)
        return syntax.Associate(statement, body, tuple(names), tuple(selectors))

    def _block(self, statement: Statement) -> Action:
        outer = self._scope
        unit = Unit("block", outer.unit.name, statement, body=self._statements[self._at :])
        self._scope = scope = self._inner_scope(unit, outer)
        self._at += scope.declarations_end
        scope.formulas.clear()
        body, self._scope = self._closed("block"), outer
        return syntax.Block(statement, body, scope)


def _call(statement: Statement, text: str) -> Action:
    node = parse(text)
    return syntax.Call(statement, node if node.kind == "apply" else Node("apply", "", (node,)))


def _transfer(statement: Statement, keyword: str, rest: str) -> Action:
    control, listed = bracketed(rest) if rest.startswith("(") else ("", rest.partition(",")[2])
    specifiers = tuple(node for node in _readable(split(control)) if node.kind == "keyword")
    items = split(listed)
    nodes = map(parse, filter(None, items)) if keyword == "read" else _readable(items)
    return syntax.Transfer(statement, keyword, specifiers, tuple(nodes))
