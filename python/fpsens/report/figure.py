"""Figures in one style, made without pyplot so that they need no display and leave no state."""

from __future__ import annotations

import io
import os
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._extras import require
from ..errors import InputError
from ..files.atomic import replacing
from ..files.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
INK = "#30363d"


def new_figure(width: float, height: float) -> Figure:
    figure = require("matplotlib.figure", "plot").Figure((width, height), layout="constrained")
    # A notebook knows how to show a figure only once pyplot has been used.
    figure._repr_png_ = partial(render, figure, "png")
    return figure


def style(axes: Axes, title: str, xlabel: str = "", ylabel: str = "") -> None:
    axes.set_title(literal(title), loc="left", fontsize=11, fontweight="bold", color=INK)
    axes.set_xlabel(xlabel, color=INK)
    axes.set_ylabel(literal(ylabel), color=INK)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color("#9aa4af")
    axes.tick_params(which="both", color="#9aa4af", labelcolor=INK, labelsize=9)
    axes.grid(color="#e8ebee")
    axes.set_axisbelow(True)


def literal(text: Any) -> str:
    """Users' text, which matplotlib would read as mathematics between dollar signs."""
    return printable(text).replace("$", r"\$")


def render(figure: Figure, kind: str, dpi: float = 130) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=dpi, facecolor="white")
    return buffer.getvalue()


def picture_format(path: str | os.PathLike[str]) -> str:
    kind = Path(path).suffix[1:].lower()
    if kind not in new_figure(1, 1).canvas.get_supported_filetypes():
        raise InputError(f"Cannot tell the format of {path}. End its name in .png, .svg or .pdf.")
    return kind


def save_figure(path: str | os.PathLike[str], figure: Figure) -> None:
    """Write a figure, whole or not at all, in the format that the suffix names."""
    data = render(figure, picture_format(path))
    with replacing(path) as file:
        file.write(data)
