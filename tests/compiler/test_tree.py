"""The tree, its analyses and its passes, each alone. Nothing is compiled here."""

import itertools
import random
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fpsens.compiler.analyse.dependence import dependents
from fpsens.compiler.analyse.effects import Effects
from fpsens.compiler.analyse.liveness import Liveness
from fpsens.compiler.lower.routines import lower
from fpsens.compiler.passes.allocation import settle_allocations
from fpsens.compiler.passes.jumps import remove_jumps
from fpsens.compiler.passes.pipeline import for_tapenade, prepare
from fpsens.compiler.read.program import Program
from fpsens.compiler.read.text import Statement
from fpsens.compiler.read.types import INTEGER
from fpsens.compiler.tree import statements as tree
from fpsens.compiler.tree.expressions import Index, Variable, named, ravel, unravel
from fpsens.compiler.write.code import code_module, expression


def lowered(text):
    """The view of free-form code without character constants, whose head is called top."""
    lines = [line.strip() for line in text.replace(";", "\n").split("\n") if line.strip()]
    statements = []
    for number, line in enumerate(lines, 1):
        label, _, rest = line.partition(" ") if line[0].isdigit() else (0, "", line)
        statements.append(Statement(rest, "a.f90", number, int(label)))
    program = Program([statements])
    return lower(program, {"step": program.external("top")}, True, lambda name: False)


def users_names(variables):
    return {variable.symbol.name for variable in variables if variable.symbol}


def evaluated(node, values):
    """Of integers and logicals. Quotients must not be negative, or be exact."""
    text = expression(node).replace("/=", "!=").replace("/", "//")
    for word in ("and", "or", "not"):
        text = text.replace(f".{word}.", word)
    return eval(text.replace(".true.", "True"), {"mod": lambda a, p: a % p}, values)


def run(block, values):
    """Returns the label of a jump that leaves the block; 0 for a RETURN."""
    places = {s.number: at for at, s in enumerate(block) if isinstance(s, tree.Label)}
    at = 0
    while at < len(block):
        label, at = execute(block[at], values), at + 1
        if label is not None and (at := places.get(label)) is None:
            return label


