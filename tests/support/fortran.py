"""Solvers for the tests of `wrap`, and differences to compare their derivatives with."""

import shutil
from pathlib import Path

import numpy as np

import fpsens

SOLVERS = Path(__file__).parents[1] / "support" / "solvers"
EXAMPLES = Path(__file__).parents[2] / "examples"

# Editors and version control would mend these bytes in a file of their own.
TABBED = (
    b"C\tTemp\xe9rature \x85 en \xb0C, l'\xe9t\xe9\r\n"
    b"\tFUNCTION TABBED(V, P)\r\n"
    b"\tDIMENSION V(6)\r\n"
    b"D\tSTOP 'A DEBUGGING LINE'\r\n"
    b"10\tTABBED = V(1)*\r\n"
    b"\t1 V(2) ! \xb5m\r\n" + b"     +  * P".ljust(72) + b"*0.00010\r\n\x0c\r\n\tEND\r\n\x1a"
)


def old_solver(parent):
    """The arguments of `wrap` for the old forms, in a folder with an awkward name."""
    folder = shutil.copytree(SOLVERS / "old", parent / "J. O'Neil's $olver (1979)")
    (folder / "with tabs.for").write_bytes(TABBED)
    sources = sorted(p for p in folder.iterdir() if p.suffix.lower() in (".f", ".for", ".f90"))
    flags = ["-DSTRONG", "-D", "FACTOR=2."]
    return {"sources": sources, "include_dirs": [folder / "headers"], "flags": flags}


def adapter(step, response="y(1) = z(1)", init="", shared="", x0=(0.5,), nz=2):
    """A small free-form solver. ``shared`` goes into the declarations of every routine."""
    head = f"{shared}\nreal(8) z(nz), x(nx)"
    return f"""subroutine fps_sizes(nz, nx, ny)
nz = {nz}; nx = {len(x0)}; ny = 1
end
subroutine fps_init(nz, nx, z, x)
{head}
z = 0.5d0; x = [{", ".join(f"{value}d0" for value in x0)}]
{init}
end
subroutine fps_step(nz, nx, z, x)
{head}
{step}
end
subroutine fps_response(nz, nx, ny, z, x, y)
{head}, y(ny)
{response}
end
"""


def wrap_text(folder, text, name="solver.f90", **options):
    (folder / name).write_text(text)
    return fpsens.wrap([folder / name], **options)


def line_of(text, part):
    return next(number for number, line in enumerate(text.split("\n"), 1) if part in line)


def iterated(problem, x, steps):
    """The responses after plain steps, with no part of the engine involved."""
    z = problem.initial_state(x)
    for _ in range(steps):
        z = z - problem.residual(z, x)
    return problem.response(z, x)


def differences(function, x, h=1e-3):
    """Central differences of fourth order; the last axis is that of x."""
    columns = []
    for d in h * np.eye(len(x)):
        near, far = (function(x + k * d) - function(x - k * d) for k in (1, 2))
        columns.append((8 * near - far) / (12 * h))
    return np.stack(columns, axis=-1)
