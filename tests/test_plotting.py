import matplotlib
import numpy as np
import pytest

from qiskit_pqe import ConvergenceWarning, scan, solve
from qiskit_pqe.plotting import plot_convergence, plot_curve, plot_growth, plot_spectrum
from tests.molecules import fci_energies, h4, molecule

matplotlib.use("agg")


def lines(figure):
    figure.canvas.draw()
    return {line.get_label(): line.get_ydata() for line in figure.axes[0].lines}


def test_convergence():
    result = solve(h4())
    norms = [row.residual_norm for row in result.raw_result.history]
    np.testing.assert_array_equal(lines(plot_convergence(result))["Residual norm"], norms)
    assert np.isnan(lines(plot_convergence(solve(h4(), excitations=[])))["Residual norm"]).all()
    with pytest.raises(ValueError, match="Only SPQE"):
        plot_growth(result)


def test_growth():
    result, exact = solve(h4(), "spqe", omega=0.05, correction="epstein-nesbet"), fci_energies(h4())
    drawn = lines(plot_growth(result, exact=exact))
    ends = [h4().reference_energy - exact, result.total_energies[0] - exact]
    np.testing.assert_allclose(drawn["SPQE"][[0, -1]], ends)
    assert drawn["With correction"][0] < ends[1]


def test_a_curve_marks_what_did_not_converge():
    with pytest.warns(ConvergenceWarning):
        curve = scan(h4, [0.7, 2.0], maxiter=8, warm_start=False)
    assert list(lines(plot_curve(curve))["Not converged"]) == [curve.total_energies[1]]


def sticks(figure):
    figure.canvas.draw()
    return {bars.get_label(): bars.lines[0].get_xydata() for bars in figure.axes[0].containers}


def test_a_spectrum_adds_the_strengths_of_degenerate_states():
    result = solve(molecule("Li 0 0 0; H 0 0 1.6", "sto3g", active=(2, 5)), states=7)
    _, triplet, sigma, _, triplet_pi, pi, other_pi = result.raw_result.states
    drawn = sticks(plot_spectrum(result))
    both = pi.oscillator_strength + other_pi.oscillator_strength
    singlets = [[sigma.excitation_ev, sigma.oscillator_strength], [pi.excitation_ev, both]]
    np.testing.assert_allclose(drawn["singlet"], singlets)
    triplets = [[triplet.excitation_ev, 0], [triplet_pi.excitation_ev, 0]]
    np.testing.assert_allclose(drawn["triplet"], triplets, atol=1e-6)
    with pytest.raises(ValueError, match="needs excited states"):
        plot_spectrum(solve(h4()))
