import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.primitives import EstimatorV2
from qiskit_nature.second_q.algorithms import GroundStateEigensolver
from qiskit_nature.second_q.hamiltonians import FermiHubbardModel, IsingModel
from qiskit_nature.second_q.hamiltonians.lattices import BoundaryCondition, LineLattice
from qiskit_nature.second_q.mappers import JordanWignerMapper, LogarithmicMapper
from qiskit_nature.second_q.operators import FermionicOp
from qiskit_nature.second_q.problems import LatticeModelProblem
from qiskit_nature.second_q.transformers import FreezeCoreTransformer

from qiskit_pqe import DIIS, DUCC, PQE, ConvergenceWarning, PauliAnsatz, estimate_cost, solve
from tests.molecules import MAPPERS, beh2, chain, fci_energies, h2, h4, molecule

LIH = "Li 0 0 0; H 0 0 1.6"


# BeH2: Stair and Evangelista, Table II. H4 to H8 at 0.75 Å: QForte. Others: an independent script.
@pytest.mark.parametrize("optimizer", [None, DIIS()])
@pytest.mark.parametrize(
    ("atom", "amplitudes", "energy", "vectors"),
    [
        (beh2(1.0), 38, -15.6504350044, 7),
        (beh2(2.0), 38, -15.6058068336, 10),
        (chain(4, 0.75), 14, -2.1628880931, 7),
        (chain(6, 0.75), 59, -3.1828400794, 9),
        (chain(8, 0.75), 184, -4.2046086678, 10),
        (chain(10, 0.75), 441, -5.2274010700, 10),
        (chain(12, 0.75), 918, -6.2507983835, 11),
        (chain(4, 1.5), 14, -2.0112876879, 10),
        (chain(10, 1.5), 441, -5.0227013147, 19),
    ],
)
def test_published_energies(optimizer, atom, amplitudes, energy, vectors):
    result = solve(molecule(atom), optimizer=optimizer)
    assert result.total_energies[0] == pytest.approx(energy, abs=1e-8 if "Be" in atom else 1e-7)
    assert len(result.raw_result.excitations) == amplitudes
    # On the last row, DIIS() needs one vector more than the script did.
    assert result.raw_result.residual_evals <= vectors + (vectors == 19 and optimizer is not None)


def test_the_papers_residual_norms():
    history = solve(molecule(beh2(1.0)), optimizer=DIIS()).raw_result.history
    published = [0.2184453066, 0.0613327467, 0.0088860708, 0.0026511924]
    assert [row.residual_norm for row in history[:4]] == pytest.approx(published, abs=1e-7)


FULL_RANK = {
    "closed shell": lambda: molecule(LIH, "sto3g"),
    "ROHF": lambda: molecule(chain(5, 1.0), spin=1, method="rohf"),
    "UHF": lambda: molecule("O 0 0 0; H 0 0 0.97", "sto3g", spin=1, method="uhf"),
    "triplet": lambda: molecule(chain(4, 1.0), spin=2, method="rohf"),
    "cation": lambda: molecule(chain(3, 0.9), charge=1),
    "anion": lambda: molecule("O 0 0 0; H 0 0 0.97", "sto3g", charge=-1),
    "frozen core": lambda: FreezeCoreTransformer().transform(molecule(beh2(1.3))),
    "active space": lambda: molecule("N 0 0 0; N 0 0 1.1", "sto3g", active=(6, 6)),
    "empty shell": lambda: molecule(chain(2, 1.0), "631g", spin=2, method="rohf"),
    "full shell": lambda: molecule(chain(3, 1.0), charge=-1, spin=2, method="rohf"),
    "one electron": lambda: molecule(chain(2, 1.0), "631g", charge=1, spin=1, method="uhf"),
    "one determinant": lambda: molecule("He 0 0 0", "sto3g"),
}


@pytest.mark.parametrize("name", FULL_RANK)
def test_full_rank_equals_fci(name):
    problem = FULL_RANK[name]()
    result = solve(problem, excitations="full")
    assert result.total_energies[0] == pytest.approx(fci_energies(problem), abs=1e-8)
    assert result.raw_result.total_energy == pytest.approx(result.total_energies[0], abs=1e-12)
    assert result.raw_result.error_radius < 1e-5


@pytest.mark.parametrize("estimator", [None, EstimatorV2()])
def test_an_empty_pool_returns_the_reference_energy(estimator):
    result = solve(h4(), excitations=[], estimator=estimator)
    assert result.total_energies[0] == pytest.approx(h4().reference_energy, abs=1e-10)
    assert result.raw_result.converged and result.raw_result.circuit_evals == 0


def test_distant_fragments_are_additive():
    pair = molecule(f"{chain(4, 1.0)}; H 1000 0 0; H 1000 0 0.75")
    parts = (pair, h4(), molecule(chain(2, 0.75)))
    whole, first, second = (solve(p, tol=1e-9).total_energies[0] for p in parts)
    assert whole == pytest.approx(first + second, abs=1e-9)
    assert second == pytest.approx(fci_energies(parts[2]), abs=1e-9)


