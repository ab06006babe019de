"""Executable statements. All control flow becomes DO, block IF and GOTO."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field

from ..read.declarations import is_data
from ..read.expressions import Node, parse
from ..read.reader import INDEPENDENT_LOOP
from ..read.text import NAME, Statement, Unsupported, assignment, bracketed, reveal, split
from ..read.units import Unit
from . import assignments, evaluation, masked, procedures, transfers
from .frame import Frame
from .values import Value

_END = re.compile(r"end(if|do|select|where|forall|associate|block)\w*")


@dataclass
class _Construct:
    kind: str
    name: str
    #: Unwinds what was opened: emits the END lines, and forgets aliases.
    closing: ExitStack = field(default_factory=ExitStack)
    #: The label that ends an old DO loop.
    terminal: int = 0
    #: Where CYCLE and EXIT go, once they are used.
    labels: dict[str, int] = field(default_factory=dict)
    #: A SELECT's selector or a WHERE's mask, and the mask left for ELSEWHERE.
    value: Value | None = None
    rest: Value | None = None
    header: str = ""
    cases: int = 0


def write_body(frame: Frame) -> None:
    _Body(frame).write()


class _Body:
    def __init__(self, frame: Frame) -> None:
        self._frame, self._body = frame, frame.routine.unit.body
        self._open: list[_Construct] = []
        self._labels: dict[tuple[int, int], int] = {}
        self._at, self._name = frame.scope.start, ""
        self._forms: dict[str, Callable[..., object]] = {
            r"if(\(.*)": self._if,
            r"elseif(\(.*)": self._else_if,
            r"elsewhere(\(.*\))?\w*": self._elsewhere,
            r"else\w*": lambda: frame.emit("else"),
            r"do(\d*),?(.*)": self._do,
            r"(cycle|exit)(\w*)": self._leave,
            r"selectcase\((.*)\)": self._select,
            r"case(\(.*\)|default)\w*": self._case,
            r"where(\(.*)": self._where,
            r"forall(\(.*)": self._forall,
            r"associate\((.*)\)": self._associate,
            r"block": self._block,
            r"call(.*)": self._call,
            r"goto(.*)": self._goto,
            r"assign(\d+)to(\w+)": lambda label, name: self._assignment(name, label),
            r"return(.*)": self._return,
            r"(?:error)?stop(.*)": self._stop,
            r"(de)?allocate\((.*)\)": lambda de, items: assignments.allocate(
                frame, items, bool(de)
            ),
            r"continue|format\(.*|pause.*|nullify\(.*": lambda: None,
        }

    def write(self) -> None:
        while self._at < len(self._body):
            statement = self._frame.statement = self._body[self._at]
            self._at += 1
            named = re.fullmatch(rf"({NAME}):(?!:)(.*)", statement.text)
            self._name, text = named.groups() if named else ("", statement.text)
            after_end = (
                text.startswith("end") and not text.startswith("enddo") and _END.fullmatch(text)
            )
            if not after_end:
                self._place(statement.label)
            self._statement(text)
            if after_end:
                self._place(statement.label)
            self._end_old_loops(statement)

    def _statement(self, text: str) -> None:
        if sides := assignment(text):
            return self._assignment(*sides)
        if text == INDEPENDENT_LOOP:
            self._frame.emit("!$AD II-LOOP")
        elif _END.fullmatch(text) and self._open:
            self._close()
        elif not is_data(text) and not transfers.input_output(self._frame, text, self._jump):
            for pattern, form in self._forms.items():
                if found := re.fullmatch(pattern, text):
                    form(*found.groups())
                    return
            raise Unsupported(
                "This statement is in code that the step reaches, and cannot be differentiated. "
                "Write it in plain Fortran 95, or move it to fps_init."
            )

    def _value(self, text: str) -> Value:
        return evaluation.value(self._frame, parse(text))

    def _label(self, label: int) -> int:
        """Loops may share a last statement, where each then gets a label of its own."""
        key = label, sum(construct.terminal == label for construct in self._open)
        if key not in self._labels:
            self._labels[key] = self._frame.label()
        return self._labels[key]

    def _place(self, label: int) -> None:
        if label:
            self._frame.emit(f"{self._label(label)} continue")

    def _jump(self, label: str, condition: str = "") -> None:
        with self._frame.branch(condition) if condition else ExitStack():
            self._frame.emit(f"goto {self._label(int(label))}")

    def _begin(self, kind: str) -> _Construct:
        self._open.append(_Construct(kind, self._name))
        return self._open[-1]

    def _close(self) -> None:
        construct = self._open.pop()
        for way in ("cycle", "exit"):
            if way in construct.labels:
                self._frame.emit(f"{construct.labels[way]} continue")
            construct.closing.close()

    def _end_old_loops(self, statement: Statement) -> None:
        while statement.label and self._open and self._open[-1].terminal == statement.label:
            self._close()
            if self._open and self._open[-1].terminal == statement.label:
                self._place(statement.label)

    def _assignment(self, left: str, right: str) -> None:
        frame = self._frame
        if right.startswith(">"):
            return transfers.point(frame, left, right[1:])
        if headers := [construct.header for construct in self._open if construct.kind == "forall"]:
            return masked.forall(frame, headers, f"{left}={right}")
        value, target = self._value(right), self._value(left)
        derived = target.type.record or value.type.record
        if derived and (unit := procedures.overloaded(frame, "assignment(=)", [target, value])):
            procedures.invoke(frame, unit, [target, value], {})
        else:
            assignments.assign(frame, target, value, self._mask())

    def _if(self, text: str) -> None:
        condition, action = bracketed(text)
        test = self._value(condition)
        if action == "then":
            self._begin("if").closing.enter_context(self._frame.branch(test.text))
        elif re.fullmatch(r"\d+,\d+,\d+", action):
            sign, (below, equal, above) = self._frame.kept(test).text, action.split(",")
            self._jump(below, f"{sign} < 0")
            self._jump(above, f"{sign} > 0")
            self._jump(equal)
        else:
            with self._frame.branch(test.text):
                self._statement(action)

    def _else_if(self, text: str) -> None:
        self._frame.emit("else")
        test = self._value(bracketed(text)[0]).text
        self._open[-1].closing.enter_context(self._frame.branch(test))

    def _do(self, terminal: str, control: str) -> None:
        frame, loop = self._frame, self._begin("do")
        loop.terminal = int(terminal or 0)
        if found := re.fullmatch(r"concurrent\((.*)\)", control):
            loop.closing.enter_context(masked.concurrent(frame, found[1]))
        elif not control or re.fullmatch(r"while\(.*\)", control):
            frame.emit(f"{(top := frame.label())} continue")
            loop.closing.callback(frame.emit, f"goto {top}")
            if control:
                with frame.branch(f".not. {self._value(control[5:]).text}"):
                    self._leave("exit", "")
        else:
            name, _, listed = control.partition("=")
            counter, limits = self._value(name), [self._value(limit) for limit in split(listed)]
            loop.closing.enter_context(transfers.counted_loop(frame, counter, limits))

    def _leave(self, way: str, name: str) -> None:
        target = next(c for c in self._open[::-1] if (c.name == name if name else c.kind == "do"))
        if way not in target.labels:
            target.labels[way] = self._frame.label()
        self._frame.emit(f"goto {target.labels[way]}")

    def _select(self, selector: str) -> None:
        construct = self._begin("select")
        construct.value = self._frame.kept(self._value(selector))
        depth, cases = 0, []
        for statement in self._body[self._at :]:
            text = re.sub(rf"^{NAME}:(?!:)", "", statement.text)
            depth += text.startswith("selectcase(") - text.startswith("endselect")
            if depth < 0:
                break
            if not depth and text.startswith("case(") and not assignment(text):
                cases.append(bracketed(text[4:])[0])
        construct.header = ",".join(cases)

    def _case(self, listed: str) -> None:
        construct = self._open[-1]
        assert construct.value
        cases = construct.header if listed == "default" else listed[1:-1]
        tests = [self._in_case(construct.value, parse(case)) for case in split(cases)]
        test = " .or. ".join(tests) or ".false."
        if construct.cases:
            self._frame.emit("else")
        construct.cases += 1
        if listed == "default" and self._is_last_case():
            return
        condition = f".not. ({test})" if listed == "default" else test
        construct.closing.enter_context(self._frame.branch(condition))

    def _is_last_case(self) -> bool:
        later = (
            s.text for s in self._body[self._at :] if s.text.startswith(("case(", "endselect"))
        )
        return next(later, "").startswith("endselect")

    def _in_case(self, selector: Value, case: Node) -> str:
        same = ".eqv." if selector.type.base == "logical" else "=="
        ends = (
            zip((">=", "<="), case.parts, strict=False) if case.kind == "range" else [(same, case)]
        )
        tests = [
            f"({selector.text} {relation} {evaluation.value(self._frame, node).text})"
            for relation, node in ends
            if node.kind != "nothing"
        ]
        return " .and. ".join(tests)

    def _mask(self) -> Value | None:
        return self._open[-1].value if self._open and self._open[-1].kind == "where" else None

    def _where(self, text: str) -> None:
        condition, action = bracketed(text)
        masks = masked.narrowed(self._frame, self._mask(), condition)
        construct = self._begin("where")
        construct.value, construct.rest = masks
        self._single(action)

    def _elsewhere(self, condition: str | None) -> None:
        construct = self._open[-1]
        if condition:
            construct.value, construct.rest = masked.narrowed(
                self._frame, construct.rest, condition
            )
        else:
            construct.value = construct.rest

    def _forall(self, text: str) -> None:
        self._begin("forall").header, action = bracketed(text)
        self._single(action)

    def _single(self, action: str) -> None:
        if action:
            self._statement(action)
            self._close()

    def _associate(self, listed: str) -> None:
        pairs = [item.partition("=>") for item in split(listed)]
        aliases = {name: transfers.selected(self._frame, text) for name, _, text in pairs}
        self._begin("associate").closing.enter_context(self._frame.within(None, **aliases))

    def _block(self) -> None:
        frame = self._frame
        unit = Unit("block", frame.routine.unit.name, frame.statement, body=self._body[self._at :])
        scope = frame.program.inner_scope(unit, frame.scope)
        self._at += scope.declarations_end
        scope.formulas.clear()
        outer = {name: value for name, value in frame.aliases.items() if name not in scope.symbols}
        self._begin("block").closing.enter_context(frame.within(scope, **outer))

    def _call(self, text: str) -> None:
        node = parse(text)
        base, *nodes = node.parts if node.kind == "apply" else (node,)
        if base.kind == "field":
            owner = evaluation.value(self._frame, base.parts[0])
            procedures.call_bound(self._frame, owner, base.text, nodes)
        elif way := procedures.call(self._frame, base.text, nodes, "subroutine"):
            for number, label in enumerate((n.text for n in nodes if n.kind == "star"), 1):
                self._jump(label, f"{way.text} == {number}")

    def _goto(self, text: str) -> None:
        if text.isdigit():
            self._jump(text)
        elif text.startswith("("):
            labels, choice = bracketed(text)
            chosen = self._frame.kept(self._value(choice.lstrip(","))).text
            for number, label in enumerate(labels.split(","), 1):
                self._jump(label, f"{chosen} == {number}")
        else:
            name = re.split(r"\W", text)[0]
            given = re.findall(rf"assign(\d+)to{name}\b", " ".join(s.text for s in self._body))
            for label in dict.fromkeys(given):
                self._jump(label, f"{self._value(name).text} == {label}")
            self._frame.emit(self._frame.stop("no label is assigned"))

    def _return(self, way: str) -> None:
        if way and self._frame.exit_code:
            self._frame.set(self._frame.exit_code, self._value(way).text)
        self._frame.emit("return")

    def _stop(self, code: str) -> None:
        self._frame.emit(self._frame.stop(f"STOP {reveal(code):.60}"))
