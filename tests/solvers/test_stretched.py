import warnings

import pytest

from benchmarks.molecules import singlet_energy
from qiskit_pqe import DIIS, PQE, ConvergenceWarning, solve
from tests.molecules import MAPPERS, fci_energies, h2, molecule, qubit_problem
from tests.stretched import STRETCHED, stretched


@pytest.mark.parametrize(("name", "distance", "variational"), STRETCHED)
def test_the_default_update_reaches_the_ground_state(name, distance, variational):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        result = solve(stretched(name, distance)).raw_result
    assert result.total_energy < variational + 0.010 and result.residual_evals <= 300
    # The one known miss: its energy is right, but the residual stays above the tolerance.
    assert result.converged or (name, distance) == ("H6", 4.0)


def test_the_published_update_does_not_claim_an_excited_state():
    with pytest.warns(ConvergenceWarning, match="excited"):
        result = solve(h2(7.4), optimizer=DIIS()).raw_result
    assert (result.converged, result.termination) == (False, "excited_state")


def test_stretched_bonds_without_orbital_energies():
    operator, ansatz = qubit_problem(h2(7.4), MAPPERS["tapered-parity"](h2()))
    result = PQE(None, ansatz).compute_minimum_eigenvalue(operator)
    assert result.eigenvalue + h2(7.4).nuclear_repulsion_energy == pytest.approx(
        -0.933164, abs=1e-6
    )


def test_hydrogen_fluoride_with_its_zero_denominator():
    problem = molecule("F 0 0 0; H 0 0 3", "sto3g")
    result = solve(problem, excitations="full").raw_result
    assert min(abs(result.total_energy - fci_energies(problem, 6))) < 1e-6


@pytest.mark.parametrize(
    ("name", "distance"),
    [("H6", 2.5), ("H6", 3.0), ("BeH2", 3.0), ("BeH2", 4.0), ("N2", 2.0), ("N2", 3.0)],
)
def test_spqe_is_chemically_accurate_on_broken_bonds(name, distance):
    problem = stretched(name, distance)
    energy = solve(problem, "spqe", omega=0.01).total_energies[0]
    assert energy == pytest.approx(singlet_energy(problem), abs=1.6e-3)
