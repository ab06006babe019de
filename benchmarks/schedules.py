"""Schedules and acceleration, at the default tolerance.

Bratu has n = 12 and u = 2.2, next to its fold; the airfoil is a NACA 0012 with 64 cells around it
at Mach 0.8 and 1.25 degrees. Each row times the three schedules in turn.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from figures import Figure, medians

import fpsens
from fpsens.problems import Airfoil, Bratu


def measure(quick: bool) -> list[Figure]:
    bratu, wing = Bratu(6 if quick else 12), Airfoil("naca0012", cells=32 if quick else 64)
    x = bratu.x0 - (0.3 if quick else 0)
    calls = {
        "Bratu, gradient": partial(fpsens.gradient, bratu, x),
        "Bratu, Hessian product": partial(fpsens.hessian_vector, bratu, x, np.eye(len(x))[0]),
        "Airfoil, gradient": partial(fpsens.gradient, wing, [1.25, 0.8], "drag"),
    }
    plain, fast = (calls["Bratu, gradient"](accelerate=flag).sweeps for flag in (False, True))
    figures = [
        Figure(
            "Bratu, gradient: loop-body calls, plain over default",
            f"{plain / fast:.0f} ({plain} / {fast})",
        )
    ]
    for name, call in calls.items():
        for accelerate in (False, True):
            contenders = {
                schedule: partial(call, schedule=schedule, accelerate=accelerate)
                for schedule in ("auto", "piggyback", "two-phase")
            }
            seconds = medians(contenders, repeats=1 if quick else 21 if accelerate else 5)
            ratio = seconds["auto"] / min(seconds["piggyback"], seconds["two-phase"])
            each = ", ".join(f"{schedule} {time:.3g} s" for schedule, time in seconds.items())
            work = f"{name}, {'accelerated' if accelerate else 'plain'}: auto over the better"
            figures.append(Figure(work, f"{ratio:.2f} ({each})"))
    return figures
