import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp
from qiskit_nature.second_q.mappers import BravyiKitaevMapper, JordanWignerMapper
from qiskit_nature.second_q.operators import FermionicOp

from qiskit_pqe.ansatz.encoding import encoding_of
from qiskit_pqe.interop.integrals import from_nature
from qiskit_pqe.operators.fermionic import FermionSum
from qiskit_pqe.operators.integrals import Integrals
from qiskit_pqe.operators.mapping import map_fermionic, map_integrals, recover_integrals
from qiskit_pqe.operators.pauli import from_operator
from tests.molecules import MAPPERS, chain, h4, molecule


def matrix(operator):
    return operator.measured_part().to_matrix() + operator.constant * np.eye(2**operator.num_qubits)


def random_integrals(seed, size, restricted):
    rng = np.random.default_rng(seed)

    def symmetric(*shape):
        array = rng.normal(size=shape)
        return array + array.swapaxes(-1, -2)

    a, b = symmetric(4, size, size), symmetric(4, size, size)
    if restricted:
        return Integrals.restricted(a[0], np.einsum("kpq,krs->pqrs", b, b), 0.3)
    blocks = tuple(np.einsum("kpq,krs->pqrs", *pair) for pair in ((a, a), (a, b), (b, b)))
    return Integrals((symmetric(size, size), symmetric(size, size)), blocks, -0.7)


@pytest.mark.parametrize("name", MAPPERS)
@pytest.mark.parametrize("unrestricted", [False, True])
def test_fast_maps_equal_natures(name, unrestricted):
    problem = molecule(chain(3, 1.3), spin=1, method="uhf") if unrestricted else h4()
    mapper, fermionic = MAPPERS[name](problem), problem.hamiltonian.second_q_op()
    encoding = encoding_of(mapper, problem.num_spin_orbitals)
    expected = mapper.map(fermionic).to_matrix()
    integrals = from_nature(problem.hamiltonian.electronic_integrals)
    np.testing.assert_allclose(matrix(map_integrals(integrals, encoding)), expected, atol=1e-9)
    np.testing.assert_allclose(
        matrix(map_fermionic(FermionSum.of(fermionic), encoding, "H")), expected, atol=1e-9
    )


@given(st.integers(0, 1000), st.integers(1, 4), st.booleans())
def test_integrals_are_recovered(seed, size, restricted):
    encoding = encoding_of(BravyiKitaevMapper(), 2 * size)
    integrals = random_integrals(seed, size, restricted)
    operator = map_integrals(integrals, encoding)
    found = recover_integrals(operator, encoding)
    assert found.is_restricted == restricted
    np.testing.assert_allclose(found.two_body[1], integrals.two_body[1], atol=1e-10)
    np.testing.assert_allclose(matrix(map_integrals(found, encoding)), matrix(operator), atol=1e-9)


def test_a_three_body_term_is_not_mistaken_for_integrals():
    mapper = JordanWignerMapper()
    extra = FermionicOp({"+_0 -_0 +_1 -_1 +_4 -_4": 1e-5}, num_spin_orbitals=8)
    operator = from_operator(mapper.map(h4().hamiltonian.second_q_op() + extra), 8, "H")
    assert recover_integrals(operator, encoding_of(mapper, 8)) is None


def test_pauli_sums_keep_the_signs_of_y_strings():
    operator = SparsePauliOp(["YYI", "XYY", "ZIZ", "III", "YYI"], [0.5, -1.0, 2.0, 3.0, 0.25])
    converted, dense = from_operator(operator, 3, "H"), operator.to_matrix().real
    np.testing.assert_allclose(matrix(converted), dense)
    np.testing.assert_allclose(converted.diagonal(np.arange(8, dtype=np.uint64)), np.diag(dense))
    states, values = converted.column(5)
    np.testing.assert_allclose(values, dense[states, 5])
