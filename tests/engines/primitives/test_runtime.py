"""IBM Runtime's primitives, in its local mode."""

import warnings

import numpy as np
import pytest
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import PassManager, generate_preset_pass_manager
from qiskit_aer import AerSimulator
from qiskit_aer import primitives as aer
from qiskit_ibm_runtime import Batch, EstimatorV2, SamplerV2, Session
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeManilaV2
from qiskit_ibm_runtime.utils import validate_isa_circuits
from qiskit_nature.second_q.mappers import ParityMapper

from qiskit_pqe import PQE, ConvergenceWarning, JobError, estimate_cost, solve
from qiskit_pqe.engines.primitives.jobs import limits
from tests.molecules import chain, exact_energy, fci_energies, h2, h4, molecule, qubit_problem
from tests.primitives import allow_bias

REDUCED = ParityMapper((1, 1))
HEH = molecule("He 0 0 0; H 0 0 0.9", "sto3g", charge=1)


def options(seed, **more):
    return {"simulator": {"seed_simulator": seed}, **more}


class Recorded(EstimatorV2):
    def run(self, pubs, **keywords):
        vars(self).setdefault("calls", []).append((pubs, keywords))
        return super().run(pubs, **keywords)


class CountedTranspiler:
    def __init__(self, backend, **keywords):
        self.manager = generate_preset_pass_manager(2, backend, seed_transpiler=1, **keywords)
        self.calls = []

    def run(self, circuit, **keywords):
        self.calls.append(keywords)
        return self.manager.run(circuit, **keywords)


def state_error(problem, result, mapper=REDUCED):
    operator, _ = qubit_problem(problem, mapper)
    energy = exact_energy(result.optimal_circuit, result.optimal_point, operator)
    return energy + result.energy_offset - fci_energies(problem)


@pytest.mark.parametrize("distance", [0.735, 1.5, 2.5])
@allow_bias
def test_h2_on_a_noisy_device(distance):
    backend = FakeManilaV2()
    estimator, transpiler = (
        Recorded(backend, options(1, resilience_level=0)),
        CountedTranspiler(backend),
    )
    result = solve(
        h2(distance),
        mapper=REDUCED,
        estimator=estimator,
        precision=0.005,
        transpiler=transpiler,
        transpiler_options={"num_processes": 1},
    ).raw_result
    assert (result.converged, result.termination) == (True, "noise_floor")
    assert state_error(h2(distance), result) < 1e-3
    assert result.energy_std > 0 and result.optimal_circuit.num_qubits == 2
    assert transpiler.calls == [{"num_processes": 1}]
    validate_isa_circuits([pubs[0][0] for pubs, _ in estimator.calls], backend.target)


@pytest.mark.parametrize("mode", [Batch, Session])
@allow_bias
def test_spqe_in_a_batch_or_session(mode):
    with mode(backend=FakeManilaV2()) as context:
        estimator, sampler = EstimatorV2(context, options(2)), SamplerV2(context, options(2))
        result = solve(
            h2(), "spqe", mapper=REDUCED, estimator=estimator, sampler=sampler, precision=0.01
        ).raw_result
    assert result.excitations == [((0, 2), (1, 3))]
    assert state_error(h2(), result) < 2e-3


def test_a_156_qubit_layout():
    simulator = AerSimulator(method="matrix_product_state")
    estimator = EstimatorV2(simulator, options(3, resilience_level=0))
    transpiler = generate_preset_pass_manager(2, FakeFez(), initial_layout=[141, 140])
    operator, ansatz = qubit_problem(h2(), REDUCED)
    solver = PQE(estimator, ansatz, precision=0.02, transpiler=transpiler)
    result = solver.compute_minimum_eigenvalue(operator)
    exact = fci_energies(h2()) - h2().nuclear_repulsion_energy
    assert abs(result.eigenvalue - exact) < 4 * result.energy_std < 0.05
    # That error bar also covers Hartree-Fock, 20 mEh up, so the state is judged without noise.
    assert exact_energy(result.optimal_circuit, result.optimal_point, operator) < exact + 2e-3


