import numpy as np
import pytest
from qiskit_nature.second_q.circuit.library import HartreeFock
from qiskit_nature.second_q.mappers import (
    BravyiKitaevSuperFastMapper,
    InterleavedQubitMapper,
    JordanWignerMapper,
    ParityMapper,
)
from qiskit_nature.second_q.operators import FermionicOp

from qiskit_pqe.ansatz.bits import to_mask
from qiskit_pqe.ansatz.encoding import encoding_of
from qiskit_pqe.ansatz.excitations import excitation_signs, fermion_pool, flip_masks
from tests.molecules import MAPPERS, chain, molecule


def generator(excitation, num_modes):
    holes, particles = excitation
    label = " ".join([f"+_{a}" for a in particles] + [f"-_{i}" for i in reversed(holes)])
    tau = FermionicOp({label: 1}, num_spin_orbitals=num_modes)
    return 1j * (tau - tau.adjoint())


@pytest.mark.parametrize("name", MAPPERS)
@pytest.mark.parametrize("charge", [0, 1])
def test_rotations_equal_natures_mapped_generators(name, charge):
    problem = molecule(chain(4, 1.0), charge=charge, spin=charge, method="rohf")
    mapper = MAPPERS[name](problem)
    encoding = encoding_of(mapper, 8)
    alpha, beta = problem.num_particles
    reference = to_mask([*range(alpha), *range(4, 4 + beta)])
    start = encoding.encode(reference)
    circuit = HartreeFock(4, problem.num_particles, mapper)
    assert start == to_mask(circuit.find_bit(gate.qubits[0]).index for gate in circuit.data)

    for excitation in fermion_pool(reference, 4, [1, 2, 3, 4]):
        expected = mapper.map([generator(excitation, 8)])
        rotation = encoding.rotation(excitation)
        assert (rotation is None) == (not expected)
        if expected:
            difference = rotation.to_operator(encoding.num_qubits) - expected[0]
            assert np.abs(difference.simplify().coeffs).max() < 1e-12
            pair = np.uint64(reference) ^ np.append(flip_masks([excitation]), np.uint64(0))
            assert encoding.decode(start ^ rotation.flip) == pair[0]
            sign = (
                excitation_signs(flip_masks([excitation]), reference)[0]
                * encoding.phases(pair).prod()
            )
            assert rotation.element(start) == sign


@pytest.mark.parametrize(
    ("mapper", "modes", "cause"),
    [
        (BravyiKitaevSuperFastMapper(), 4, "Unsupported mapper BravyiKitaevSuperFastMapper"),
        (InterleavedQubitMapper(ParityMapper((1, 1))), 4, "two-qubit reduction"),
        (JordanWignerMapper(), 66, "At most 64"),
    ],
)
def test_unsupported_mappers_are_refused(mapper, modes, cause):
    with pytest.raises(ValueError, match=cause):
        encoding_of(mapper, modes)