def execute(statement, values):
    match statement:
        case tree.Assign(target=target, value=value):
            values[target.variable.name] = evaluated(value, values)
        case tree.If(condition=condition):
            return run(statement.blocks[not evaluated(condition, values)], values)
        case tree.While():
            while evaluated(statement.condition, values):
                if (label := run(statement.body, values)) is not None:
                    return label
        case tree.Do(counter=counter):
            first, last, step = (evaluated(e, values) for e in statement.expressions[1:])
            values[counter.variable.name] = first
            for _ in range((last - first + step) // step):
                if (label := run(statement.body, values)) is not None:
                    return label
                values[counter.variable.name] += step
        case tree.Jump() | tree.Return():
            return getattr(statement, "label", 0)


def tangle(draw, labels, exits=(), depth=0):
    """Jumps in all directions. Each one counts, and they end after forty."""
    own = [next(labels), next(labels)]
    lines = [f"{label} k = mod(k + {label}, 997)" for label in own]
    for kind in draw.choices("=jjriwd"[: 7 if depth < 2 else 4], k=4):
        test, inner = (
            f"mod(k, {draw.randint(2, 5)}) == 1",
            (draw, labels, (*exits, *own), depth + 1),
        )
        if kind == "j":
            target = draw.choice([*exits, *own])
            lines.append(f"n = n + 1; if (n < 40 .and. {test}) goto {target}")
        elif kind == "r":
            lines.append("if (mod(k, 23) == 1) return")
        elif kind == "i":
            lines.append(f"if ({test}) then; {tangle(*inner)}; else; {tangle(*inner)}; end if")
        elif kind == "w":
            lines.append(f"do while (n < 40); n = n + 9; {tangle(*inner)}; end do")
        elif kind == "d":
            limits, i = draw.choice(["1, 2", "5, 1, -2", "3, 1, 2"]), f"i{depth}"
            lines.append(
                f"do {i} = {limits}; if ({test}) cycle; {tangle(*inner)}; end do; k = k + {i}"
            )
        else:
            lines.append("k = mod(7*k + 3, 997)")
    draw.shuffle(lines)
    return "; ".join(lines)


@pytest.mark.parametrize("seed", range(12))
def test_removing_jumps_changes_no_result(seed):
    view = lowered(f"subroutine top(k, n); {tangle(random.Random(seed), itertools.count(1))}; end")
    (routine,) = view.routines
    k, n = (dummy.name for dummy in routine.dummies)

    def results():
        for start in range(6):
            run(routine.body, values := {k: start, n: 0})
            yield values[k], values[n]

    before = list(results())
    remove_jumps(routine, view.storage)
    jumps = tree.Jump | tree.Label | tree.Return
    assert not any(isinstance(statement, jumps) for statement in tree.walk(routine.body))
    assert list(results()) == before


@given(st.lists(st.integers(1, 5), min_size=1, max_size=4), st.integers(0, 600))
def test_symbolic_offsets_invert(extents, distance):
    values = {"d": distance} | {f"n{k}": n for k, n in enumerate(extents)}
    d, *shape = (Index.of(named(Variable(name, INTEGER, "local"))) for name in values)
    assert evaluated(ravel(unravel(d, shape), shape).expression, values) == distance


CALLS = """
module fields; real u, v, w, idle; end module
subroutine top(a, b, c); use fields
  if (a > 0) goto 10
  s = 1
  10 t = s; r = t
  if (a > 1) then; q = 1; else; q = 2; end if
  call inner(2, q, b)
  c = r + w
end
recursive subroutine inner(n, from, to); use fields
  if (n > 0) call inner(n - 1, to, from)
  u = v
  to = from*u
end
"""


def test_effects_follow_calls_and_recursion():
    summary = Effects().of(lowered(CALLS).heads["step"])
    assert users_names(path[0] for path in summary.writes) == set("bcqrstu")
    assert users_names(path[0] for path in summary.touches) == set("uvw")


def test_liveness_follows_jumps_branches_and_calls():
    flow = Liveness(Effects()).of(lowered(CALLS).heads["step"])
    assert users_names(v for (v,) in flow.needs) - {"b"} == set("asvw")
    assert users_names(v for (v,) in flow.defines) == set("bcqrtu")


def test_dependence_passes_through_arguments_but_not_through_conditions():
    view = lowered(CALLS)
    a, *_ = view.heads["step"].dummies
    v = next(variable for variable in view.storage.variables if users_names([variable]) == {"v"})
    assert dependents(view.routines, [a]) == {a}
    assert users_names(dependents(view.routines, [v])) == {"v", "u", "to", "from", "b", "q"}


def test_only_bounds_that_are_known_on_entry_make_an_automatic_array():
    view = lowered(
        """subroutine top(n, m); real, allocatable :: known(:), late(:)
        k = 2*n; m = m + 1; allocate(known(0:k), late(m)); known = 1; late = 2; end"""
    )
    settle_allocations(view)
    (known,) = (local for local in view.heads["step"].locals() if local.shape)
    assert known.symbol.name == "known"
    assert evaluated(known.shape[0].expression, {view.heads["step"].dummies[0].name: 5}) == 11
    assert users_names(v for v in view.storage.variables if v.home == "own") == {"late"}


SIZED = """
module grid
  type zone; real, allocatable :: a(:); end type
  type(zone), allocatable :: zones(:)
  real, allocatable :: u(:)
end module
subroutine top(k); use grid
  call of_module(u)
  call of_dummy(zones(k))
  call nested
end
subroutine of_module(v); use grid; real v(size(u)), w(size(u)); w = v; v = w; end
subroutine of_dummy(one); use grid; type(zone) one; real, allocatable :: w(:)
  allocate(w(size(one%a))); w = one%a; one%a(:) = w
end
subroutine nested; use grid; real w(size(zones(lbound(zones, 1))%a)); w = 1; u(1) = w(1); end
"""


def test_the_callers_ask_for_the_sizes_that_declarations_need():
    view = lowered(SIZED)
    prepare(view)
    asked, (step,) = {}, view.heads["step"].callees()
    for call in (s for s in tree.walk(step.body) if isinstance(s, tree.Call)):
        assert len(call.arguments) == len(call.routine.dummies)
        (w,) = (v for v in call.routine.locals() if users_names([v]) == {"w"})
        (extent,) = call.in_caller(w.shape)
        asked[call.routine.unit.name] = re.sub(r"_\d+", "", expression(extent.expression))
    assert asked == {
        "of_module": "size(u, 1)",
        "of_dummy": "size(zones(k)%a, 1)",
        "nested": "size(zones(lbound(zones, 1))%a, 1)",
    }
    declarations = [
        text for text, _ in code_module(for_tapenade(view), "code", "data") if "::" in text
    ]
    assert not re.search(r"(size|bound)\(", " ".join(declarations))
