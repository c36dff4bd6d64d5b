"""What scripts for VQE do besides passing a plain UCCSD: tied operators, devices, bad starts."""

import numpy as np
import pytest
from qiskit.primitives import BackendEstimatorV2, BaseEstimatorV2
from qiskit.quantum_info import Operator, Statevector
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import EstimatorV2
from qiskit_algorithms import AdaptVQE
from qiskit_ibm_runtime import EstimatorV2 as RuntimeEstimator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_nature.second_q.algorithms import GroundStateEigensolver
from qiskit_nature.second_q.circuit.library import PUCCSD, SUCCD, UCC, HartreeFock

from qiskit_pqe import PQE, ConvergenceWarning, PQEResult, solve
from qiskit_pqe.engines.primitives.compiler import is_isa
from tests.ansatzes import built, line, shape, transpiled
from tests.molecules import MAPPERS, exact_energy, fci_energies, h2, h4, molecule, qubit_problem
from tests.primitives import allow_bias

NAMES = ["jordan-wigner", "parity-reduced"]
TIED = {"puccsd": {"kind": PUCCSD}, "succd": {"kind": SUCCD, "mirror": True}}


def h3():
    return molecule("H 0 0 0; H 0 0 0.9; H 0 0 2", spin=1, method="rohf")


def setting(name, problem, **options):
    mapper = MAPPERS[name](problem)
    return qubit_problem(problem, mapper)[0], built(problem, mapper, **options)


@pytest.mark.filterwarnings("ignore:4 of the ansatz's 12 parameters stay zero")
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("kind", TIED)
def test_tied_operators_solve_their_combined_residual(kind, name, tmp_path):
    operator, ansatz = setting(name, h4(), **TIED[kind])
    result = PQE(None, ansatz, tol=1e-8).compute_minimum_eigenvalue(operator)
    gates = ansatz.decompose(reps=2)
    reference = Statevector(ansatz.initial_state)
    # From Nature's own operators and circuit: <Φ0|G† U†HU|Φ0> = 0 for each parameter's G.
    bound = gates.assign_parameters(result.optimal_point)
    column = Statevector(bound).evolve(Operator(operator)).evolve(bound.inverse())
    column = column.evolve(ansatz.initial_state)
    assert reference.inner(column) == pytest.approx(result.eigenvalue, abs=1e-10)
    for generator in ansatz.operators:
        assert abs(reference.evolve(Operator(generator)).inner(column)) < 1e-7
    assert len(result.excitations) > np.count_nonzero(result.optimal_point) > 2

    measured = PQE(EstimatorV2(), ansatz).compute_minimum_eigenvalue(operator)
    assert measured.eigenvalue == pytest.approx(result.eigenvalue, abs=1e-7)
    measured.save(tmp_path / "result.json")
    for copy in (measured, PQEResult.load(tmp_path / "result.json")):
        energy = exact_energy(copy.optimal_circuit, copy.optimal_point, operator)
        assert energy == pytest.approx(measured.eigenvalue, abs=1e-9)


def test_an_ansatz_that_tapering_has_emptied():
    mapper = MAPPERS["tapered"](h2())
    ansatz = UCC(2, (1, 1), "s", mapper, initial_state=HartreeFock(2, (1, 1), mapper))
    solver = PQE(EstimatorV2(), ansatz)
    with pytest.warns(ConvergenceWarning, match="lacks excitations of rank 2"):
        result = solver.compute_minimum_eigenvalue(qubit_problem(h2(), mapper)[0])
    assert result.eigenvalue + h2().nuclear_repulsion_energy == pytest.approx(h2().reference_energy)
    np.testing.assert_allclose(result.rdm1(), np.diag([2, 0]))
    np.testing.assert_allclose(result.ci_vector(), np.diag([1, 0]))


def test_a_tie_across_a_symmetry_is_refused():
    operator, ansatz = qubit_problem(h2())
    single, _, double = ansatz.parameters
    with pytest.raises(ValueError, match="allows and one that it forbids"):
        PQE(None, ansatz.assign_parameters({single: double})).compute_minimum_eigenvalue(operator)


