"""One random program: an outer routine P<seed>(v, p, y), and an inner one that it may call."""

import random
import re
from dataclasses import dataclass

from .grammar import Grammar
from .layout import fixed_form, free_form

#: Each variable's declaration, how it gets its first value, and what it adds to the result.
_OLD = {
    "r": ("", "r = {first}", "r"),
    "s": ("", "s = {first}", "s"),
    "t": ("", "t = {first}", "t"),
    "n": ("", "n = 2.5 + 1.4*sin(9*v(1))", "n/7."),
    "a": ("dimension a(3)", "do i = 1, 3 | a(i) = {firsts} | end do", "a(1)*a(2) + a(3)"),
    "b": (
        "dimension b(0:5)",
        "do i = 1, 6 | b(i-1) = {firsts} | end do",
        "b(0)*b(3) + b(1)*b(4) - b(2)*b(5)",
    ),
    "g": (
        "dimension g(3,2)",
        "do i = 1, 3 | g(i,1) = {firsts} | g(i,2) = {firsts} | end do",
        "g(1,1)*g(2,2) + g(2,1)*g(3,2) - g(3,1)*g(1,2)",
    ),
    "q": (
        "dimension q(2,2), flat(4) | equivalence (q, flat), (corner, flat(2))",
        "corner = {first}",
        "",
    ),
    "cz": ("complex*16 cz", "cz = dcmplx({first}, {first})", "dble(cz)*dimag(cz)"),
    "cy": (
        "complex*16 cy(3)",
        "do i = 1, 3 | cy(i) = dcmplx({firsts}, {firsts}) | end do",
        "dble(cy(1)*cy(2) - cy(3))",
    ),
    "flag": ("logical flag", "flag = p .gt. 0", ""),
    "word": ("character*4 word", "", ""),
    "half": ("parameter (half = 1./2)", "", ""),
    "tab": ("double precision tab | common /table/ tab(3)", "", ""),
    "cube": ("external cube", "", ""),
    "dsin": ("intrinsic dsin", "", ""),
    "lookup": ("real lookup | external lookup", "", ""),
}
_MODERN = _OLD | {
    "b": ("real(dp), target :: b(0:5)", "b = v*{first}", "b(0)*b(3) + b(1)*b(4) - b(2)*b(5)"),
    "o": ("type(item) :: o", "o%x = {first}", "o%x*o%y(1) + o%y(2)*o%y(3)"),
    "os": ("type(item) :: os(3)", "os%x = v(2:4) | os%y(2) = {first}", "sum(os%x*os%y(2)*ramp*20)"),
    "room": ("real(dp), allocatable :: room(:)", "room = v(3:5)*{first}", "product(room)"),
    "ptr": ("real(dp), pointer :: ptr(:)", "ptr => b(3:)", "b(4)"),
    "copy": ("type(holder) :: copy", "", ""),
}
#: These last, so only the outer routine gives them first values.
_SHARED = {
    "e": ("e = {first}", "e"),
    "h": ("do i = 1, 3 | h(i) = {firsts} | end do", "h(1)*h(2) - h(3)"),
    "m": ("m = 2.5 + 1.4*sin(9*v(2))", "m/5."),
    "u": ("u = v(4:)*{first}", "u(1) + u(2)*u(3)"),
    "w": ("w = v(:3) - {first}/2", "w(-1)*w(0) + w(1)"),
}
_FIRST = {"first": ["0.65", "p", "v(3)", "p*v(5)"], "firsts": ["0.9/i", "v(i)", "v(7-i)*p"]}
_FORMULA = "form(f1, f2) = f1*cos(f2) + p/4"
COMMON = "      double precision e, h\n      common /both/ e, h(3), m\n"
#: Other compilers' ways to include it.
_INCLUDES = ["$INCLUDE: 'BOTH.INC'", "$include both.inc", "%INCLUDE 'C:\\CFD\\BOTH.INC'"]
_INCLUDES += ["$INSERT both.inc", "$DEBUG\n$INCLUDE:'both'"]


@dataclass(frozen=True)
class Program:
    seed: int
    modern: bool
    file: str
    text: str
    #: The same in spellings that gfortran knows.
    standard: str
    #: The rules that it was drawn from.
    choices: frozenset[str]


def program(seed):
    draw = random.Random(seed)
    writer = _Writer(seed, draw)
    statements = writer.statements()
    suffix, layout = draw.choice([(".f", fixed_form), (".f90", free_form)])
    suffix = suffix.upper() if any(line.startswith("#") for line in statements) else suffix
    text = standard = layout(statements, draw)
    if draw.random() < 0.2:
        text = re.sub(r"(?m)^.*'both.inc'.*", lambda _: draw.choice(_INCLUDES), text)
    choices = frozenset(writer.grammar.used)
    return Program(seed, writer.modern, f"p{seed}{suffix}", text, standard, choices)


def _names(statements):
    return set(re.findall(r"(?<![%\w.])[a-z]\w*", " ".join(statements)))


