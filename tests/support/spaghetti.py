"""Random Fortran 77 with jumps, loops, calls and COMMON, whose branches depend on the state."""

import random

from .fortran import adapter

_DECLARED = "implicit real(8) (a-h, o-z)\ncommon /both/ g, h(3), m"


class _Routine:
    def __init__(self, draw, callee):
        self.draw, self.callee, self.labels = draw, callee, iter(range(10, 9999, 10))

    def variable(self, counters):
        index = self.draw.choice([*counters, "1", "2", "3"])
        return self.draw.choice(["r", "s", "t", "g", *(f"{name}({index})" for name in "abh")])

    def expression(self, counters):
        forms = ["0.3", "{}", "sin({}*{})", "0.5*({} + {})", "cos({}) - 0.3*{}", "max({}, 0.7*{})"]
        return self.draw.choice(forms).format(self.variable(counters), self.variable(counters))

    def condition(self, counters):
        return f"sin(7.3*{self.variable(counters)} + 0.1) > 0"

    def block(self, counters=(), exits=(), depth=0):
        label = next(self.labels)
        exits = (*exits, label)
        statements = (self.statement(counters, exits, depth) for _ in range(3 if depth else 6))
        return "\n".join([*statements, f"{label} continue"])

    def statement(self, counters, exits, depth):
        kind = self.draw.choice("====jccrilw"[: 11 if depth < 2 else 8])
        test, inner = self.condition(counters), (exits, depth + 1)
        if kind == "j":
            return f"if ({test}) goto {self.draw.choice(exits)}"
        if kind == "c" and self.callee:
            actuals = self.draw.sample(["a", "b", "b(4)", "h"], 2)
            actuals += self.draw.sample(["r", "s", "t", "c(1)", "c(2)"], 3)
            return f"call inner{self.draw.choice([1, self.callee])}({', '.join(actuals)})"
        if kind == "r" and not self.callee:
            return f"if ({test}) return"
        if kind == "r":
            return f"if ({self.variable(counters)} > 1e9) stop 'too large'"
        if kind == "i":
            branches = (self.block(counters, *inner) for _ in range(2))
            return f"if ({test}) then\n{next(branches)}\nelse\n{next(branches)}\nend if"
        if kind == "l":
            limits = self.draw.choice(["1, 3", "3, 1, -1", "1, 3, 2", "m + 1, m, 2", "m, 3"])
            return f"do i{depth} = {limits}\n{self.block((*counters, f'i{depth}'), *inner)}\nend do"
        if kind == "w":
            top, k = next(self.labels), f"k{depth}"
            body = self.block((*counters, k), *inner)
            return f"{k} = 0\n{top} {k} = {k} + 1\n{body}\nif ({k} < 3 .and. {test}) goto {top}"
        return f"{self.variable(counters)} = {self.expression(counters)}"


def program(seed, count):
    """A solver with nz = 4, each of whose ``count`` responses runs two random routines."""
    draw, parts = random.Random(seed), []
    for k in range(1, count + 1):
        parts += [
            f"subroutine inner{k}(a, b, r, s, t)\n{_DECLARED}",
            f"dimension a(*), b({draw.choice('1*3')})",
            _Routine(draw, 0).block() + "\nend",
            f"function outer{k}(z, p)\n{_DECLARED}\ndimension z(4), a(3), b(6), c(2)",
            "a = z(1:3); r = z(4); s = p; t = 0.4; g = 0.6; h = p*z(2:4); m = 2",
            f"b = {draw.choice(['0.2', 'p'])}; c = {draw.choice(['0.7', 'z(:2)'])}",
            _Routine(draw, k).block(),
            f"outer{k} = {draw.choice(['r*s', 't*c(2)', 'g*a(1)', 'b(2)'])} + a(2)*h(3) + z(1)**2",
            "end",
        ]
    response = "\n".join(f"y({k}) = outer{k}(z, x(1))" for k in range(1, count + 1))
    main = adapter("z = z/2 + x(1)", response, nz=4).replace("ny = 1", f"ny = {count}")
    return "\n".join([main, *parts, ""])
