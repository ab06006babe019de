"""Small optimisations with known answers, from first designs that differ only by rounding.

`make rounding` runs every method on every case many times, and counts the runs that fail.
"""

import sys
from collections import Counter

import numpy as np
from scipy.optimize import LinearConstraint, lsq_linear

import fpsens
from fpsens.optimize.methods.choice import NAMES
from fpsens.optimize.methods.scipy_methods import METHODS
from support.landscapes import ROSENBROCK, Landscape, linear, quadratic, random_hessian

_HESSIAN, _CENTRE = random_hessian(3, 30, 1), np.array([1.0, -2.0, 0.5])
_ROOT = np.linalg.cholesky(_HESSIAN).T
_BOWL = {"f": quadratic(_HESSIAN, _CENTRE, 5.0)}
_ROUND = {"f": quadratic(np.eye(3)), "g": linear([1, 1, 1])}
_SPHERE = {"f": linear([2, 1, 2]), "g": quadratic(2 * np.eye(3))}
_ROWS = np.array([[1.0, 0.0], [1.0, 1.0], [1.0, 3.0]])
_LINES = dict(zip("fgh", map(linear, _ROWS), strict=True))
_TWO = [{"x0": 1}, {"x0": -1}]

# Name: the responses, the first design, the arguments of `minimize`, and the answer.
CASES = {
    "bowl": (_BOWL, [3, 1, 0], {}, _CENTRE),
    "from zero": ({"f": quadratic(np.eye(2), 5.0, -25.0)}, [0, 0], {"max_iter": 20}, [5, 5]),
    "valley": ({"f": ROSENBROCK}, [0.5, 0.2], {}, [1, 1]),
    "bounds": (
        _BOWL,
        [0, 0, 0],
        {"bounds": (-1, 0.75)},
        lsq_linear(_ROOT, _ROOT @ _CENTRE, (-1, 0.75), method="bvls").x,
    ),
    "from a bound": (_ROUND, [2, 2, 1], {"bounds": [(1, 2), (-1, 2), (1, 2)]}, [1, 0, 1]),
    "corner": (_SPHERE, [0, 0.5, 0], {"bounds": (-1, 1)}, [-1, -1, -1]),
    "plane": (_ROUND, [0, 0, 0], {"constraints": {"g": 3}}, [1, 1, 1]),
    "half space": (_ROUND, [4, 0, 1], {"constraints": {"g": (3, None)}}, [1, 1, 1]),
    "sphere": (_SPHERE, [1, 0.5, -0.3], {"constraints": {"g": 1}}, -np.array([2, 1, 2]) / 3),
    "ball and bound": (
        _SPHERE,
        [0, 0.5, 0],
        {"constraints": {"g": (None, 1)}, "bounds": {"x1": (0, 2)}},
        [-(0.5**0.5), 0, -(0.5**0.5)],
    ),
    "on the design": (
        _ROUND,
        [5, 0, 0],
        {"constraints": LinearConstraint([[1, 1, 0], [0, 0, 1]], [2, 1], [2, 4])},
        [1, 1, 1],
    ),
    "conditions": (
        {"f": quadratic([[1, -1], [-1, 1]])},
        [0, 0],
        {"conditions": [{"x0": 1, "weight": 3}, {"x0": 5}]},
        [1, 2],
    ),
    "level conditions": (_ROUND, [0, 1, 1], {"conditions": _TWO}, [1, 0, 0]),
    "constrained conditions": (
        _ROUND,
        [0, 0, 0],
        {"conditions": _TWO, "constraints": {"g": (3, None)}},
        [1, 2, 2],
    ),
    "exact data": (_LINES, [0, 0], {"data": _ROWS @ [1, 2]}, [1, 2]),
    "noisy data": (_LINES, [0, 0], {"data": [1, 2, 8]}, np.linalg.lstsq(_ROWS, [1, 2, 8])[0]),
    "constrained data": (
        _LINES,
        [0, 0],
        {"data": [1, 2, 8], "constraints": {"f": (1, None)}},
        [1, 2.2],
    ),
}


class GradientsOnly(Landscape):
    def second_adjoint(self, *arguments):
        raise NotImplementedError


def takes(method, case):
    """Whether this method can be asked to solve the case."""
    given, scipy = CASES[case][2], METHODS.get(method)
    if "max_iter" in given:
        return not scipy or bool(scipy.derivatives)
    if "constraints" in given:
        return scipy.constraints if scipy else method == "one-shot"
    if "conditions" in given and method in ("defect-correction", "gmres"):
        return False
    return "bounds" not in given or not scipy or scipy.bounds


def failure(method, case, seed):
    """What went wrong, or "".

    Seeds 0 and 1 disturb nothing. Odd ones start from the answer, and every third withholds second
    derivatives from the methods that can do without.
    """
    responses, x0, given, answer = CASES[case]
    random = np.random.default_rng(seed)
    x0 = (answer if seed % 2 else x0) + (seed > 1) * 10 ** random.uniform(-16, -13) * random.normal(
        size=len(x0)
    )
    if method in ("defect-correction", "gmres"):
        given = given | {"block": 20 * np.eye(len(x0))}
    weights = None if "data" in given else "f"
    first_order = method in METHODS and len(METHODS[method].derivatives) < 2
    kind = GradientsOnly if first_order and seed % 3 == 2 else Landscape
    result = fpsens.minimize(kind(x0, **responses), None, weights, method, **given)
    if not result.success:
        return result.message
    accuracy = 1e-2 if method in METHODS and not METHODS[method].derivatives else 1e-4
    return "" if np.abs(result.x - answer).max() < accuracy else f"Success at {result.x}."


if __name__ == "__main__":
    seeds, runs, failures = range(int(sys.argv[1])), Counter(), Counter()
    for method in sys.argv[2:] or NAMES:
        for case in (case for case in CASES if takes(method, case)):
            found = {seed: text for seed in seeds if (text := failure(method, case, seed))}
            runs[method] += len(seeds)
            failures[method] += len(found)
            if found:
                print(f"  {method}, {case}, seeds {list(found)}: {next(iter(found.values()))}")
        print(f"{method}: {failures[method]} of {runs[method]} runs failed", flush=True)
    print(f"In all: {failures.total()} of {runs.total()} runs failed")
    sys.exit(failures.total() > 0)