def test_observables_and_bits_follow_a_permuting_layout():
    backend = GenericBackendV2(6, coupling_map=[[k, k + 1] for k in range(5)], noise_info=False)
    transpiler = generate_preset_pass_manager(1, backend, initial_layout=[5, 0, 3, 1])
    primitives = {"estimator": aer.EstimatorV2(), "sampler": aer.SamplerV2(seed=1)}
    found = solve(
        HEH, "spqe", omega=0.003, shots=400_000, dt=0.5, transpiler=transpiler, **primitives
    )
    expected = solve(HEH)
    assert found.total_energies[0] == pytest.approx(expected.total_energies[0], abs=1e-8)
    assert found.total_energies[0] == pytest.approx(fci_energies(HEH), abs=1e-8)
    assert found.dipole_moment[0] == pytest.approx(expected.dipole_moment[0], abs=1e-4)


@pytest.mark.parametrize("seed", [1, 2])
def test_selection_tells_signal_from_noise(seed):
    sampler = SamplerV2(FakeManilaV2(), options(seed))
    result = solve(h2(), "spqe", sampler=sampler).raw_result
    assert result.excitations == [((0, 2), (1, 3))]
    assert result.rounds[0].discarded_shots > 1000
    # Symmetry does not forbid the singles of HeH+, so only the control can reject their counts.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        result = solve(HEH, "spqe", sampler=sampler, mapper=REDUCED, max_rounds=1).raw_result
    assert result.excitations == [((0, 2), (1, 3))]


def test_a_selection_lost_in_noise_is_no_success():
    with pytest.warns(ConvergenceWarning, match="no operator stood out"):
        result = solve(
            HEH, "spqe", sampler=SamplerV2(FakeManilaV2(), options(1)), shots=10_000
        ).raw_result
    assert (result.converged, result.termination) == (False, "too_noisy")


def test_a_sampler_that_is_all_noise_is_refused():
    sampler = SamplerV2(FakeManilaV2(), options(1))
    mapper = h4().get_tapered_mapper(ParityMapper((2, 2)))
    with pytest.raises(JobError, match="too noisy"):
        solve(h4(), "spqe", mapper=mapper, sampler=sampler, shots=500, trotter_steps=2)


def test_circuits_that_are_not_isa_are_never_sent():
    estimator = Recorded(FakeManilaV2())
    with pytest.raises(ValueError, match="not an ISA circuit"):
        solve(h2(), estimator=estimator, transpiler=PassManager())
    with pytest.raises(ValueError, match="needs 8 qubits, but fake_manila has 5"):
        solve(molecule(chain(4, 1.0)), estimator=estimator)
    assert not hasattr(estimator, "calls")


@pytest.mark.parametrize("limit", [5000, 1500])
def test_jobs_are_split_to_the_limit(limit, monkeypatch):
    monkeypatch.setattr(limits, "MAX_EXECUTIONS", limit)
    estimator = Recorded(AerSimulator(), options(4, resilience_level=0, default_shots=1000))
    operator, ansatz = qubit_problem(h2(), REDUCED)
    solver = PQE(estimator, ansatz)
    cost = solver.estimate_cost(operator)
    assert (cost.measurement_bases, cost.shots, cost.jobs) == (2, 6000, 2 if limit == 5000 else 6)
    result = solver.compute_minimum_eigenvalue(operator)
    sizes = [
        len(pubs[0][2]) * 2 * keywords.get("precision", 1000**-0.5) ** -2
        for pubs, keywords in estimator.calls
    ]
    assert max(sizes) <= limit and np.sum(sizes) == pytest.approx(result.shots)
    assert abs(result.total_energy + h2().nuclear_repulsion_energy - fci_energies(h2())) < 0.05
    assert state_error(h2(), result) + h2().nuclear_repulsion_energy < 5e-3


@allow_bias
def test_the_cost_is_known_before_anything_is_sent():
    estimator = Recorded(FakeManilaV2(), options(1, resilience_level=0))
    cost = estimate_cost(h2(), estimator=estimator)
    assert not hasattr(estimator, "calls")
    solve(h2(), estimator=estimator)
    circuit, _, rows = estimator.calls[0][0][0]
    assert (cost.circuits, cost.depth) == (len(rows), circuit.depth())
    assert cost.two_qubit_gates == circuit.count_ops()["cx"]
    assert cost.shots == 3 * 5 * 4096 and "Two-qubit gates" in str(cost)
    primitives = {"estimator": estimator, "sampler": SamplerV2(FakeManilaV2())}
    sampled = estimate_cost(h2(), "spqe", rule="cumulative", **primitives)
    assert (sampled.num_amplitudes, sampled.sampler_shots) == (1, 320_000)