@pytest.mark.parametrize("estimator", [None, EstimatorV2()], ids=["exact", "aer"])
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(("options", "idle"), [({"reps": 2}, 26), ({"generalized": True}, 26)])
def test_operators_without_an_equation_stay_zero(options, idle, name, estimator):
    operator, ansatz = setting(name, h4(), **options)
    with pytest.warns(UserWarning, match=f"^{idle} of the ansatz's") as caught:
        result = PQE(estimator, ansatz).compute_minimum_eigenvalue(operator)
    assert sum("stay zero" in str(warning.message) for warning in caught) == 1
    energy = exact_energy(ansatz.decompose(reps=2), result.optimal_point, operator)
    assert energy == pytest.approx(result.eigenvalue, abs=1e-9)
    # Nature's generalised pool lacks the two doubles of equal spin that UCCSD has.
    assert len(result.excitations) == (14 if "reps" in options else 12)
    expected = solve(h4(), excitations=result.excitations).raw_result
    assert result.eigenvalue == pytest.approx(expected.eigenvalue, abs=1e-7)


@pytest.mark.filterwarnings("ignore:.*stay zero", "ignore::DeprecationWarning")
@pytest.mark.parametrize(
    ("name", "estimator", "from_ansatz"),
    [
        ("jordan-wigner", None, True),
        ("parity-reduced", EstimatorV2(), True),
        ("tapered-parity", EstimatorV2(), False),
    ],
)
def test_adapt_vqe(name, estimator, from_ansatz):
    problem = h3()
    mapper = MAPPERS[name](problem)
    ansatz = built(problem, mapper)
    pool = {"operators": ansatz.operators, "initial_state": HartreeFock(*shape(problem, mapper))}
    solver = AdaptVQE(PQE(estimator, ansatz), **({} if from_ansatz else pool))
    result = GroundStateEigensolver(mapper, solver).solve(problem)
    assert result.raw_result.num_iterations > 3
    assert result.total_energies[0] == pytest.approx(fci_energies(problem), abs=1e-4)
    assert result.num_particles[0] == pytest.approx(3)


class Opaque(BaseEstimatorV2):
    def __init__(self):
        self.calls = []

    def run(self, pubs, **options):
        self.calls.append((list(pubs), options))
        return EstimatorV2().run(pubs, **options)


def ends_in(circuit, ansatz):
    """Tell whether the last gates on every qubit are those of the ansatz."""

    def wires(c):
        steps = [(s.name, [c.find_bit(q).index for q in s.qubits]) for s in c.data]
        return [[step for step in steps if q in step[1]][::-1] for q in range(c.num_qubits)]

    return all(a[: len(b)] == b for a, b in zip(wires(circuit), wires(ansatz), strict=True))


@pytest.mark.filterwarnings("ignore:.*stay zero")
@pytest.mark.parametrize(
    ("name", "gate", "options"),
    [
        ("jordan-wigner", "ecr", {}),
        ("tapered-parity", "cz", {}),
        ("parity-reduced", "cx", TIED["puccsd"]),
    ],
)
def test_a_transpiled_ansatz_runs_with_its_own_gates_and_gives_the_same_residuals(
    name, gate, options
):
    problem = {"ecr": h2(), "cz": h3(), "cx": molecule("H 0 0 0; H 0 0 0.9", "631g", active=(2, 3))}
    operator, ansatz = setting(name, problem[gate], **options)
    width = operator.num_qubits + 1
    layout = np.random.default_rng(0).permutation(width)[1:].tolist()
    circuit = transpiled(ansatz, backend := line(width, gate), initial_layout=layout)
    start = 0.7 * PQE(None, ansatz).compute_minimum_eigenvalue(operator).optimal_point
    expected = PQE(None, ansatz, initial_point=start, maxiter=2).run(operator)
    # The wrapper hides that Aer is exact, so the run treats it as it would a device.
    estimator = Opaque()
    solver = PQE(estimator, circuit, initial_point=start, maxiter=2)
    result = solver.run(operator.apply_layout(circuit.layout))
    assert result.history[0].energy == pytest.approx(expected.history[0].energy, abs=1e-9)
    assert result.history[0].residual_norm == pytest.approx(expected.history[0].residual_norm)
    assert result.residual_norm < result.history[0].residual_norm / 2
    sent = estimator.calls[0][0][0][0]
    assert is_isa(sent, backend.target) and ends_in(sent, circuit)


