"""``mitigation="folded"``: its folds, its readout correction and whole runs."""

import json
import logging
import re
import warnings
from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator
from qiskit_aer.noise import NoiseModel, pauli_error
from qiskit_aer.primitives import EstimatorV2 as AerEstimator
from qiskit_ibm_runtime import Executor, SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeManilaV2

from benchmarks.noise_kinds import OverRotating, PartlyAmplified, Untwirled
from benchmarks.quick_sampler import QuickSampler
from qiskit_pqe import (
    ConvergenceWarning,
    RehearsalEstimator,
    RehearsalSampler,
    estimate_cost,
    solve,
)
from qiskit_pqe.circuits.folding import folded
from qiskit_pqe.cli import main
from qiskit_pqe.engines.primitives.expectation.readout import corrected
from qiskit_pqe.engines.primitives.jobs import limits
from qiskit_pqe.fake_devices import DeviceNoise
from tests.cli.test_command import EXAMPLES
from tests.engines.primitives.test_mitigation import DEVICE
from tests.molecules import MAPPERS, exact_energy, h2, molecule

NOISE = DeviceNoise(DEVICE)
MANILA = FakeManilaV2()
#: Hartree-Fock is 233 mEh too high, and its energy is nearly that of the mixed state.
STRETCHED = h2(2.5)


def run(problem=STRETCHED, mapper="jordan-wigner", **options):
    options = {"mitigation": "folded", "accuracy": 3e-3} | options
    return solve(problem, mapper=MAPPERS[mapper](problem), **options).raw_result


def error_of(result, problem=STRETCHED):
    return result.eigenvalue - solve(problem).raw_result.eigenvalue


@given(st.sampled_from(["cz", "cx", "ecr", "rzz"]), st.integers(0, 99))
def test_folds_do_nothing_but_triple_the_gates(entangler, seed):
    gates = ["rz", "sx", "x", entangler]
    circuit = random_circuit(3, 2, max_operands=2, seed=seed)
    circuit = transpile(circuit, basis_gates=gates, optimization_level=1)
    longer = folded(circuit, 3, gates)
    assert Operator(longer).equiv(Operator(circuit))
    assert set(longer.count_ops()) <= {*gates, "barrier"}
    again = transpile(longer, basis_gates=gates, optimization_level=1)
    assert again.num_nonlocal_gates() == 3 * circuit.num_nonlocal_gates()
    assert longer.count_ops().get("sx", 0) == 3 * circuit.count_ops().get("sx", 0)


def test_a_delay_is_folded_and_a_measurement_is_not():
    circuit = QuantumCircuit(1, 1)
    circuit.delay(16, 0)
    circuit.measure(0, 0)
    assert folded(circuit, 3, None).count_ops() == {"delay": 3, "measure": 1}


@given(st.integers(0, 99))
def test_readout_errors_are_corrected_to_first_order(seed):
    rng = np.random.default_rng(seed)
    errors, chances = rng.uniform(0, 0.02, (2, 3)), rng.dirichlet(np.ones(8))
    values, outcomes = rng.uniform(-1, 1, (1, 8)), np.arange(8, dtype=np.uint64)
    confusions = [np.array([[1 - zero, one], [zero, 1 - one]]) for zero, one in errors.T]
    read = reduce(np.kron, confusions[::-1]) @ chances
    counted = corrected(lambda bits: values[:, bits], outcomes, errors / (1 - errors.sum(axis=0)))
    assert counted @ read == pytest.approx(values @ chances, abs=2 * errors.max(0).sum() ** 2)


@pytest.mark.parametrize(
    "primitive",
    [
        {"sampler": RehearsalSampler(DEVICE, seed=1, noise=NOISE)},
        {"sampler": RehearsalSampler(DEVICE, seed=1, noise=OverRotating(DEVICE))},
        {"estimator": RehearsalEstimator(DEVICE, seed=1, noise=NOISE)},
    ],
    ids=["sampler", "over-rotation", "estimator"],
)
def test_energy_spin_and_density_lose_their_bias(primitive):
    result = run(**primitive)
    assert abs(error_of(result)) < 3.5 * result.energy_std < 0.014
    assert result.raw_energy - result.total_energy + error_of(result) > 0.008
    cost = estimate_cost(STRETCHED, mitigation="folded", accuracy=3e-3, **primitive)
    # The estimate is for a state near the reference, whose energy varies far more than this one's.
    assert cost.run_shots / 8 < result.shots < cost.budget
    spin, metadata = result.aux_operators_evaluated["AngularMomentum"]
    assert abs(spin) < 4 * metadata["std"] < 0.4
    assert result.rdm1() == pytest.approx(solve(STRETCHED).raw_result.rdm1(), abs=0.1)


