import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fpsens import InputError
from fpsens.problems.geometry import load_mesh
from fpsens.problems.geometry.naca import naca
from support.geometry import naca_surfaces, selig

UPPER, LOWER = naca_surfaces()
LOOP = selig(UPPER, LOWER)
BLUNT = selig(*naca_surfaces(blunt=True))


def rows(points, form="{:.7f} {:.7f}"):
    return "".join(form.format(*point) + "\n" for point in points)


def changed(line, text):
    """The Selig file with one line replaced."""
    lines = ("Title\n" + rows(LOOP)).split("\n")
    lines[line - 1] = text
    return "\n".join(lines)


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "wing.dat").write_bytes(text.encode(encoding))
        return load_mesh(tmp_path / "wing.dat", cells=32)

    return load


def assert_same(mesh, points):
    expected = load_mesh(points, cells=32)
    np.testing.assert_allclose(mesh.points, expected.points, rtol=1e-8, atol=1e-8)
    np.testing.assert_allclose(mesh.moment_center, expected.moment_center, atol=1e-9)


def forms(loop):
    upper, lower = loop[30::-1], loop[30:]
    percent = "{:.5f} {:.5f}"
    return {
        "selig": "Title\n" + rows(loop),
        "reversed": rows(loop[::-1]),
        "count": "Title\n61\n" + rows(loop),
        "lednicer": f"Title\n 31. 31.\n\n{rows(upper)}\n{rows(lower)}",
        "lednicer, no title": f"31 31\n{rows(upper)}{rows(lower)}",
        "lednicer, no counts": f"Title\n{rows(upper)}\n{rows(lower)}",
        "lednicer, wrong counts": f"Title\n30 30\n{rows(upper)}\n{rows(lower)}",
        "lednicer, one nose": f"31 30\n{rows(upper)}{rows(lower[1:])}",
        "lednicer, lower first": rows(lower) + rows(upper),
        "lednicer, in percent": f"T\n31. 31.\n{rows(100 * upper, percent)}{rows(100 * lower)}",
        "lednicer, in mm": f"T\n31 31\n{rows(2000 * upper)}{rows(2000 * lower)}",
        "both from the tail": rows(upper[::-1]) + rows(lower[::-1]),
        "from the nose": rows(upper) + rows(lower[::-1]),
        "captions": f"Upper surface\nx y\n{rows(upper)}Lower surface\nx y\n{rows(lower)}",
        "a count each": f"31\n{rows(upper)}31\n{rows(lower)}",
        "titles": "NACA 2412, 12% thick\n2 March 1958\nRe 3.0 million\n" + rows(loop),
        "title 2412": "2412\n" + rows(loop),
        "title 63 412": "63 412\n" + rows(loop),
        "title 23 012 in mm": "23 012\n" + rows(250 * loop),
        "title 2412 0.12": "2412 0.12\n" + rows(loop),
        "title 64-212": "64-212\n" + rows(loop),
        "title 1 2 3": "1 2 3\n" + rows(loop),
        "title and counts": f"0012 64\n31 31\n{rows(upper)}{rows(lower)}",
        "domain line": "Title\n-2.0 3.0 -2.5 3.5\n" + rows(loop),
        "prose": rows(loop) + "\nMeasured in 1958.\n12 30 were made\nRe Cl\n100000 0.5\n1998\n",
        "prose at once": rows(loop) + "61 points\n",
        "remarks": rows(loop[:30]) + "0.0 0.0 leading edge\n" + rows(loop[31:]),
        "percent": rows(100 * loop, percent),
        "mm, shifted": rows(250 * loop + [40, 0]),
        "repeats": rows(np.repeat(loop, 1 + (np.arange(61) % 10 == 0), axis=0)),
        "tabs": rows(loop, "\t{}\t{}\t"),
        "commas": "x,y\n" + rows(loop, "{},{}"),
        "semicolons": "x;y\n" + rows(loop, "{};{}").replace(".", ","),
        "decimal commas": "NACA 2412, rev. 1.5\n" + rows(loop).replace(".", ","),
        "quoted": rows(loop, '"{}","{}"').replace(".", ","),
        "D exponents": rows(loop, "{:.7E} {:.7E}").replace("E", "D"),
        "no leading zeros": rows(loop).replace("0.", "."),
        "parentheses": "1.0 ......\n" + rows(loop, "{} ({})"),
        "crlf": rows(loop).replace("\n", "\r\n"),
        "a column of text": "x,y,state\n" + rows(loop, "{:.7f},{:.7f},checked"),
        "with z": rows(loop, "{} {} 0.0"),
        "numbered": rows(np.c_[1:62, loop], "{:.0f} {} {}"),
        "three columns": rows(np.c_[upper, lower[:, 1]], "{} {} {}"),
        "four columns": rows(np.c_[upper, lower], "{} {} {} {}"),
        "two rows": rows(loop.T, "{} " * 61),
    }


