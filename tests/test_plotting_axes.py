import matplotlib
import numpy as np
import pytest

from qiskit_pqe import ScanResult, solve
from qiskit_pqe.plotting import plot_curve, plot_growth, plt
from tests.molecules import fci_energies, h2, h4
from tests.test_plotting import lines

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("correction", [None, "epstein-nesbet"])
def test_growth_has_a_logarithmic_error_axis_without_an_exact_energy(correction):
    figure = plot_growth(solve(h4(), "spqe", omega=0.02, correction=correction))
    drawn, correlation = lines(figure), h4().reference_energy - fci_energies(h4())
    assert figure.axes[0].get_yscale() == "log"
    assert drawn["SPQE"][0] == pytest.approx(correlation, abs=3e-4)
    assert np.isnan(drawn["SPQE"][-1]) == (correction is None)
    assert drawn["Residual norm left out"][-1] < 0.02 < drawn["Residual norm left out"][-2]


@pytest.mark.parametrize(
    ("states", "label"),
    [(["singlet", "singlet", None, "triplet"], "singlet → triplet"), ([], "Change of state")],
)
def test_a_crossing_spans_the_solved_points_around_it(states, label):
    point = solve(h2()).raw_result
    results, errors = [point, point, None, point], [None, None, "no SCF", None]
    (band,) = (
        plot_curve(ScanResult([1.0, 1.5, 2.0, 2.5], results, errors, states, [3])).axes[0].patches
    )
    corners = band.get_patch_transform().transform(band.get_path().vertices)[:, 0]
    assert (band.get_label(), corners.min(), corners.max()) == (label, 1.5, 2.5)
