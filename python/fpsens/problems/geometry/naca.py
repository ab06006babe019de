"""The NACA sections of four and five digits."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...errors import InputError
from ...problem import Array
from .section import Complex, Section

#: The height and the slope of a mean line at fractions of the chord.
MeanLine = Callable[[Array], tuple[Array, Array]]

# By the second and third of five digits, for a design lift of 0.3: where the front cubic ends, its
# factor k1, and k2 / k1 for the rear cubic of a reflexed line.
_CUBICS = {
    "10": (0.0580, 361.4, 0.0),
    "20": (0.1260, 51.64, 0.0),
    "30": (0.2025, 15.957, 0.0),
    "40": (0.2900, 6.643, 0.0),
    "50": (0.3910, 3.230, 0.0),
    "21": (0.1300, 51.99, 0.000764),
    "31": (0.2170, 15.793, 0.00677),
    "41": (0.3180, 6.520, 0.0303),
    "51": (0.4410, 3.191, 0.1355),
}


def naca(digits: str) -> Section:
    """With the last coefficient of the thickness that closes the trailing edge."""
    thickness = int(digits[-2:]) / 100
    if not thickness:
        raise InputError(f"NACA {digits} has no thickness. The last two digits give it in percent.")
    mean_line = _parabolas(digits) if len(digits) == 4 else _cubics(digits)

    def curve(t: Array) -> Complex:
        root = 1 - 2 * t
        x = root**2
        rest = x * (-0.1260 + x * (-0.3516 + x * (0.2843 - 0.1036 * x)))
        half = 5 * thickness * (0.2969 * root + np.sign(root) * rest)
        height, slope = mean_line(x)
        tangent = 1 + 1j * slope
        return x + 1j * height + 1j * half * tangent / abs(tangent)

    return Section(curve, 0j, f"NACA {digits}", _other_reading(digits))


def _other_reading(digits: str) -> tuple[str, ...]:
    """Tables of sections write the 6-series without its dash."""
    if len(digits) < 5 or digits[0] != "6" or digits[1] not in "345":
        return ()
    return (
        f"Took NACA {digits} as the cambered 5-digit section, with a design lift of 0.9. For the "
        f"6-series section {digits[:2]}-{digits[2:]}, give a file of coordinates.",
    )


def _parabolas(digits: str) -> MeanLine:
    camber, crest = int(digits[0]) / 100, int(digits[1]) / 10
    if camber and not crest:
        raise InputError(
            f"NACA {digits} has camber but no place for it. "
            f"The second digit gives that in tenths of the chord, as in naca2412."
        )

    def line(x: Array) -> tuple[Array, Array]:
        bend = camber / np.where(x < crest, crest, 1 - crest) ** 2
        return camber - bend * (x - crest) ** 2, 2 * bend * (crest - x)

    return line


def _cubics(digits: str) -> MeanLine:
    if digits[1:3] not in _CUBICS:
        raise InputError(
            f"NACA {digits} is no 5-digit section: its second and third digits must be one of "
            f"{', '.join(_CUBICS)}, as in naca23012. For the 6-series, give a file of coordinates."
        )
    joint, factor, reflex = _CUBICS[digits[1:3]]
    scale = int(digits[0]) / 2 * factor / 6

    def line(x: Array) -> tuple[Array, Array]:
        cubic = np.where(x < joint, 1, reflex)
        fall = reflex * (1 - joint) ** 3 + joint**3
        height = cubic * (x - joint) ** 3 - fall * x + joint**3
        return scale * height, scale * (3 * cubic * (x - joint) ** 2 - fall)

    return line