@pytest.mark.parametrize("loop", [LOOP, BLUNT], ids=["sharp", "blunt"])
@pytest.mark.parametrize("form", forms(LOOP))
def test_the_same_section_however_it_is_saved(load, form, loop):
    assert_same(load(forms(loop)[form]), loop)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "latin-1"])
def test_encodings(load, encoding):
    assert_same(load("Göttingen 5°\r\n" + rows(LOOP), encoding), LOOP)


def test_arrays_and_npy(tmp_path):
    np.save(tmp_path / "wing.npy", LOOP)
    for source in (LOOP.tolist(), LOOP.T, (LOOP[:, 0], LOOP[:, 1]), tmp_path / "wing.npy"):
        assert_same(load_mesh(source, cells=32), LOOP)


@given(st.floats(1e-2, 1e4), st.floats(-5, 5), st.integers(0, 59), st.booleans())
def test_scale_position_start_and_direction_do_not_matter(scale, shift, start, reverse):
    loop = np.roll(LOOP[:-1], -start, axis=0)
    loop = np.vstack([loop, loop[:1]])[:: -1 if reverse else 1]
    assert_same(load_mesh(scale * (loop + np.array([shift, 0])), cells=32), LOOP)


def test_points_on_a_blunt_base_do_not_matter():
    for closed in ([[1, 0], *BLUNT, [1, 0]], [*BLUNT, BLUNT[0]], [*BLUNT, [1, -5e-4], [1, 5e-4]]):
        assert_same(load_mesh(closed, cells=32), BLUNT)


def test_closing_a_blunt_naca_section_gives_the_closed_formula():
    blunt = load_mesh(selig(*naca_surfaces(camber=0, points=81, blunt=True)), cells=64)
    assert abs(blunt.points[:64] - load_mesh("naca0012", cells=64).points[:64]).max() < 2e-5


def test_a_coarse_table_keeps_its_round_nose():
    x = np.array([0, 1.25, 2.5, 5, 7.5, 10, 15, 20, 25, 30, 40, 50, 60, 70, 80, 90, 95, 100]) / 100

    def half(x):
        return 0.6 * (0.2969 * abs(x) ** 0.5 + np.polyval([-0.1036, 0.2843, -0.3516, -0.126, 0], x))

    wall = load_mesh(selig(np.c_[x, half(x)], np.c_[x, -half(x)]), cells=256).points[:256]
    # Straight lines between these points would be off by 5e-3, on the nose.
    assert abs(abs(wall[:, 1]) - half(wall[:, 0])).max() < 2e-4


def test_a_thin_coarse_drooped_nose_does_not_loop():
    x = np.array([0, 0.025, 0.05, 0.1, 0.3, 0.5, 0.8, 1])
    upper = np.c_[x, [0, 0.008, 0.012, 0.018, 0.03, 0.034, 0.023, 0]]
    lower = np.c_[x, [0, -0.0035, -0.004, -0.004, -0.004, -0.003, -0.002, 0]]
    wall = load_mesh(selig(upper, lower), cells=256).points[:256] @ [1, 1j]
    turns = np.angle(np.diff(wall)[1:] / np.diff(wall)[:-1])
    # A convex outline turns by pi and the angle of its trailing edge.
    assert np.pi < turns.sum() < np.pi + 0.3 and turns.min() > -0.01


