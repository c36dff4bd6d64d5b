"""Our own encodings must be the very ones of Nature's mappers, as checkpoints record them."""

from dataclasses import replace

import numpy as np
import pytest
from pyscf import gto, scf
from qiskit_nature.second_q.mappers import (
    BravyiKitaevMapper,
    InterleavedQubitMapper,
    JordanWignerMapper,
    ParityMapper,
)
from qiskit_nature.second_q.operators import FermionicOp
from qiskit_nature.second_q.properties import AngularMomentum

from qiskit_pqe import PySCFSolver
from qiskit_pqe.ansatz.bits import pack, parity
from qiskit_pqe.ansatz.encoding import encoding_of, plain_encoding
from qiskit_pqe.interop.problems import to_nature, to_problem
from qiskit_pqe.operators.integrals import Integrals
from qiskit_pqe.operators.observables import SpinSquare, to_pauli
from qiskit_pqe.operators.pauli import from_operator
from qiskit_pqe.workflows.mappers import Mapper
from tests.molecules import beh2, chain, h2, molecule

NATURES = {
    "jordan-wigner": lambda _: JordanWignerMapper(),
    "interleaved": lambda _: InterleavedQubitMapper(JordanWignerMapper()),
    "parity": ParityMapper,
    "bravyi-kitaev": lambda _: BravyiKitaevMapper(),
}


def assert_tapered_as_by_nature(name, problem):
    theirs = to_nature(problem).get_tapered_mapper(NATURES[name](problem.num_particles))
    ours = Mapper(name, taper=True)(problem)
    assert ours == encoding_of(theirs, 2 * problem.num_orbitals)
    return ours


@pytest.mark.parametrize("name", ["jordan-wigner", "parity", "bravyi-kitaev"])
@pytest.mark.parametrize("size", [2, 4, 6, 14, 34])
def test_creation_operators_are_natures(name, size):
    encoding, mapper = plain_encoding(name, size), NATURES[name](None)
    for mode in range(size):
        image = mapper.map(FermionicOp({f"+_{mode}": 1}, num_spin_orbitals=size))
        flip, string = encoding.flips[mode], encoding.strings[mode]
        assert pack(image.paulis.x).tolist() == [flip, flip]
        assert {*pack(image.paulis.z).tolist()} == {string, string ^ encoding.numbers[mode]}
        assert not parity(string & flip)


@pytest.mark.parametrize("name", NATURES)
@pytest.mark.parametrize(
    "build",
    [
        h2,
        lambda: molecule(chain(3, 1.0), spin=1, method="uhf"),
        lambda: molecule(chain(3, 1.0), charge=-1, spin=2, method="rohf"),
        lambda: molecule(beh2(1.3), active=(2, 3)),
    ],
)
def test_tapering_is_natures(name, build):
    problem = to_problem(build())
    plain = encoding_of(NATURES[name](problem.num_particles), 2 * problem.num_orbitals)
    assert Mapper(name)(problem) == plain
    assert_tapered_as_by_nature(name, problem)


@pytest.mark.parametrize(
    ("indices", "edge"), [((0, 1), 4e-8), ((0, 0, 0, 1), 16e-8), ((0, 1, 0, 2), 16e-8)]
)
def test_a_symmetry_is_lost_where_nature_loses_it(indices, edge):
    problem = replace(to_problem(molecule(chain(3, 1.0), charge=1)), source=None)
    bump = np.zeros((3,) * len(indices))
    bump[indices] = 1.0
    for axes in [(1, 0)] if len(indices) == 2 else [(1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 0, 1)]:
        bump = np.maximum(bump, bump.transpose(axes))
    widths = set()
    for size in (0.9 * edge, 1.1 * edge):
        blocks = problem.operator.one_body[0], problem.operator.two_body[0]
        broken = Integrals.restricted(
            *(b + size * bump if b.ndim == bump.ndim else b for b in blocks)
        )
        encoding = assert_tapered_as_by_nature("jordan-wigner", replace(problem, operator=broken))
        widths.add(encoding.num_qubits)
    assert widths == {3, 4}


@pytest.mark.parametrize("overlap", [None, np.linalg.qr(np.arange(9.0).reshape(3, 3) ** 2)[0]])
def test_total_spin_is_natures(overlap):
    (operator,) = AngularMomentum(3, overlap).second_q_ops().values()
    theirs = from_operator(BravyiKitaevMapper().map(operator), 6, "S²")
    ours = to_pauli(SpinSquare(overlap), plain_encoding("bravyi-kitaev", 6))
    assert (ours.x.tolist(), ours.z.tolist()) == (theirs.x.tolist(), theirs.z.tolist())
    np.testing.assert_allclose(ours.coefficients, theirs.coefficients, atol=1e-12)


def test_pyscf_solver_gives_a_function_natures_problem():
    mean_field = scf.RHF(gto.M(atom=chain(2, 0.74), verbose=0)).run()
    space = mean_field.CASCI(2, 2)
    exact = space.kernel()[0]
    space.fcisolver = PySCFSolver(mapper=lambda p: p.get_tapered_mapper(JordanWignerMapper()))
    assert space.kernel()[0] == pytest.approx(exact, abs=1e-9)
    assert space.ci.optimal_circuit.num_qubits == 1