@pytest.mark.parametrize("device", [DEVICE, MANILA], ids=["heron", "falcon"])
def test_the_cost_is_foreseen_near_equilibrium(device):
    """On the noisier device the signal is weak, and a rough fit of its decay must not run away."""
    options = {"mitigation": "folded", "accuracy": 6e-3}
    noise = NOISE if device is DEVICE else DeviceNoise(device)
    samplers = [RehearsalSampler(device, seed=seed, noise=noise) for seed in range(3)]
    cost = estimate_cost(h2(), sampler=samplers[0], **options)
    shots = np.median([run(h2(), sampler=sampler, **options).shots for sampler in samplers])
    assert 1 / 4 < shots / cost.run_shots < 4


def test_the_energy_is_that_of_the_noiseless_root():
    """Bit flips pull the root away. Values are exact here, so the state's energy shows how far."""
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(pauli_error([("II", 0.99), ("XI", 0.01)]), ["cx", "cz"])
    backend = {"noise_model": noise, "method": "density_matrix"}
    problem = molecule("H 0 0 0; H 0 0 1.2; H 0 0 2.9", "sto3g", spin=1)
    options = {"estimator": AerEstimator(options={"backend_options": backend}), "precision": 0}
    with pytest.warns(ConvergenceWarning, match="cannot reach"):
        result = run(problem, "tapered-parity", accuracy=1e-4, **options)
    operator = MAPPERS["tapered-parity"](problem).map(problem.hamiltonian.second_q_op())
    of_state = exact_energy(result.optimal_circuit, result.optimal_point, operator)
    shift = of_state - solve(problem).raw_result.eigenvalue
    assert shift > 5e-4 and abs(error_of(result, problem)) < min(shift / 2, 2 * result.energy_std)


@pytest.mark.filterwarnings("ignore::qiskit_pqe.ConvergenceWarning")
def test_noise_that_does_not_fold_is_found_and_corrected():
    # Without the correction, the energy is 14 mEh too high, and its error bar is 35 mEh.
    result = run(h2(1.5), sampler=PartlyAmplified(MANILA, seed=1))
    assert abs(error_of(result, h2(1.5))) < 3.5 * result.energy_std
    assert 0.0035 < result.energy_std < 0.009


def test_without_twirling_coherent_errors_are_warned_of_and_random_ones_are_not():
    result = run(h2(1.5), sampler=Untwirled(DEVICE, seed=1, noise=NOISE))
    assert abs(error_of(result, h2(1.5))) < 4 * result.energy_std
    with pytest.warns(ConvergenceWarning) as caught:
        run(h2(1.5), sampler=Untwirled(DEVICE, seed=1, noise=OverRotating(DEVICE)))
    assert "coherent_errors" in [each.message.diagnostic.code for each in caught]


def test_without_twirling_the_reference_is_measured_in_every_basis():
    """Coherent errors give it coherences. Taking those as zero puts ozone 5 mEh too high."""
    ozone = molecule("O 0 0 0; O 0 1.089 0.667; O 0 -1.089 0.667", "sto3g", active=(4, 3))
    sampler = Untwirled(device := FakeFez(), seed=1, noise=OverRotating(device))
    with warnings.catch_warnings(action="ignore"):
        result = run(ozone, "tapered-parity", sampler=sampler, accuracy=7e-4)
    assert abs(error_of(result, ozone)) < 2.8e-3


@pytest.mark.filterwarnings("ignore::qiskit_pqe.ConvergenceWarning")
@pytest.mark.parametrize("mitigation", ["folded", "reference"])
def test_iterations_leave_circuits_for_the_final_energy(mitigation):
    options = {"mapper": "tapered-parity", "mitigation": mitigation}
    for limit in (10, 16, 22, 31):
        result = run(h2(1.5), sampler=QuickSampler(1), max_circuits=limit, **options)
        assert result.circuit_evals <= limit
        assert result.warnings or abs(error_of(result, h2(1.5))) < 4 * result.energy_std


def test_a_budget_that_limits_the_energy_names_one_that_does_not():
    with pytest.warns(ConvergenceWarning, match="short of the accuracy") as caught:
        short = run(h2(1.5), sampler=QuickSampler(1), max_shots=30_000, accuracy=2e-3)
    (advised,) = re.findall(r"max_shots to about ([\d,]+)", str(caught[0].message))
    limit = int(advised.replace(",", ""))
    enough = run(h2(1.5), sampler=QuickSampler(1), max_shots=limit, accuracy=2e-3)
    assert enough.energy_std < 2.1e-3 < short.energy_std


