"""Each adapter against the real classes of its family."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.primitives import (
    BackendEstimatorV2,
    BackendSamplerV2,
    StatevectorEstimator,
    StatevectorSampler,
)
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer import primitives as aer
from qiskit_ibm_runtime import EstimatorV2, Executor, SamplerV2, server_side

from qiskit_pqe import RehearsalEstimator, RehearsalSampler
from qiskit_pqe.engines.primitives.adapters import adapter_for
from tests.primitives import WatchedEstimator, noisy_estimator

pytestmark = pytest.mark.filterwarnings("ignore:The .*V2 class is deprecated")

DEVICE = GenericBackendV2(2, seed=1)
SEEDED = {"simulator": {"seed_simulator": 5}}
ESTIMATORS = {
    "reference": lambda: StatevectorEstimator(seed=5),
    "aer": lambda: noisy_estimator(5),
    "backend": lambda: BackendEstimatorV2(backend=DEVICE, options={"seed_simulator": 5}),
    "runtime": lambda: EstimatorV2(DEVICE, SEEDED | {"resilience_level": 0}),
    "server": lambda: server_side.EstimatorV2(DEVICE, SEEDED),
    "rehearsal": lambda: RehearsalEstimator(DEVICE, seed=5),
}
SAMPLERS = {
    "reference": lambda: StatevectorSampler(seed=5),
    "aer": lambda: aer.SamplerV2(seed=5),
    "backend": lambda: BackendSamplerV2(backend=DEVICE, options={"seed_simulator": 5}),
    "runtime": lambda: SamplerV2(DEVICE, SEEDED),
    "server": lambda: server_side.SamplerV2(DEVICE, SEEDED),
    "rehearsal": lambda: RehearsalSampler(DEVICE, seed=5),
}


def coin(measured):
    circuit = QuantumCircuit(2)
    circuit.ry(Parameter("a"), 0)
    if measured:
        circuit.measure_all()
    return transpile(circuit, DEVICE, initial_layout=[0, 1], seed_transpiler=0)


@pytest.mark.parametrize("family", SAMPLERS)
def test_a_seeded_sampler_repeats_no_noise(family):
    adapter = adapter_for(SAMPLERS[family]())
    pubs = [(coin(True), [[np.pi / 2]] * 2, 200 + adapter.mixed_shots * k) for k in range(2)]
    first, second = (adapter.submit(pubs, {}, seed=7).result() for _ in range(2))
    shots = np.concatenate([pub.data.meas.array[:, :200, 0] & 1 for pub in first])
    assert np.abs(np.corrcoef(shots) - np.eye(4)).max() < 0.3
    assert first[1].data.meas == second[1].data.meas
    assert adapter.seed == adapter_for(adapter.primitive).seed == 5
    assert adapter.noisy == (family not in ("reference", "aer"))


@pytest.mark.parametrize("family", ESTIMATORS)
def test_precision_means_what_the_adapter_says(family):
    adapter = adapter_for(ESTIMATORS[family]())
    pub = (coin(False), SparsePauliOp("IZ", 10.0), [[np.pi / 2]] * 20)
    first, second = adapter.submit([pub, pub], {"precision": 0.05}, seed=7).result()
    spread = np.std(first.data.evs - second.data.evs) / 2**0.5
    assert spread == pytest.approx(0.5 if adapter.counts_shots else 0.05, rel=0.5)
    assert adapter.default_precision == (1 / 64 if adapter.counts_shots else 0)
    assert adapter.ideal == (family in ("reference", "aer")) and adapter.service is None


@pytest.mark.parametrize("family", ["runtime", "server"])
def test_runtime_takes_one_number_of_shots_in_a_job(family):
    sampler = SAMPLERS[family]()
    with pytest.raises(ValueError, match="shots"):
        sampler.run([(coin(True), [1.0], 10), (coin(True), [1.0], 20)])
    assert not adapter_for(sampler).mixed_shots


@pytest.mark.parametrize(
    "options",
    [
        {"resilience_level": 0},
        {},
        {"resilience_level": 2},
        {"resilience_level": 0, "twirling": {"enable_gates": True, "num_randomizations": 7}},
        {"twirling": {"shots_per_randomization": 30}},
        {"resilience": {"measure_noise_learning": {"num_randomizations": 5}}},
        {"resilience": {"zne_mitigation": True, "zne": {"noise_factors": (1, 2, 3, 4)}}},
    ],
)
def test_executions_are_those_of_runtimes_program(options, monkeypatch):
    monkeypatch.setattr(Executor, "run", lambda self, program, **_: program)
    estimator = EstimatorV2(DEVICE, options)
    pub = (coin(False), SparsePauliOp(["IZ", "IX"]), [[0.1], [0.2], [0.3]])
    for shots in (100, 4096):
        program = estimator.run([pub], precision=shots**-0.5)
        executions = program.shots * sum(item.size() for item in program.items)
        assert adapter_for(estimator).executions(6, shots) == executions


def test_the_server_side_estimator_mitigates_only_on_a_device():
    estimator = server_side.EstimatorV2(DEVICE, {"resilience_level": 2})
    assert adapter_for(estimator).executions(6, 4096) == 6 * 4096
    estimator._service = type("Service", (), {"job": None})
    assert adapter_for(estimator).executions(6, 4096) == 19 * 4096


def test_descriptions_tell_the_families_apart_and_ignore_seeds():
    described = [adapter_for(build()).describe() for build in ESTIMATORS.values()]
    assert len({item["primitive"] for item in described}) == len(ESTIMATORS)
    assert adapter_for(noisy_estimator(1)).describe() == described[1]
    noisy = [aer.SamplerV2.from_backend(AerSimulator.from_backend(DEVICE)) for _ in range(2)]
    assert adapter_for(noisy[0]).describe() == adapter_for(noisy[1]).describe()
    assert adapter_for(noisy[0]).noisy and adapter_for(WatchedEstimator()).noisy is None
