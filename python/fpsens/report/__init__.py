"""Pictures, pages and exports of results. Drawing needs the extra 'plot', and VTK 'mesh'."""

from .airfoil import plot_adjoint, plot_flow, plot_pressure, plot_sensitivity
from .export import write_csv, write_vtk
from .figure import save_figure
from .page import write_report
from .plots import plot_result
from .polar import plot_polar, write_polar_csv

__all__ = [
    "plot_adjoint",
    "plot_flow",
    "plot_polar",
    "plot_pressure",
    "plot_result",
    "plot_sensitivity",
    "save_figure",
    "write_csv",
    "write_polar_csv",
    "write_report",
    "write_vtk",
]
