"""Run Tapenade on the view, and tell its faults in terms of the user's sources."""

from __future__ import annotations

import re
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ..._commands import side_by_side
from ...compiler.adapter import HEADS, SIGNATURES
from ...compiler.analyse.dependence import dependents
from ...compiler.analyse.effects import outputs
from ...compiler.read.types import DOUBLE_COMPLEX
from ...compiler.tree.expressions import Function
from ...compiler.tree.messages import PREFIX, RULED
from ...compiler.tree.statements import ExternalCall, Routine, Statement, reached, walk
from ...compiler.tree.view import View
from ...compiler.write.code import Traced, code_module, data_module, text_of, unfolded
from ...compiler.write.data import is_large
from ...compiler.write.library import library_of
from ...compiler.write.suffixes import ADJOINT, ROUTINE, SECOND, TANGENT
from ...errors import BuildError
from ...tapenade.differentiate import Job, Message, differentiate
from ...tapenade.locate import Tapenade
from .reuse import Made, reused

_OPTIONS = ("-r8", "-dr8", "-nooptim", "difftypes")
_INTRINSICS = Path(__file__).parents[1] / "native" / "intrinsics.lib"
_LIBRARY = "known.lib"
#: Beside its sources and options, these decide what a run of Tapenade gives and what is accepted.
_DRIVERS = (Path(__file__), *sorted(Path(__file__).parents[2].glob("tapenade/*.py")))
_HINT = re.compile(r"Hint: (ISIZE\w+) should be the size of dimension (\d+) of array \*?(\S+)")
#: How the names of the routines of each kind of derivative end.
_MADE = {TANGENT: "_t", ADJOINT: "_(?:b|fwd|bwd)", SECOND: "_d"}
_COMPLEX = (
    "Derivatives pass through COMPLEX arithmetic that is not in double precision. "
    "Declare it as COMPLEX*16."
)


@dataclass(frozen=True)
class Head:
    """A routine to differentiate, with the names of its outputs and its inputs."""

    name: str
    outputs: tuple[str, ...]
    inputs: tuple[str, ...]
    #: False for a linear map, which is only transposed.
    has_tangents: bool = True

    def first(self, witness: str) -> str:
        return _head(self.name, [*self.outputs, witness], [*self.inputs, witness])

    def second(self, witness: str, known: Container[str]) -> str:
        """The adjoint has no name for the derivative of a variable that it never touches."""
        results, seeds = (
            [name + ADJOINT for name in (*names, witness) if name + ADJOINT in known]
            for names in (self.inputs, self.outputs)
        )
        return _head(f"{self.name}_b", results, [*self.inputs, witness, *seeds])


def _head(name: str, outputs: list[str], inputs: list[str]) -> str:
    return f"{name}({' '.join(outputs)})/({' '.join(inputs)})"


def adapter_heads(view: View) -> dict[str, Head]:
    heads = {}
    for role, routine in view.heads.items():
        dummies = dict(zip(SIGNATURES[role], routine.dummies, strict=True))
        outputs, inputs = (tuple(dummies[letter].name for letter in side) for side in HEADS[role])
        large = _large_arrays(routine) if (has_tangents := role != "precondition") else ()
        heads[role] = Head(routine.name, outputs + large, inputs + large, has_tangents)
    return heads


def _large_arrays(head: Routine) -> tuple[str, ...]:
    """Tapenade would zero all of their derivatives, unless those come in and go out."""
    varied = dependents(reached([head]), (d for d in head.dummies if d.type.is_float))
    return tuple(sorted(v.name for v in varied if v.is_lasting and is_large(v)))


