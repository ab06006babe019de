"""`fpsens reproduce`, as a user runs it."""

import json
import sys

import pytest

from fpsens.cli import main
from fpsens.cli.reproduce import published


@pytest.fixture(autouse=True)
def small_and_aside(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(published, "SIZES", published.SIZES[:2])


def reproduce(capsys, *arguments):
    assert main(["reproduce", "--json", *arguments]) == 0
    return json.loads(capsys.readouterr().out)


def first_table(record):
    return next(iter(record["tables"].values()))


def test_with_no_name_every_experiment_runs_and_is_drawn(capsys, tmp_path):
    records = reproduce(capsys, "-o", "my plots/new")
    tables = [f"table-5.{i}" for i in range(1, 6)]
    assert list(records) == ["residuals", "corrected", "derivatives", "lag", *tables]
    for name, record in records.items():
        assert (tmp_path / record["plot"]).read_bytes().startswith(b"\x89PNG"), name
        assert record["notes"] and record["curves"], name

    state, *derivatives = first_table(records["residuals"])
    assert state["with the reset"] == pytest.approx(state["iterations"], rel=0.1)
    for row in derivatives:
        assert row["rate"] == pytest.approx(state["rate"], abs=0.1)
        assert row["rate with the reset"] == pytest.approx(row["rate"], abs=0.1)
        assert row["iterations"] < row["with the reset"]

    for row in first_table(records["corrected"]):
        assert row["corrected"] < row["plain"]
        assert 1.5 < row["ratio of speeds"] < 3

    jacobian, hessian = records["derivatives"]["tables"].values()
    assert list(jacobian[-1].values())[1:] == pytest.approx([1] * 4, rel=0.15)
    assert hessian[3]["mach,alpha"] == pytest.approx(hessian[3]["alpha,mach"], rel=1e-6)
    assert hessian[0]["mach,alpha"] != pytest.approx(hessian[0]["alpha,mach"], rel=1e-6)

    for row in first_table(records["table-5.1"]):
        assert row["P0 variant"] + 2 == row["P0 paper"]
    for row in first_table(records["table-5.2"]):
        assert [row[f"P{kind}"] + 2 for kind in range(3)] == [row[f"P{k} paper"] for k in range(3)]
    for row in records["table-5.3"]["tables"]["P2"]:
        assert row["rate"] == pytest.approx(row["paper's rate"], rel=1e-3)
    for row in records["table-5.4"]["tables"]["P2"]:
        assert row["variant's rate"] == pytest.approx(row["paper's rate"], rel=0.01)


def test_text_shows_our_figures_beside_the_papers(capsys, tmp_path):
    assert main(["reproduce", "table-5.5", "table-5.5"]) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert lines.count(["P1", "0", "0.5", "0.4286", "0.4286"]) == 1
    assert [path.name for path in tmp_path.rglob("*.*")] == ["table-5.5.png"]


def test_no_plots_writes_nothing(capsys, tmp_path):
    assert reproduce(capsys, "table-5.5", "--no-plots")["table-5.5"]["plot"] is None
    assert not list(tmp_path.iterdir())


def test_without_matplotlib_only_plots_that_were_asked_for_are_an_error(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert main(["reproduce", "table-5.5"]) == 0
    assert "no plots" in capsys.readouterr().err
    assert main(["reproduce", "table-5.5", "-o", "plots"]) == 2
    assert "extra 'plot'" in capsys.readouterr().err


def test_bad_arguments_are_refused_before_any_run(capsys, tmp_path):
    assert main(["reproduce", "lag", "table-9"]) == 2
    assert "Choose from residuals" in capsys.readouterr().err
    (tmp_path / "mine").write_text("kept")
    assert main(["reproduce", "-o", "mine"]) == 2
    assert "Cannot make the folder" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["kept"]