def test_what_was_changed_is_said(load):
    assert load(rows(LOOP)).notes == load(forms(LOOP)["lednicer"]).notes == ()
    for text, note in (
        (rows(BLUNT), "trailing edge, 0.25% of the chord"),
        (rows(100 * LOOP), "chord from 100 to 1"),
        (rows(LOOP[[0, 1, 1, *range(2, 61)]]), "repeated point(s), the first at line 3"),
        (rows(LOOP[:-1]), "Extended the surface"),
        ("63 412\n" + rows(LOOP), "line 1 ('63 412') as a title"),
        (rows(LOOP @ [[0.996, -0.087], [0.087, 0.996]]), "degrees nose-up"),
    ):
        assert note in " ".join(load(text).notes)


CROSSED = selig(UPPER, LOWER + np.c_[0 * LOWER[:, 0], 0.2 * (abs(LOWER[:, 0] - 0.7) < 0.1)])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (changed(62, "10000 0.0000"), "line 62 .* far from"),
        (changed(2, "10000 0.0000"), "line 2 .* far from"),
        (changed(2, "1.0000 13.0"), "line 2 .* far from"),
        (changed(15, "0.6 6.3"), "line 15 .* far from"),
        (changed(15, "0.06 0.063"), "doubles back .* line 15"),
        (changed(15, "0.6O 0.063"), "line 15"),
        (changed(15, "0.60 nan"), "line 15"),
        (changed(15, "0.60"), "line 15"),
        (changed(15, "0.60 0.06 0.3"), "line 15"),
        (changed(2, "1.0000 O.0000"), "line 2"),
        (changed(2, "NaN 0.0000"), "line 2"),
        (changed(2, ",0.0001"), "line 2"),
        (changed(2, "about 1.0 0.0"), "line 2"),
        (re.sub(r"-(\S+)", r"(\1)", rows(LOOP)), "parentheses"),
        (re.sub(r"-(\S+)", r"\1-", rows(LOOP)), "line 32"),
        (changed(3, "0.997 abc"), "line 3"),
        (changed(62, "1.00"), "line 62"),
        (rows(CROSSED), "crosses itself near line"),
        (rows(np.vstack([UPPER[:15:-1], LOWER[15::-1], UPPER[1:16], LOWER[16:]])), "crosses"),
        (rows(UPPER), "open|one surface"),
        (rows(LOOP[:45]), "open"),
        (f"T\n31 31\n{rows(UPPER)}{rows(LOWER[:-2])}", "truncated"),
        (rows(np.random.default_rng(0).permutation(LOOP)), "open|ambiguous"),
        (rows(LOOP) + rows(LOOP), "ambiguous"),
        (rows(LOOP) + "999.0 999.0\n" + rows(0.3 * LOOP + [1, 0]), "second element"),
        (rows(LOOP * [-1, 1]), "round end is on the right"),
        (rows(LOOP[:, ::-1]), "taller"),
        (rows(LOOP * [1, 0]), "no thickness"),
        (rows(LOOP[::15]), "5 distinct points"),
        (rows(np.c_[LOOP, LOOP[:, 1] ** 2], "{} {} {}"), "ambiguous which"),
        ("n\ty\tx\n" + rows(np.c_[1:62, 900 * LOOP], "{0:.0f}\t{2:.2f} mm\t{1:.2f}"), "taller"),
        ("y x\nabout " + rows(LOOP[:, ::-1]), "line 2"),
        ("Only words\n", "0 lines"),
        ("0.5 0.1\n" * 400_000, "limit"),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_a_faulty_outline_is_refused_with_its_cause(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("naca230120", "4-digit"),
        ("naca63412", "6-series"),
        ("naca0000", "no thickness"),
        ("naca2012", "second digit"),
        ("absent.dat", "No such file"),
        ("", "4-digit"),
        (None, "4-digit"),
        (12, "4-digit"),
        ([1.0, 2.0], "shape"),
        (LOOP * np.nan, "finite"),
        (np.ones((30, 2)), "chord"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_sources_are_refused(source, message):
    with pytest.raises(InputError, match=message):
        load_mesh(source)


@settings(max_examples=100)
@given(st.lists(st.tuples(st.integers(0, 1400), st.sampled_from('019.-,; \nEx"#')), max_size=6))
def test_a_damaged_file_gives_a_mesh_or_an_input_error(tmp_path_factory, edits):
    text = list(forms(BLUNT)["lednicer"])
    for position, character in edits:
        text[position % len(text)] = character
    path = tmp_path_factory.getbasetemp() / "damaged.dat"
    path.write_text("".join(text))
    try:
        assert np.isfinite(load_mesh(path, cells=16).points).all()
    except InputError as error:
        assert "damaged.dat" in str(error)


@pytest.mark.parametrize("header", ["y,x", "Y (mm), X (mm)", '"z/c","x/c"', "# y x", "y,x,,"])
def test_a_header_tells_which_column_is_x(load, header):
    assert_same(load(f"A title\n{header}\n" + rows(LOOP, "{1:.7f},{0:.7f}")), LOOP)


def test_a_header_pairs_the_columns_of_two_surfaces(load):
    table = np.hstack([UPPER, LOWER])
    assert_same(load("y_upper y_lower x\n" + rows(table, "{1:.7f} {3:.7f} {0:.7f}")), LOOP)
    assert_same(load("xu xl yu yl\n" + rows(table, "{0:.7f} {2:.7f} {1:.7f} {3:.7f}")), LOOP)


def test_a_flatback_is_told_that_its_base_is_too_thick():
    flatback = selig(
        *(s + sign * 0.06 * s[:, :1] * [0, 1] for s, sign in ((UPPER, 1), (LOWER, -1)))
    )
    with pytest.raises(InputError, match="base is too thick: 12%"):
        load_mesh(flatback)


@pytest.mark.parametrize(
    "digits", ["210", "220", "230", "240", "250", "221", "231", "241", "251", "430"]
)
def test_five_digits_give_the_design_lift_and_the_crest_that_they_name(digits):
    angle = np.linspace(0, np.pi, 4001)
    x, curve = (1 - np.cos(angle)) / 2, naca(f"{digits}12").curve
    mean = (curve((1 - x**0.5) / 2) + curve((1 + x**0.5) / 2)).imag / 2
    slope = np.gradient(mean, x)
    # Thin-airfoil theory.
    first, second = (2 / np.pi * np.trapezoid(slope * np.cos(k * angle), angle) for k in (1, 2))
    assert np.pi * first == pytest.approx(0.15 * int(digits[0]), rel=0.04)
    assert x[np.argmax(mean)] == pytest.approx(0.05 * int(digits[1]), abs=0.003)
    assert (abs(np.pi / 4 * (second - first)) < 0.002) == (digits[2] == "1")


def test_naca23021_is_the_tabulated_one(outside_data):
    sources = "naca23021", outside_data / "airfoils" / "naca23021.dat"
    named, tabulated = (load_mesh(source, cells=64).points[:64] for source in sources)
    assert abs(named - tabulated).max() < 0.004


def test_a_name_that_may_mean_the_6_series_has_a_note():
    assert "6-series section 64-012" in load_mesh("naca64012", cells=16).notes[0]
    assert not load_mesh("naca23012", cells=16).notes + load_mesh("naca6412", cells=16).notes


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("y,x", "{2:.7f},{1:.7f}"),
        ("x\ty\tpoint", "{1:.7f}\t{2:.7f}\t{0:.0f}"),
        ("point;y;x;remarks", "{0:.0f};{2:.7f};{1:.7f};checked"),
        ("point y x\n- mm mm", "{0:.0f} {2:.7f} {1:.7f}"),
        ("z y x", "0.5 {2:.7f} {1:.7f}"),
        ("Clark Y, x/c and y/c", "{1:.7f} {2:.7f}"),
    ],
)
def test_no_order_of_columns_loses_a_point_of_a_coarse_blunt_section(load, header, form):
    coarse = BLUNT[::3].round(7)
    mesh = load(f"{header}\n" + rows(np.c_[1 : len(coarse) + 1, coarse], form))
    assert_same(mesh, coarse)
    assert mesh.notes == load_mesh(coarse, cells=32).notes
