import csv
import json

import numpy as np
import pytest

import fpsens
from fpsens.cli import main
from fpsens.cli._numbers import expanded
from fpsens.problems import Airfoil
from support.geometry import naca_surfaces, ring_mesh, selig, su2_text

SMALL = ["--cells", "32", "--tol", "1e-6"]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main(["airfoil", *map(str, arguments)])
        return status, *capsys.readouterr()

    return run


def test_json_has_forces_and_derivatives_that_match_differences(run):
    status, out, err = run("naca2412", "--mach", 0.5, "--alpha", -1, "--hessian", "--json", *SMALL)
    record = json.loads(out)
    assert (status, err, record["converged"], record["x"]) == (0, "", True, [-1, 0.5])
    assert record["y"] == [record["lift"], record["drag"], record["moment"]]
    wing = Airfoil("naca2412", cells=32)
    low, mid, high = (fpsens.solve(wing, [-1 + h, 0.5], tol=1e-11).y for h in (-2e-3, 0, 2e-3))
    np.testing.assert_allclose(np.array(record["jacobian"])[:, 0], (high - low) / 4e-3, atol=1e-5)
    second = (high - 2 * mid + low) / 4e-6
    np.testing.assert_allclose(np.array(record["tensor"])[:, 0, 0], second, atol=2e-4)


def test_the_table_says_what_was_changed_and_the_files_are_written(run, tmp_path):
    np.savetxt("wing.dat", 100 * selig(*naca_surfaces(blunt=True)))
    files = ["--report", "a.html", "--vtk", "a.vtu", "--csv", "a.csv", "--adjoint", "lift"]
    status, out, _ = run("wing.dat", *files, *SMALL)
    assert status == 0 and out.startswith("wing.dat at Mach 0.8 and alpha 1.25")
    page = (tmp_path / "a.html").read_text()
    for text in (out, page):
        assert all(word in text for word in ("Jacobian", "moment", "Rescaled", "Closed the blunt"))
    assert "Adjoint fields" in page and "Plain against corrected" in page
    assert "sensitivity_lift" in (tmp_path / "a.csv").read_text()
    assert b"adjoint_lift_mass" in (tmp_path / "a.vtu").read_bytes()


def test_an_unconverged_run_exits_1_and_prints_no_table(run, tmp_path):
    status, out, err = run("--max-iter", 3, "--report", "a.html", *SMALL)
    assert (status, out) == (1, "") and "3 iterations" in err
    assert "NOT CONVERGED" in (tmp_path / "a.html").read_text()
    status, out, _ = run("--max-iter", 3, "--json", *SMALL)
    assert status == 1 and json.loads(out)["converged"] is False


def test_boundaries_are_listed_and_then_named(run, tmp_path):
    ring = ring_mesh(("a", "b"), around=32, outward=10, radius=2.5)
    (tmp_path / "ring.su2").write_text(su2_text(*ring))
    status, _, err = run("ring.su2")
    assert status == 2 and "'a': 32 edges" in err and "--walls" in err
    flags = ["--walls", "a", "--far-field", "b", "--mach", 0.4, "--alpha", 0, "--tol", 1e-3]
    status, out, _ = run("ring.su2", *flags, "--json")
    assert status == 0 and json.loads(out)["nodes"] == 320


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--mach", "-0.8"], "Mach"),
        (["--alpha", "nan"], "finite"),
        (["--alpha", "0:2:10"], "FIRST:LAST:STEP"),
        (["--alpha", "0:2:0"], "zero"),
        (["--alpha", "0:2:1e-9"], "10,000"),
        (["--mach", "0.5", "7"], "Mach"),
        (["naca2412", "--mach", "0.5", "fast"], "no number"),
        (["--alpha", "0", "1", "--vtk", "flow.vtu"], "one flight condition"),
        (["--alpha", "0", "1", "--plot", "polar.doc"], ".png"),
        (["--lift", "0.3", "--adjoint", "lift"], "no response"),
        (["--chord", "0"], "chord"),
        (["--cells", "3"], "cells"),
        (["absent.dat"], "absent.dat"),
        (["--walls", "airfoil"], "mesh file"),
        (["--vtk", "flow.txt"], ".vtu"),
        (["--csv", "absent/wall.csv"], "Cannot write"),
        (["--csv", "same", "--report", "same"], "another output"),
        (["wing.csv", "--csv", "./wing.csv"], "replace the source"),
    ],
)
def test_bad_input_exits_2_before_any_work(run, tmp_path, arguments, message):
    (tmp_path / "wing.csv").write_text("mine")
    status, out, err = run(*arguments)
    assert (status, out) == (2, "") and message in err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_sections_that_others_wrote(run, outside_data):
    for path in sorted((outside_data / "airfoils").iterdir()):
        status, out, err = run(path, "--mach", 0.4, "--json", "--cells", 64, "--tol", 1e-4)
        if path.name == "naca4412.dat":
            assert status == 2 and "line 38" in err
            continue
        # Thin-airfoil theory with Prandtl and Glauert's factor gives 0.12; thickness adds to it.
        assert status == 0 and 0.12 < json.loads(out)["jacobian"][0][0] < 0.16, path.name