def derive(
    tapenade: Tapenade, view: View, heads: Sequence[Head], tag: str, folder: Path
) -> dict[str, str]:
    """The code of each kind of derivative, in modules whose names have the tag."""
    witness = view.storage.witness.name
    inputs = {witness, *(name for head in heads for name in head.inputs)}
    folder.mkdir()
    (folder / "data.f90").write_text(data_module(view, f"fps_data{tag}", inputs))
    runner = _Runner(tapenade, view, code_module(view, f"fps_code{tag}", f"fps_data{tag}"), folder)
    nonlinear = [head for head in heads if head.has_tangents]
    tangent = Job("tangent", [head.first(witness) for head in nonlinear], "_t")
    adjoint = Job("adjoint", [head.first(witness) for head in heads], "_b")
    with side_by_side(1) as beside:
        tangents = beside.submit(runner.run, tangent, ["code.f90", "data.f90"])
        adjoints = runner.run(adjoint, ["code.f90", "data.f90"])
        code = " ".join((folder / name).read_text("latin-1") for name in adjoints)
        known = set(re.findall(r"\w+", re.sub(r"&\n& *", "", code).lower()))
        second = Job("tangent", [head.second(witness, known) for head in nonlinear], "_d")
        runner.run(replace(second, of_adjoint=True), [*adjoints, "data.f90"])
        tangents.result()
    made = {kind: (folder / f"code{end}.f90").read_text("latin-1") for kind, end in ROUTINE.items()}
    _require_no_stacked_quad(view, made)
    _require_ruled_calls(made, witness)
    return made


class _Runner:
    def __init__(self, tapenade: Tapenade, view: View, lines: list[Traced], folder: Path) -> None:
        self._tapenade, self._view, self._folder = tapenade, view, folder
        self._lines = lines
        (folder / _LIBRARY).write_text(f"{_INTRINSICS.read_text()}\n{library_of(view)}")
        (folder / "code.f90").write_text(text_of(text for text, _ in self._lines))

    def run(self, job: Job, sources: list[str]) -> list[str]:
        """The names of the files that it wrote. In both lists the code comes before the data."""
        paths = [self._folder / name for name in sources]
        code = paths[0].read_text("latin-1").lower()
        routines = re.findall(r"end subroutine (\w+)", code)
        called = " ".join(name for name in routines if not name.startswith("fps_call_"))
        # One derivative for all calls of a routine can zero an adjoint that one of them needs.
        options = [*_OPTIONS, "-ext", _LIBRARY, "-specializeactivity", called]
        if job.mode == "adjoint":
            # Split mode stores what each assignment overwrites. Checkpoints would store whole
            # arrays for every call, even of a routine that relaxes one point.
            options += ["-adjvarname", f"%{ADJOINT}", "-nocheckpoint", called]
            # With it, Tapenade can leave out of a forward sweep what a later call needs.
            options += ["-nooptim", "diffliveness"]
            # To merge two statements, it moves one past a call that changes an adjoint in COMMON.
            options += ["-nooptim", "mergediff"]
        else:
            options += ["-tgtvarname", f"%{TANGENT}"]
        job = replace(job, options=options)

        def make() -> Made:
            output = differentiate(
                self._tapenade, job, paths[::-1], self._judge, [self._folder / _LIBRARY]
            )
            return {name: text.encode("latin-1") for name, text in output.files.items()}

        given = [path.read_bytes() for path in (*paths, self._folder / _LIBRARY, *_DRIVERS)]
        made = reused((self._tapenade.fingerprint(), job, given), make)
        files = {name: content.decode("latin-1") for name, content in made.items()}
        self._refuse_complex(" ".join(files.values()).lower())
        for name, text in files.items():
            (self._folder / name).write_text(_with_sizes(text), "latin-1")
        return sorted(files)

    def _refuse_complex(self, code: str) -> None:
        for statement in _statements(self._view):
            for variable in (target.root for target in outputs(statement)):
                is_unsplit = variable.type.base == "complex" and variable.type != DOUBLE_COMPLEX
                if is_unsplit and re.search(rf"\b{variable.name}_f[bd]", code):
                    raise statement.origin.fault(_COMPLEX)

    def _judge(self, message: Message) -> str | None:
        if wanted := re.search(r"\(AD09\).* of function (\w+)", message.text):
            if re.fullmatch(rf"(push|pop)real8(array)?|{PREFIX}\w+", wanted[1]):
                return None
            return str(self._without_derivative(wanted[1]))
        if line := re.search(r"(?:Syntax|Lexical) error at line (\d+) in code.f90", message.text):
            origin = self._lines[min(int(line[1]), len(self._lines)) - 1][1]
            cause = "Tapenade's parser rejects this statement. Write it in plainer Fortran."
            return str(origin.fault(cause)) if origin else message.text
        if re.search(r"Parser:|not found|not a variable", message.text):
            return f"Tapenade could not read the code that was prepared for it: {message.text}"
        return None

    def _without_derivative(self, name: str) -> BuildError:
        if re.match("(push|pop)complex", name):
            return BuildError(_COMPLEX)
        uses = (
            (statement.origin, node)
            for statement in _statements(self._view)
            for node in [statement, *(n for e in statement.expressions for n in e.walk())]
            if isinstance(node, Function | ExternalCall) and node.name == name
        )
        origin, use = next(uses, (None, None))
        if isinstance(use, Function) and use.source != "external":
            cause = (
                f"Tapenade knows no derivative of {name.upper()}. Give a Fortran function for it."
            )
        else:
            cause = (
                f"{name.upper()} has no source, but the derivatives pass through it. Add its "
                "Fortran file to the sources: of the routines in libraries, only the common ones "
                "of BLAS and LAPACK can be differentiated."
            )
        return origin.fault(cause) if origin else BuildError(cause)