class Deaf(RehearsalSampler):
    """Runs every circuit with the ansatz's one amplitude at zero, as long as ``is_deaf``."""

    def __init__(self, is_deaf):
        super().__init__(DEVICE, seed=1, noise=NOISE)
        self.is_deaf = is_deaf

    def run(self, pubs, *, shots=None):
        pubs = [(circuit, rows.copy(), count) for circuit, rows, count in pubs]
        for circuit, rows, _ in pubs:
            if circuit.num_parameters > 1 and self.is_deaf(pubs):
                rows[:, 1] = 0
        return super().run(pubs, shots=shots)


def test_a_device_that_ignores_the_amplitudes_fails():
    with pytest.warns(ConvergenceWarning):
        result = run(mapper="tapered-parity", sampler=Deaf(lambda pubs: True), maxiter=20)
    assert not result.converged and error_of(result) > 0.2


def test_the_device_earns_all_of_the_correlation_energy():
    deaf_at_the_end = Deaf(lambda pubs: any("fold" in pub[0].name for pub in pubs))
    with pytest.warns(ConvergenceWarning, match="not lower"):
        result = run(mapper="tapered-parity", sampler=deaf_at_the_end)
    assert result.eigenvalue == pytest.approx(result.reference_energy, abs=0.012)


def test_every_job_of_the_final_energy_has_all_four_circuits(monkeypatch):
    monkeypatch.setattr(limits, "MAX_EXECUTIONS", 10_000)
    jobs = []

    class Recording(RehearsalSampler):
        def run(self, pubs, *, shots=None):
            jobs.append({("fold" in c.name, row[1:2].any()) for c, rows, _ in pubs for row in rows})
            return super().run(pubs, shots=shots)

    run(mapper="tapered-parity", sampler=Recording(DEVICE, seed=1, noise=NOISE), accuracy=1.5e-3)
    final = [job for job in jobs if any(is_folded for is_folded, _ in job)]
    assert len(final) > 4 and all(len(job) == 4 for job in final)


def test_runtime_twirls_for_the_run_alone(monkeypatch):
    sampler, sizes = SamplerV2(MANILA, {"simulator": {"seed_simulator": 1}}), []
    submit = Executor.run

    def recording(self, program, **options):
        sizes.append(min(item.size() for item in program.items))
        assert sampler.options.twirling.enable_gates
        return submit(self, program, **options)

    monkeypatch.setattr(Executor, "run", recording)
    result = run(h2(1.5), "parity-reduced", sampler=sampler, accuracy=0.02)
    assert abs(error_of(result, h2(1.5))) < 3.5 * result.energy_std < 0.09
    assert sampler.options.twirling.enable_gates is None and max(sizes) > 4


@pytest.mark.parametrize("mitigation", ["folded", "reference"])
def test_shot_noise_is_not_taken_for_bias(mitigation, caplog):
    with caplog.at_level(logging.WARNING):
        options = {"mitigation": mitigation, "accuracy": 1.6e-3}
        results = [run(h2(1.5), sampler=QuickSampler(seed), **options) for seed in range(10)]
    assert not caplog.text and not any(result.diagnostics for result in results)
    assert all(0.98 < (result.fidelity or 1) <= 1 for result in results)
    assert max(result.energy_std for result in results) < 1.8e-3
    scores = [error_of(result, h2(1.5)) / result.energy_std for result in results]
    assert 0.3 < np.sqrt(np.mean(np.square(scores))) < 1.8


def test_a_soft_direction_is_followed_and_is_in_the_error_bar():
    lih = molecule("Li 0 0 0; H 0 0 3", "sto3g", active=(2, 3))
    results = [
        run(lih, sampler=QuickSampler(seed), mitigation=None, accuracy=1e-3) for seed in range(10)
    ]
    scores = [error_of(result, lih) / result.energy_std for result in results]
    assert np.sqrt(np.mean(np.square(scores))) < 1.7
    assert max(result.energy_std for result in results) <= 1e-3


def test_the_command_folds_unless_its_checkpoint_began_otherwise(tmp_path, capsys):
    flags = "--mapper parity --backend fake_manila --accuracy 0.01 --seed 1 --json"

    def command(*more):
        assert main([str(EXAMPLES / "h2.xyz"), *flags.split(), *more]) == 0
        return json.loads(capsys.readouterr().out)

    new = command()
    assert new["raw_energy"] and new["classical_energy"] is None
    path = ("--checkpoint", str(tmp_path / "run.json"))
    first = command("--mitigation", "reference", *path)
    assert first["classical_energy"] == pytest.approx(first["reference_energy"])
    assert command(*path)["total_energy"] == first["total_energy"] != new["total_energy"]