def test_a_mesh_whose_boundaries_are_only_numbers(run, outside_data):
    status, out, _ = run(outside_data / "meshes/naca0012luo.msh", "--mach", 0.5, "--json")
    assert status == 0 and json.loads(out)["lift"] == pytest.approx(0.18, rel=0.1)


def test_a_polar_has_every_point_as_it_is_alone(run, tmp_path):
    files = ["--csv", "polar.csv", "--plot", "polar.png", "--hessian", "--json"]
    status, out, _ = run(*SMALL, *files, "--mach", "0.4,0.6", "--alpha", "-1:1:2", 2, 1, "naca2412")
    points = json.loads(out)["points"]
    assert status == 0 and (tmp_path / "polar.png").read_bytes().startswith(b"\x89PNG")
    assert [p["x"] for p in points] == [[a, m] for m in (0.4, 0.6) for a in (-1, 1, 2)]
    alone = fpsens.tensor(Airfoil("naca2412", cells=32), [1, 0.6], tol=1e-6)
    row = list(csv.DictReader((tmp_path / "polar.csv").read_text().splitlines()))[4]
    assert float(row["lift"]) == points[4]["lift"] == alone.y[0]
    assert float(row["ddrag_dmach"]) == points[4]["jacobian"][1][1] == alone.jacobian[1, 1]
    assert float(row["d2moment_dalpha_dmach"]) == alone.tensor[2, 0, 1]


def test_a_point_that_fails_loses_no_other(run, tmp_path):
    flags = ["--mach", 0.5, "--lift", 0.2, 6, 0.4, "--csv", "polar.csv", "--max-iter", 150]
    status, out, err = run("--cells", 24, "--tol", 1e-4, *flags)
    assert status == 1 and "lift 6, Mach 0.5 failed" in err and "out of reach" in err
    assert "dalpha_dlift" in out and out.count("failed") == 1
    low, failed, high = csv.DictReader((tmp_path / "polar.csv").read_text().splitlines())
    assert (failed["alpha"], failed["converged"]) == ("", "0")
    assert float(high["alpha"]) == pytest.approx(2 * float(low["alpha"]), rel=0.05)


def test_an_interrupted_polar_keeps_its_points_but_is_not_called_converged(run, monkeypatch):
    def compute(problem, x, **options):
        if x[0] == 2:
            raise KeyboardInterrupt
        return fpsens.jacobian(problem, x, **options)

    monkeypatch.setattr("fpsens.cli.airfoil.jacobian", compute)
    status, out, _ = run("--cells", 16, "--mach", 0.5, "--alpha", "0:3", "--json")
    record = json.loads(out)
    assert status == 130 and not record["converged"]
    assert [point["converged"] for point in record["points"]] == [True, True]


def test_second_derivatives_keep_their_columns_when_the_first_point_fails(run):
    out = run("--cells", 16, "--tol", 1e-4, "--mach", 0.5, "--lift", 6, 0.2, "--hessian")[1]
    head, failed, good = (line.split() for line in out.split("\n\n")[1].splitlines())
    assert "d2drag_dlift_dlift" in head and len(head) == len(failed) == len(good) + 1


def test_the_output_says_which_error_it_shows(run):
    flags = ["--cells", 24, "--tol", 1e-4, "--mach", 0.5]
    out = run(*flags)[1]
    assert "of the iteration" in out and "--mesh-error" in out
    record = json.loads(run(*flags, "--mesh-error", "--json")[1])
    assert 0.3 < record["mesh_error"]["drag"] / record["drag"] < 3  # the true drag is zero


@pytest.mark.parametrize(
    ("words", "values"),
    [
        (["0:0.3:0.1"], [0, 0.1, 0.2, 0.3]),
        (["2:0", "5,-1e-1", "1"], [2, 1, 0, 5, -0.1, 1]),
        (["1:-1:-0.75"], [1, 0.25, -0.5]),
    ],
)
def test_lists_and_ranges(words, values):
    assert expanded(words, "--alpha") == values
