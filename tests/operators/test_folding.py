import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp, random_pauli_list
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import EstimatorV2

from qiskit_pqe.engines.primitives.adapters import adapter_for
from qiskit_pqe.operators.folding import fold
from qiskit_pqe.operators.pauli import from_operator
from tests.molecules import MAPPERS, chain, h4, molecule, qubit_problem
from tests.primitives import WatchedEstimator


@pytest.mark.parametrize("name", MAPPERS)
@pytest.mark.parametrize("open_shell", [False, True])
def test_the_sectors_matrix_is_unchanged(name, open_shell):
    problem = molecule(chain(3, 1.0), spin=1, method="rohf") if open_shell else h4()
    hamiltonian, ansatz = qubit_problem(problem, MAPPERS[name](problem))
    reference, size = ansatz._ansatz.reference, ansatz.num_qubits
    states = np.arange(2**size, dtype=np.uint64)
    sector = np.ix_(*[reference.conserves(reference.encoding.decode(states))] * 2)
    for operator in (hamiltonian, SparsePauliOp(random_pauli_list(size, 300, 1, phase=False))):
        whole = from_operator(operator, size, "It", real_part=True)
        found = fold(whole, reference).measured_part().to_matrix() + whole.constant * np.eye(
            2**size
        )
        np.testing.assert_allclose(found[sector], operator.to_matrix().real[sector], atol=1e-10)


def test_most_strings_of_a_molecule_merge():
    operator, ansatz = qubit_problem(h4())
    folded = fold(from_operator(operator, 8, "It", real_part=False), ansatz._ansatz.reference)
    assert len(folded.x) < 0.55 * len(operator)


def test_only_noiseless_estimators_are_ideal():
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.1, 2), "cx")
    assert adapter_for(EstimatorV2()).ideal and not adapter_for(WatchedEstimator()).ideal
    for place in ("backend_options", "run_options"):
        assert not adapter_for(EstimatorV2(options={place: {"noise_model": noise}})).ideal