class _Writer:
    def __init__(self, seed, draw):
        self._seed, self._draw = seed, draw
        self.modern = draw.random() < 0.6
        self._variables = _MODERN if self.modern else _OLD
        self.grammar = Grammar(["old", "modern"] if self.modern else ["old"], draw)

    def statements(self):
        inner, kinds = f"in{self._seed}", ["subroutine", "function"]
        kind = self._draw.choice([*kinds, "internal"] if self.modern else kinds)
        size = self._draw.choice(["3", "3", ":"] if self.modern else ["3", "*", "1"])
        given = "{sections}" if size == ":" or (self.modern and self._seed % 2) else "{actuals}"
        call = {
            "subroutine": f"call {inner}({given})",
            "function": f"f0 = {inner}({given}) | {{place}} = f0",
            "internal": f"call {inner}",
        }[kind]
        calls = [call] * (self._draw.random() < 0.25)
        body = self._body(
            self._draw.choice([1, 1, 1, 2, 2, 4]), jump=["goto 1"], call=calls or ["continue"]
        )
        body += self.grammar.statements(" | ".join(calls) or "continue")
        called = (
            self._body(self._draw.choice([1, 2]), jump=["return"], call=["continue"])
            if calls
            else []
        )
        # A private copy has the declared size, so that must be the true one.
        size = "3" if size in "*1" and any("!$omp" in line for line in called) else size
        if kind == "internal":
            counters = ["integer i1, i2, k1, k2, l1, l2", "real(dp) x1, x2"]
            contained = ["contains", f"subroutine {inner}", *counters, *called, "end subroutine"]
            units = self._outer(body, called, contained if calls else [])
        else:
            second = self._inner(kind, inner, size, called) if calls else []
            typed = [f"real*8 {inner}"] * (kind == "function" and not self.modern)
            units = self._outer(body, _names(second) & {*_SHARED, "relaid"}, [], typed)
            units += second
        return self._module(units) if self.modern else units

    def _module(self, units):
        name = f"m{self._seed}"
        if self._draw.random() < 0.75:
            return [f"module {name}", "use kit", "contains", *units, "end module"]
        header = f"module {units[0]}"
        interface = ["interface", header, "real*8 v(6), p, y", "end subroutine", "end interface"]
        if self._draw.random() < 0.5:
            # This form takes its dummies from the interface.
            header, units = f"module procedure p{self._seed}", list(units)
            units.remove("dimension v(6)")
            ends = [at for at, text in enumerate(units) if text == "end subroutine"]
            units[ends["contains" in units]] = "end procedure"
        return [
            *(f"module {name}", *interface, "end module"),
            *(f"submodule ({name}) s{self._seed}", "use kit", "contains", header, *units[1:]),
            "end submodule",
        ]

    def _body(self, count, **more):
        return self.grammar.statements(" | ".join(["{statement}"] * count), **more)

    def _outer(self, body, others, contained, typed=()):
        names = _names([*body, *others])
        names |= {"e", "h", "m"} if "relaid" in names else set()
        shared = [entry for name, entry in _SHARED.items() if name in names]
        declared, first, terms = self._locals(names)
        first += self._first(setting for setting, _ in shared)
        total = self._total([*terms, *(term for _, term in shared)])
        header = f"subroutine p{self._seed}(v, p, y)"
        opening = self._opening(header, [*typed, *declared], names)
        return [*opening, *first, *body, f"1 y = {total}", *contained, "end subroutine"]

    def _inner(self, kind, name, size, body):
        names = _names(body)
        declared, first, terms = self._locals(names - {"a", "r"})
        declared.append(f"dimension a({size})")
        header = f"{kind} {name}(v, p, a, r)"
        if kind == "function":
            header, first = f"real*8 {header}", [*first, f"{name} = p*r"]
        last = f"{name if kind == 'function' else 'r'} = r*{self._total(terms)}"
        if kind == "subroutine" and not self.modern and self._seed % 2:
            # The call enters here, past statements that must not run.
            header = f"subroutine top{name}(r, a, p, v)"
            first = ["r = 0", f"entry {name}(v, p, a, r)", *first]
        return [*self._opening(header, declared, names), *first, *body, last, f"end {kind}"]

    def _opening(self, header, declared, names):
        implicit = ["implicit real*8 (a-h, o-z)"] * (self.modern or self._draw.random() < 0.6)
        formula = [_FORMULA] * ("form" in names)
        return [header, *implicit, "include 'both.inc'", "dimension v(6)", *declared, *formula]

    def _locals(self, names):
        # A variable's first value or its term may name another.
        for _ in range(2):
            own = [entry for name, entry in self._variables.items() if name in names]
            names = names | _names(part for entry in own for part in entry[1:])
        declared = [line for entry in own for line in entry[0].split(" | ") if line]
        return declared, self._first(entry[1] for entry in own), [entry[2] for entry in own]

    def _first(self, settings):
        return [s for text in settings if text for s in self.grammar.statements(text, **_FIRST)]

    def _total(self, terms):
        """Some variables are left out, so that their last values are dead."""
        kept = [term for term in terms if term and self._draw.random() < 0.85]
        weighted = (f"({term})/{k + 2}" for k, term in enumerate(kept))
        return f"sin({' + '.join(['p', *weighted])})"
