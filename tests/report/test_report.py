import csv
import json
import runpy
import shutil
import subprocess
import sys
from dataclasses import replace
from html import unescape
from pathlib import Path

import meshio
import numpy as np
import pytest
from PIL import Image

import fpsens
from fpsens import report
from fpsens.problems import Airfoil, Bratu
from fpsens.result import Restart

MARKUP = '<img src=x onerror="document.title=1"></title>$\\frac$ &amp;'


@pytest.fixture(scope="module")
def wing():
    return Airfoil("naca2412", cells=32, bumps=2)


@pytest.fixture(scope="module")
def drag(wing):
    return fpsens.gradient(wing, [1.0, 0.75, 0.01, 0.0], "drag", tol=1e-5)


@pytest.fixture(scope="module")
def bratu():
    return fpsens.hessian(Bratu(n=4), [1.0] * 4, tol=1e-6, schedule="piggyback")


@pytest.fixture(scope="module")
def page(wing, drag, tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "report.html"
    result = replace(drag, design_names=[MARKUP, *drag.design_names[1:]], notes=(MARKUP,))
    report.write_report(path, result, wing, title=MARKUP, gradient=drag)
    return path


def test_the_plot_draws_the_history(bratu):
    residuals, estimates = bratu.plot().axes
    drawn = {line.get_label(): line.get_ydata() for line in residuals.lines}
    np.testing.assert_array_equal(drawn["state"][:5], bratu.history["state"][:5])
    assert {"state", "tangent", "adjoint"} <= drawn.keys()
    plain, corrected = (line.get_ydata() for line in estimates.lines)
    assert plain[3] == pytest.approx(abs(bratu.history["value"][3] - bratu.corrected))
    assert corrected[3] == pytest.approx(abs(bratu.history["corrected"][3] - bratu.corrected))


def test_every_kind_of_result_has_a_notebook_view():
    problem, x, directions = Bratu(n=4), [1.0] * 4, np.eye(4)[:3]
    for result in (
        fpsens.solve(problem, x),
        fpsens.tangent(problem, x, directions),
        fpsens.gradient(problem, x, [[1.0], [2.0]]),
        fpsens.jacobian(problem, x),
        fpsens.hessian_vector(problem, x, directions),
        fpsens.tensor(problem, x),
    ):
        view = result._repr_html_()
        for name, error in result.error.items():
            assert f"{error:.1e}" in view
            assert all(f">{number:.9g}<" in view for number in np.ravel(getattr(result, name)))


def test_the_notebook_view_is_short_and_needs_no_matplotlib(bratu, monkeypatch):
    for name in ("matplotlib", "matplotlib.figure"):
        monkeypatch.setitem(sys.modules, name, None)
    wide = replace(
        bratu, x=np.ones(900), gradient=np.ones(900), hessian=np.eye(900), design_names=()
    )
    assert len(wide._repr_html_()) < 8000 and "x[899]" in wide._repr_html_()
    with pytest.raises(ImportError, match="extra 'plot'"):
        bratu.plot()


@pytest.mark.filterwarnings("error")
def test_a_failed_run_says_so_and_can_still_be_drawn(wing, drag, tmp_path):
    wild = np.array([0.0, 1.0, 1e300, np.inf, np.nan])
    history = {"state": wild, "value": -wild, "corrected": wild}
    failed = replace(drag, converged=False, state=np.nan * drag.state, history=history, error={})
    report.write_report(tmp_path / "failed.html", failed, wing)
    text = (tmp_path / "failed.html").read_text()
    assert "NOT CONVERGED" in text and "diverged" in text and "error unknown" in text
    assert replace(failed, history={}).plot()._repr_png_().startswith(b"\x89PNG")


def test_the_page_has_the_answers_and_keeps_text_as_text(page, drag):
    text = page.read_text()
    assert all(f"{number:.9g}" in text for number in (*drag.y, *drag.gradient))
    assert "<img src=x" not in text and unescape(text).count(MARKUP) == 5
    assert text.count('src="data:') == 6 and "http:" not in text and "https:" not in text


# The page runs no script of its own, so a frame around it looks at what the browser made of it.
PROBE = """<iframe src="report.html" width=360 onload="const page = this.contentDocument;
document.body.textContent = 'FOUND' + JSON.stringify({
  title: page.title, heading: page.querySelector('h1').textContent,
  sections: [...page.querySelectorAll('h2')].map(h => h.textContent),
  widths: [...page.images].map(image => image.naturalWidth),
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
}) + 'FOUND'"></iframe>"""


def test_the_page_in_a_browser(page, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if not browser:
        pytest.skip("Chromium is not installed")

    def run(*arguments):
        flags = ["--headless", "--no-sandbox", "--disable-gpu", f"--user-data-dir={tmp_path}"]
        flags += ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
        command = [browser, *flags, "--allow-file-access-from-files", *arguments]
        return subprocess.run(command, capture_output=True, text=True, timeout=180, check=True)

    page.with_name("probe.html").write_text(PROBE)
    dom = run("--dump-dom", page.with_name("probe.html").as_uri()).stdout
    found = json.loads(unescape(dom.split("FOUND")[1]))
    assert found["title"] == found["heading"] == MARKUP
    assert found["sections"] == [
        "Answers", "Convergence", "Plain against corrected", "Flow", "Surface", "Adjoint",
    ]  # fmt: skip
    assert len(found["widths"]) == 6 and min(found["widths"]) > 300 and found["overflow"] == 0
    run(f"--screenshot={tmp_path / 'page.png'}", "--window-size=1000,3000", page.as_uri())
    pixels = np.asarray(Image.open(tmp_path / "page.png").convert("RGB")).astype(int)
    assert (np.ptp(pixels, axis=2) > 60).mean() > 0.03  # the fields, in colour


@pytest.mark.parametrize("name", ["flow.vtu", "flow.vtk"])
def test_vtk_holds_the_moved_mesh_and_its_fields(wing, drag, tmp_path, name):
    report.write_vtk(tmp_path / name, drag, wing)
    grid = meshio.read(tmp_path / name)
    data = {key: np.squeeze(values) for key, values in grid.point_data.items()}
    np.testing.assert_array_equal(grid.points[:, :2], wing.shape.points(drag.x[2:]))
    np.testing.assert_array_equal(grid.cells_dict["quad"], wing.mesh.quads)
    far = wing.mesh.far[:, 0]
    np.testing.assert_allclose(data["mach"][far], 0.75, atol=0.01)
    np.testing.assert_allclose(data["velocity"][far] - [1, np.radians(1), 0], 0, atol=0.01)
    np.testing.assert_array_equal(data["adjoint_drag_energy"], wing.fields(drag)["adjoint"][:, 3])


def test_the_pressure_in_the_csv_integrates_to_the_lift(wing, drag, tmp_path):
    named = replace(drag, response_names=["lift", "=SUM(A1),x", "moment"])
    Restart.of(drag).attach(named)
    report.write_csv(tmp_path / "wall.csv", named, wing)
    header, *rows = csv.reader((tmp_path / "wall.csv").read_text().splitlines())
    assert header[-1] == "sensitivity__SUM_A1__x"
    columns = dict(zip(header, np.array(rows, dtype=float).T, strict=True))
    up = columns["normal_y"] * np.cos(np.radians(1)) - columns["normal_x"] * np.sin(np.radians(1))
    lift = -np.sum(columns["pressure_coefficient"] * up * columns["length"])
    assert lift == pytest.approx(drag.y[0], rel=0.01)


def test_several_sections_share_one_figure(wing, drag, tmp_path):
    surface = wing.surface(drag)
    two_bodies = {key: np.tile(values, 2) for key, values in surface.items()}
    two_bodies["x"][32:] += 3
    figure = report.plot_pressure({"_before $\\oops$": surface, "after": two_bodies})
    one, two, sonic = (line.get_ydata() for line in figure.axes[0].lines)
    np.testing.assert_array_equal(one, surface["pressure_coefficient"][[*range(32), 0]])
    np.testing.assert_array_equal(two, [*one, np.nan, *one])
    assert figure.axes[0].yaxis_inverted() and len(figure.axes[0].get_legend().texts) == 3
    assert sonic[0] == pytest.approx(-0.5912, abs=1e-4)  # at Mach 0.75
    alone = report.plot_pressure({"wing": surface}).axes[0]
    assert "Mach 0.75 and 1" in alone.get_title("left")
    report.save_figure(tmp_path / "pressure.png", figure)
    assert Image.open(tmp_path / "pressure.png").width > 500


def test_the_sensitivity_plot_draws_each_surface(wing, drag):
    upper, lower = (
        line.get_ydata() for line in report.plot_sensitivity(drag, wing).axes[0].lines[:2]
    )
    np.testing.assert_array_equal(np.fmax(upper, lower), wing.surface_sensitivity(drag))
    assert np.isfinite(upper[2:14]).all() and np.isfinite(lower[19:28]).all()


def test_mistakes_are_refused_and_leave_files_alone(wing, drag, bratu, tmp_path):
    kept = tmp_path / "kept.vtu"
    kept.write_text("mine")
    for call in (
        lambda: report.write_report(kept, bratu, wing),
        lambda: report.write_report(kept, "result"),
        lambda: report.write_vtk(kept, wing, drag),
        lambda: report.write_csv(kept, bratu, Bratu(n=4)),
        lambda: report.write_csv(tmp_path / "absent" / "wall.csv", drag, wing),
        lambda: report.write_vtk(tmp_path / "flow.txt", drag, wing),
        lambda: report.save_figure(kept, bratu.plot()),
        lambda: report.plot_adjoint(replace(drag, adjoint=None), wing),
        lambda: report.plot_pressure(wing.surface(drag)),
    ):
        with pytest.raises(fpsens.InputError):
            call()
    assert kept.read_text() == "mine" and list(tmp_path.iterdir()) == [kept]


def test_the_script_of_the_readme_picture_runs(tmp_path):
    script = runpy.run_path(Path(__file__).parents[2] / "docs" / "draw_airfoil.py")
    script["draw"](tmp_path / "airfoil.png", cells=32)
    assert len(Image.open(tmp_path / "airfoil.png").getcolors()) > 50