@pytest.mark.parametrize("name", ["jordan-wigner", "parity-reduced", "tapered-interleaved-bk"])
@pytest.mark.parametrize("estimator", [None, EstimatorV2()])
def test_properties_equal_those_from_natures_operators(name, estimator):
    problem = molecule("H 0 0 0; H 0.3 0.2 0.9; H 1.2 0 1.5", spin=1, method="uhf")
    mapper = MAPPERS[name](problem)
    extra = {"n0": FermionicOp({"+_0 -_0": 1}, num_spin_orbitals=6)}
    options = {"excitations": "d"}
    found = solve(problem, mapper=mapper, estimator=estimator, aux_operators=extra, **options)
    solver = PQE(None, DUCC(3, (2, 1), mapper, **options))
    expected = GroundStateEigensolver(mapper, solver).solve(problem, extra)
    assert found.total_energies == pytest.approx(expected.total_energies, abs=1e-7)
    assert found.total_energies[0] < problem.reference_energy - 0.01
    assert found.aux_operators_evaluated[0] == pytest.approx(
        expected.aux_operators_evaluated[0], abs=1e-4
    )


def test_a_mapper_tapered_for_another_molecule_is_refused():
    bent = molecule("H 0 0 0; H 0 0 0.8; H 0 0.5 1.9; H 0 0 3.1")
    with pytest.raises(ValueError, match="tapers a symmetry"):
        solve(bent, mapper=MAPPERS["tapered"](h4()))


@pytest.mark.parametrize("distance", [0.735, 2.0])
def test_the_doubly_excited_state_of_h2(distance):
    result = solve(h2(distance), occupied=([1], [1]))
    assert result.total_energies[0] == pytest.approx(fci_energies(h2(distance), 4)[3], abs=1e-7)


def test_the_target_can_be_the_ground_state_from_an_excited_reference():
    result = solve(h2(), occupied=([1], [1]), target="lowest")
    assert result.total_energies[0] == pytest.approx(fci_energies(h2()), abs=1e-7)


def test_triplet_h4_in_the_singlets_orbitals():
    result = solve(h4(), num_particles=(3, 1), excitations="full")
    assert result.total_energies[0] == pytest.approx(fci_energies(FULL_RANK["triplet"]()), abs=1e-7)
    assert result.total_angular_momentum[0] == pytest.approx(2, abs=1e-6)


def test_a_lower_state_of_another_symmetry_is_pointed_out():
    with pytest.warns(ConvergenceWarning, match="another symmetry"):
        solve(h2(), occupied=([1], []), target="lowest")


@pytest.mark.parametrize("filling", [(2, 2), (2, 1)])
@pytest.mark.parametrize("method", ["pqe", "spqe"])
def test_hubbard_chain(filling, method):
    lattice = LineLattice(4, -1.0, 0.0, BoundaryCondition.OPEN)
    problem = LatticeModelProblem(FermiHubbardModel(lattice, 4.0))
    double = FermionicOp({"+_0 -_0 +_1 -_1": 1}, num_spin_orbitals=8)
    options = {"excitations": "full"} if method == "pqe" else {"omega": 1e-5}
    result = solve(problem, method, num_particles=filling, aux_operators={"d": double}, **options)

    counts = [tuple(bin(s & mask).count("1") for mask in (0x55, 0xAA)) for s in range(256)]
    sector = np.ix_(*[[count == filling for count in counts]] * 2)
    operators = JordanWignerMapper().map([problem.hamiltonian.second_q_op(), double])
    hamiltonian, occupancy = (op.to_matrix().real[sector] for op in operators)
    energies, states = np.linalg.eigh(hamiltonian)
    assert result.groundenergy == pytest.approx(energies[0], abs=1e-7)
    expected = states[:, 0] @ occupancy @ states[:, 0]
    assert result.aux_operators_evaluated[0]["d"] == pytest.approx(expected, abs=1e-4)
    with pytest.raises(ValueError, match="num_particles"):
        solve(problem)


@pytest.mark.parametrize("field", [0.5, 1.0, 2.0])
def test_transverse_field_ising_chain(field):
    terms = [("ZZ", [k, k + 1], -1.0) for k in range(5)] + [("X", [k], -field) for k in range(6)]
    operator = SparsePauliOp.from_sparse_list(terms, 6)
    result = PQE(None, PauliAnsatz(6, excitations="full")).compute_minimum_eigenvalue(operator)
    assert result.eigenvalue == pytest.approx(np.linalg.eigvalsh(operator.to_matrix())[0], abs=1e-7)


def test_natures_ising_model():
    problem = LatticeModelProblem(IsingModel(LineLattice(4, -1.0, 0.7)))
    matrix = LogarithmicMapper().map(problem.hamiltonian.second_q_op()).to_matrix()
    result = solve(problem, excitations="full")
    assert result.groundenergy == pytest.approx(np.linalg.eigvalsh(matrix)[0], abs=1e-7)


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [(("vqe",), {}, "method must be"), (("spqe",), {"excitations": "sdt"}, "max_rank")],
)
def test_bad_arguments(arguments, options, cause):
    with pytest.raises(ValueError, match=cause):
        solve(h2(), *arguments, **options)


def test_forty_qubits_are_costed_without_their_sector():
    # A vector over these 3.4e10 determinants could not be allocated.
    problem = LatticeModelProblem(FermiHubbardModel(LineLattice(20, -1.0), 4.0))
    pairs = [((k, 20 + k), (19 - k, 39 - k)) for k in range(10)]
    cost = estimate_cost(problem, num_particles=(10, 10), excitations=pairs)
    assert (cost.num_qubits, cost.circuits) == (40, 21)
    assert 0 < cost.two_qubit_gates < 1000
