"""The published figures of the model problems."""

import numpy as np
import pytest

from fpsens import InputError, newton_step
from fpsens.cli.reproduce import bratu, published
from fpsens.cli.reproduce.potential import count, prediction_table, step
from fpsens.problems import Potential
from support import dense


def printed(table, eta2, kind, mach, n):
    return table[eta2, kind][published.MACH_NUMBERS.index(mach)][published.SIZES.index(n)]


def rate(n, mach, eta2, kind):
    """As a user would get it, with nothing but the defaults."""
    problem = Potential(n, mach, eta2=eta2)
    return newton_step(problem, method="defect-correction", modifier=problem.modifier(kind)).rate


def test_bratu_has_its_plain_rate_and_lag_exponents():
    steps, *exponents = (row[1] for row in bratu.lag().tables[0].rows)
    assert steps == pytest.approx(284, abs=0.5)
    assert exponents == pytest.approx([1.16, 1.14, 2.26], abs=0.005)


@pytest.mark.parametrize("n", [2, 5, 8])
def test_the_modifiers_are_the_difference_operators_of_the_paper(n):
    second = n**2 * (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1))
    second[0, 0] = second[-1, -1] = 3 * n**2
    problem, g = Potential(n, mach=0.6, eta1=2.5), 0.64
    assert problem.modifier(1) == pytest.approx(second / (2.5 * g), abs=1e-11)
    smoothed = np.linalg.solve(g * np.eye(n) + g**2 * second / (4 * n**2), second)
    assert problem.modifier(2) == pytest.approx(smoothed / 2.5, abs=1e-11)


def test_only_the_papers_modifiers_exist():
    with pytest.raises(InputError, match="from 1 to 2"):
        Potential(4).modifier(3)
    with pytest.raises(InputError, match="eta1 > 0"):
        Potential(4, eta1=0).modifier(1)


@pytest.mark.parametrize("mach", [0, 0.5, 0.9])
@pytest.mark.parametrize("n", [4, 16, 64])
def test_the_rates_of_table_5_3(mach, n):
    first, second = (printed(published.CORRECTION_RATES, 0, kind, mach, n) for kind in (1, 2))
    assert rate(n, mach, 0, 2) == pytest.approx(second, rel=2e-4)
    assert rate(n, mach, 0, 1) == pytest.approx(first, rel=0.1)


@pytest.mark.parametrize("mach", [0, 0.5, 0.9])
@pytest.mark.parametrize("kind", [1, 2])
def test_the_rates_of_table_5_4_on_a_fine_grid(mach, kind):
    theirs = printed(published.CORRECTION_RATES, -1, kind, mach, 32)
    assert rate(32, mach, -1, kind) == pytest.approx(theirs, rel=0.1)


@pytest.mark.parametrize(("mach", "kind"), [(0, 1), (0.9, 2)])
def test_on_a_coarse_grid_ours_is_the_spectral_radius(mach, kind):
    """Here Table 5.4 prints other rates, for the reasons that the next test confirms."""
    hessian = 4 * dense.potential(np.zeros(4), mach, eta2=-1).hessian
    iteration = np.linalg.solve(np.eye(4) + Potential(4, mach).modifier(kind), hessian) - np.eye(4)
    radius = np.abs(np.linalg.eigvals(iteration)).max()
    assert rate(4, mach, -1, kind) == pytest.approx(radius, rel=1e-3)


@pytest.mark.parametrize(
    ("eta2", "kind", "mach", "n"),
    [(0, 1, 0, 4), (0, 1, 0.9, 16), (-1, 2, 0, 8), (-1, 2, 0.5, 16), (-1, 2, 0.9, 4)],
)
def test_the_variant_has_the_printed_rates_to_their_last_digit(eta2, kind, mach, n):
    theirs = printed(published.CORRECTION_RATES, eta2, kind, mach, n)
    found = step("defect-correction", n, mach, eta2, kind, variant=True)
    assert found.rate == pytest.approx(theirs, abs=1e-5)


@pytest.mark.parametrize(("eta2", "mach"), [(0, 0), (0, 0.9), (-1, 0.5)])
def test_gmres_counts_grow_like_n_without_a_modifier_and_stay_flat_with_one(eta2, mach):
    sizes = np.array([8, 16, 32, 64])
    bare, *modified = (
        np.array([count(step("gmres", n, mach, eta2, kind, variant=False)) for n in sizes])
        for kind in range(3)
    )
    assert bare == pytest.approx(sizes / 2, rel=0.2)
    for counts in modified:
        # The paper's GMRES spends two more iterations, on the state and the adjoint.
        assert counts.max() + 2 <= 8
        assert np.ptp(counts) <= 2


def test_local_modes_predict_table_5_5():
    rows = prediction_table().tables[0].rows
    assert len(rows) == 16
    assert [row[-2] for row in rows] == [row[-1] for row in rows]


def test_local_modes_predict_the_rate_on_a_given_grid():
    problem = Potential(6, 0.3, eta1=2, eta2=-0.5)
    hessian = 6 * dense.potential(np.zeros(6), 0.3, 2, -0.5).hessian / 2
    for kind, modifier in enumerate([0, problem.modifier(1), problem.modifier(2)]):
        eigenvalues = np.linalg.eigvals(np.linalg.solve(np.eye(6) + modifier, hessian))
        assert problem.predicted_rate(kind) == pytest.approx(abs(eigenvalues - 1).max(), rel=0.04)
