import numpy as np
import pytest

from qiskit_pqe import solve
from qiskit_pqe.ci.nomination import higher_residuals
from qiskit_pqe.engines.dense.engine import ExactEngine
from qiskit_pqe.interop.integrals import from_nature
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from tests.molecules import beh2, chain, molecule


@pytest.mark.parametrize("atoms", [chain(6, 1.3), beh2(1.8)])
def test_the_nominees_hold_much_of_the_residual_beyond_the_doubles(atoms):
    problem = molecule(atoms)
    result = solve(problem).raw_result
    reference, excitations = result.ansatz.reference, tuple(result.excitations)
    hamiltonian = Hamiltonian(from_nature(problem.hamiltonian.electronic_integrals), reference)
    amplitudes = np.array(list(result.amplitudes.values()))
    exact = ExactEngine(hamiltonian).weights(excitations, amplitudes)

    higher, estimates = higher_residuals(hamiltonian, excitations, amplitudes)
    assert hamiltonian.allows(higher).all() and set(reference.ranks(higher)) == {3, 4}
    nominees = higher[np.argsort(-estimates)[: len(higher) // 4]]
    share = exact.values[np.isin(exact.determinants, nominees)].sum() / exact.values.sum()
    assert share > 0.6
    assert 0.5 < estimates.sum() / exact.values.sum() < 2
