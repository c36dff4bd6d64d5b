from itertools import permutations

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp
from qiskit_nature.second_q.mappers import (
    BravyiKitaevMapper,
    InterleavedQubitMapper,
    JordanWignerMapper,
    ParityMapper,
)

from qiskit_pqe import DUCC, PQE, SPQE
from tests.molecules import chain, h2, molecule, qubit_problem

MAPPERS = {
    "JordanWignerMapper()": JordanWignerMapper(),
    "InterleavedQubitMapper(JordanWignerMapper())": InterleavedQubitMapper(JordanWignerMapper()),
    "ParityMapper()": ParityMapper(),
    "BravyiKitaevMapper()": BravyiKitaevMapper(),
    "InterleavedQubitMapper(BravyiKitaevMapper())": InterleavedQubitMapper(BravyiKitaevMapper()),
}


def ansatz_for(problem, name):
    shape = problem.num_spatial_orbitals, problem.num_particles
    return DUCC(*shape, MAPPERS[name], excitations="full")


@pytest.mark.parametrize("build", [h2, lambda: molecule(chain(3, 0.9), charge=1)])
@pytest.mark.parametrize(("right", "wrong"), list(permutations(MAPPERS, 2)))
def test_another_mapper_is_refused_and_the_one_named_gives_the_ground_state(build, right, wrong):
    problem = build()
    operator = qubit_problem(problem, MAPPERS[right])[0]
    with pytest.raises(ValueError, match="same mapper") as caught:
        PQE(None, ansatz_for(problem, wrong)).compute_minimum_eigenvalue(operator)
    assert str(caught.value).endswith(f"It fits {right}.")
    result = PQE(None, ansatz_for(problem, right)).compute_minimum_eigenvalue(operator)
    count = MAPPERS[right].map(problem.properties.particle_number.second_q_ops()["ParticleNumber"])
    sector = np.ix_(*[np.isclose(count.to_matrix().diagonal(), 2)] * 2)
    assert result.eigenvalue == pytest.approx(np.linalg.eigvalsh(operator.to_matrix()[sector])[0])


def test_interleaved_spins_read_from_the_left_are_recognised():
    operator = qubit_problem(h2(), MAPPERS["InterleavedQubitMapper(JordanWignerMapper())"])[0]
    mirrored = SparsePauliOp(
        [label[::-1] for label in operator.paulis.to_labels()], operator.coeffs
    )
    solver = SPQE(reference=ansatz_for(h2(), "JordanWignerMapper()"))
    with pytest.raises(ValueError, match=r"Interleaved.*Jordan.* put in reverse"):
        solver.compute_minimum_eigenvalue(mirrored)


def test_a_spin_model_fits_no_mapper():
    field = SparsePauliOp.from_sparse_list([("X", [k], 1.0) for k in range(4)], 4)
    with pytest.raises(ValueError, match="PauliAnsatz"):
        PQE(None, ansatz_for(h2(), "ParityMapper()")).compute_minimum_eigenvalue(field)