@pytest.mark.parametrize("family", ["backend", "runtime"])
@allow_bias
def test_a_transpiled_ansatz_on_a_fake_device(family, monkeypatch):
    operator, ansatz = setting("parity-reduced", h2())
    backend = FakeManilaV2()
    circuit = generate_preset_pass_manager(3, backend, initial_layout=[4, 3]).run(ansatz)
    simulator = AerSimulator.from_backend(backend, seed_simulator=1)
    estimator = (
        BackendEstimatorV2(backend=simulator)
        if family == "backend"
        else RuntimeEstimator(simulator)
    )
    sent, run = [], type(estimator).run

    def watched(self, pubs, **options):
        sent.extend(pub[0] for pub in pubs)
        return run(self, pubs, **options)

    monkeypatch.setattr(type(estimator), "run", watched)
    solver = PQE(estimator, circuit, precision=0.01)
    result = solver.compute_minimum_eigenvalue(operator.apply_layout(circuit.layout))
    assert sent and all(is_isa(c, backend.target) and ends_in(c, circuit) for c in sent)
    # The device's bias is in the energy, and hardly in the amplitudes.
    energy = exact_energy(ansatz.decompose(reps=2), result.optimal_point, operator)
    assert energy + h2().nuclear_repulsion_energy == pytest.approx(fci_energies(h2()), abs=2e-3)


@pytest.mark.parametrize("atoms", ["H 0 0 0; H 0 0 1; H 0 0 2; H 0 0 3", "Li 0 0 0; H 0 0 1.6"])
def test_random_starts_end_at_the_ground_state(atoms):
    problem = molecule(atoms)
    cold = solve(problem).raw_result
    assert cold.total_energy == pytest.approx(fci_energies(problem), abs=1e-4)
    for seed in range(40):
        scale = (2 * np.pi, 1.0, 0.1, 0.01)[seed % 4]
        start = np.random.default_rng(seed).uniform(-scale, scale, len(cold.optimal_point))
        result = solve(problem, initial_point=start).raw_result
        assert result.eigenvalue == pytest.approx(cold.eigenvalue, abs=1e-7)
        worse = result.history[0].energy > result.reference_energy
        assert ("started from zero" in result.message) == worse


def test_nearest_keeps_a_start_above_the_reference():
    # This is the doubly excited state, a root far above the reference.
    ground = solve(h2(), tol=1e-10).raw_result.optimal_point
    start = ground + [0, 0, np.pi / 2]
    kept = solve(h2(), initial_point=start, target="nearest").raw_result
    assert kept.total_energy == pytest.approx(fci_energies(h2(), 4)[3])
    assert "started from zero" not in kept.message
    assert solve(h2(), initial_point=start).total_energies[0] == pytest.approx(fci_energies(h2()))


def test_a_devices_bias_does_not_make_a_good_start_look_bad():
    operator, ansatz = qubit_problem(h2())
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.02, 2), ["cx", "cz"])
    options = {"backend_options": {"noise_model": noise, "method": "density_matrix"}}
    good = PQE(None, ansatz).compute_minimum_eigenvalue(operator).optimal_point
    for start, dropped in ((good, False), (good + 1, True)):
        solver = PQE(EstimatorV2(options=options), ansatz, initial_point=start)
        with pytest.warns(ConvergenceWarning, match="above that of the reference"):
            result = solver.compute_minimum_eigenvalue(operator)
        assert result.history[0].energy > result.reference_energy
        assert ("started from zero" in result.message) == dropped
        np.testing.assert_allclose(result.optimal_point, good, atol=0.02)