def _statements(view: View) -> Iterator[Statement]:
    return (statement for routine in view.routines for statement in walk(routine.body))


def _with_sizes(code: str) -> str:
    """Tapenade leaves a name for each size that is not declared, with a hint of what it is."""
    for name, dimension, array in set(_HINT.findall(code)):
        code = re.sub(rf"\b{name}\b", f"SIZE({array}, {dimension})", code, flags=re.I)
    return code


def _require_no_stacked_quad(view: View, derivatives: dict[str, str]) -> None:
    """Tapenade does not know that a value, and so its tangent, passes through PUSHREAL16."""
    code = derivatives[ADJOINT].lower()
    stacked = set(re.findall(r"pushreal16(?:array)?\((\w+)", code))
    for statement in _statements(view):
        names = {target.root.name for target in outputs(statement)} & stacked
        if any(name + ADJOINT in code for name in names):
            raise statement.origin.fault(
                "Tapenade loses second derivatives through this REAL*16 variable. "
                "Declare it as double precision."
            )


def _require_ruled_calls(derivatives: dict[str, str], witness: str) -> None:
    """The rules for MPI take the witness with all its derivatives, and would crash on less."""
    endings = {
        TANGENT: {"_t": ["", TANGENT]},
        ADJOINT: {"": [""], "_b": ["", ADJOINT]},
        SECOND: {"_d": ["", TANGENT], "_b_d": ["", TANGENT, ADJOINT, SECOND]},
    }
    calls = re.compile(rf"call {PREFIX}(?:{'|'.join(RULED)})(\w*)\((.*)\)")
    for kind, code in derivatives.items():
        # Each file also has what it was made from, which is never called.
        made = rf"^ *(?:recursive )?subroutine (\w+{_MADE[kind]})\(.*?end subroutine \1$"
        routines = " \n".join(found[0] for found in re.finditer(made, unfolded(code), re.M | re.S))
        for ending, listed in calls.findall(routines):
            given = re.findall(rf"\b{witness}(\w*)", listed)
            if given != endings[kind].get(ending):
                raise BuildError(
                    "Tapenade has left out the derivatives of an MPI call. Use the revision that "
                    "`fpsens tapenade install` gives."
                )
