"""What a checkpoint refuses, what it forgives, and the files of earlier releases."""

import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields
from functools import partial
from pathlib import Path

import pytest
from qiskit.primitives import BackendEstimatorV2, StatevectorEstimator, StatevectorSampler
from qiskit.transpiler import InstructionProperties, generate_preset_pass_manager
from qiskit_aer import AerSimulator
from qiskit_aer import primitives as aer
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_ibm_runtime import EstimatorV2, SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_nature.second_q.mappers import ParityMapper

from qiskit_pqe import (
    DIIS,
    SPQE,
    CheckpointError,
    CheckpointWarning,
    ConvergenceWarning,
    RehearsalEstimator,
    solve,
)
from qiskit_pqe.engines.checkpoint import Checkpoint, Identity, SharedPath
from qiskit_pqe.engines.primitives.adapters import Adapter
from qiskit_pqe.solvers.options import RunOptions
from tests.molecules import h2, qubit_problem
from tests.primitives import WatchedEstimator, allow_bias, noisy_estimator

FIXTURES = Path(__file__).parents[1] / "fixtures"
REDUCED = ParityMapper((1, 1))
MANILA = FakeManilaV2()
IDENTITY = Identity([1.0], "ansatz", None)


@pytest.fixture
def sent(monkeypatch):
    """The circuit of each job that is sent."""
    circuits, submit = [], Adapter.submit

    def watched(self, pubs, *rest):
        circuits.append(pubs[0][0])
        return submit(self, pubs, *rest)

    monkeypatch.setattr(Adapter, "submit", watched)
    return circuits


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.json"


def run(path, estimator, distance=0.735, **options):
    options = {"mapper": REDUCED} | options
    return solve(h2(distance), estimator=estimator, checkpoint=path, **options).raw_result


def interrupted(path, estimator, after=2, **options):
    def interrupt(count, *_):
        if count == after:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(path, estimator, callback=interrupt, **options)


def placing(qubits, backend=MANILA):
    return generate_preset_pass_manager(1, backend, initial_layout=qubits, seed_transpiler=1)


class Placing:
    """A transpiler whose layout is an option."""

    def run(self, circuit, qubits=(0, 1)):
        return placing(list(qubits)).run(circuit)


HARMLESS = {
    "maxiter": 50,
    "max_circuits": 10**6,
    "max_shots": 10**15,
    "max_operators": 5,
    "max_rounds": 5,
    "simulator": "dense",
    "callback": lambda *_: None,
    "executor": ThreadPoolExecutor(1),
    "progress": True,
}
REFUSED = {
    "estimator": StatevectorEstimator(),
    "sampler": StatevectorSampler(),
    "optimizer": DIIS(),
    "accuracy": 1e-3,
    "tol": 1e-3,
    "measurement": "two-point",
    "mitigation": "reference",
    "precision": 1e-3,
    "initial_point": {((0, 2), (1, 3)): 0.1},
    "transpiler": placing([3, 4]),
    "transpiler_options": {"qubits": (1, 0)},
    "target": "nearest",
    "correction": "moller-plesset",
    "correction_rank": 2,
    "dt": 0.3,
    "shots": 5000,
    "trotter_order": 1,
    "trotter_steps": 2,
    "omega": 0.05,
    "growth": "compact",
    "rule": "seen",
    "max_rank": 2,
    "max_operators_per_round": 1,
}


def test_every_option_is_refused_or_harmless(path, sent):
    names = RunOptions.keywords().keys() & {field.name for field in fields(SPQE)}
    assert names == {*HARMLESS, *REFUSED, "reference", "checkpoint"}
    operator, ansatz = qubit_problem(h2(), REDUCED)
    options = {
        "estimator": aer.EstimatorV2(),
        "sampler": aer.SamplerV2(seed=1),
        "transpiler": Placing(),
        "correction": "epstein-nesbet",
        "omega": 0.1,
    }

    def energy(**changes):
        solver = SPQE(reference=ansatz, checkpoint=path, **options | changes)
        return solver.compute_minimum_eigenvalue(operator).eigenvalue

    expected, stored = energy(), path.read_text()
    sent.clear()
    for name, value in REFUSED.items():
        with pytest.raises(CheckpointError, match="layout" if "transpiler" in name else name):
            energy(**{name: value})
    for name, value in HARMLESS.items():
        assert energy(**{name: value}) == expected
    assert not sent and path.read_text() == stored


def depolarizing(rate):
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(rate, 2), ["cx", "cz"])
    return aer.EstimatorV2(options={"backend_options": {"noise_model": noise}})


def runtime(level=0, backend=MANILA, **more):
    return EstimatorV2(backend, {"resilience_level": level, **more})


@pytest.mark.parametrize(
    ("first", "second", "difference"),
    [
        (StatevectorEstimator, runtime, "primitive was 'Statevector' and is now 'Runtime'"),
        (StatevectorEstimator, lambda: WatchedEstimator(runtime()), "is now 'Runtime'"),
        (aer.EstimatorV2, partial(depolarizing, 0.01), "noise_model was unset"),
        (partial(depolarizing, 0.01), partial(depolarizing, 0.02), "noise_model"),
        (runtime, partial(runtime, 2), "resilience_level was 0 and is now 2"),
        (runtime, partial(runtime, dynamical_decoupling={"enable": True}), "decoupling"),
        (partial(RehearsalEstimator, MANILA), runtime, "primitive"),
    ],
)
def test_another_primitive_is_refused(first, second, difference, path, sent):
    interrupted(path, first(), after=1)
    stored = path.read_text()
    with pytest.raises(CheckpointError, match=difference):
        run(path, second())
    assert path.read_text() == stored and not sent
    interrupted(path, first(), after=1)


@pytest.mark.parametrize("own_transpiler", [False, True])
@allow_bias
def test_a_recalibration_moves_nothing(own_transpiler, path, sent):
    def options(backend):
        transpiler = generate_preset_pass_manager(2, backend, seed_transpiler=1)
        return {"precision": 0.002, "transpiler": transpiler if own_transpiler else None}

    device = FakeManilaV2()
    interrupted(path, RehearsalEstimator(device, seed=1), **options(device))
    before, used = len(sent), sent[0].layout.initial_index_layout(filter_ancillas=True)
    for pair in (tuple(used), tuple(used[::-1])):
        device.target.update_instruction_properties("cx", pair, InstructionProperties(3e-7, 0.03))
    assert run(path, RehearsalEstimator(device, seed=1), **options(device)).converged
    assert len(sent) > before
    assert all(circuit.layout.initial_index_layout(True) == used for circuit in sent)
    assert all(circuit.count_ops() == sent[0].count_ops() for circuit in sent)
    interrupted(None, RehearsalEstimator(device, seed=1), **options(device))
    assert set(sent[-1].layout.initial_index_layout(True)) != set(used)


@allow_bias
def test_an_unseeded_transpiler_is_no_difference(path, sent):
    class Wandering:
        layouts = iter([[0, 1], [3, 4], [2, 1]])

        def run(self, circuit):
            return placing(next(self.layouts)).run(circuit)

    interrupted(path, aer.EstimatorV2(), transpiler=Wandering())
    assert run(path, aer.EstimatorV2(), transpiler=Wandering()).converged
    assert {tuple(circuit.layout.initial_index_layout(True)) for circuit in sent} == {(0, 1)}


def test_a_file_has_one_writer(path):
    script = (
        "import sys; from qiskit_pqe.storage import Lock; lock = Lock(sys.argv[1], 'checkpoint');"
        "print(flush=True); sys.stdin.read()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, path], **pipes) as other:
        other.stdout.readline()
        with pytest.raises(CheckpointError, match="in use"):
            Checkpoint(path, IDENTITY)
        other.kill()
    first = Checkpoint(path, IDENTITY)
    with pytest.raises(CheckpointError, match="in use"):
        Checkpoint(path, IDENTITY)
    first.close()
    Checkpoint(path, IDENTITY).close()
    assert list(path.parent.iterdir()) == [path]


def test_a_late_measurement_is_recorded_but_overwrites_nothing(path):
    def record(checkpoint, label):
        with checkpoint.reopened():
            checkpoint.claim([(label, [])])[0].data = {"value": 1}

    (first := Checkpoint(path, IDENTITY)).close()
    record(first, "kept")
    (second := Checkpoint(path, IDENTITY)).close()
    record(second, "newer")
    record(first, "stale")
    last = Checkpoint(path, IDENTITY)
    entries = last.claim([(name, []) for name in ("kept", "newer", "stale")])
    assert [bool(entry.data) for entry in entries] == [1, 1, 0]


def test_a_shared_path_serves_several_starts(path, sent):
    operator, ansatz = qubit_problem(h2(), REDUCED)
    for _ in range(2):
        sent.clear()
        for name, start in {"cold": None, "warm": REFUSED["initial_point"]}.items():
            shared = SharedPath(path, name)
            keywords = {"initial_point": start, "checkpoint": shared, "sampler": "exact"}
            SPQE(aer.EstimatorV2(), reference=ansatz, **keywords).run(operator)
    assert path.exists() and not sent


def released(name):
    """The calls that wrote the fixtures, with the energy and the shots that they gave."""
    simulator = {"simulator": {"seed_simulator": 1}}
    return {
        "backend": lambda: (
            BackendEstimatorV2(backend=AerSimulator.from_backend(MANILA)),
            {"distance": 1.5, "precision": 0.01},
            (-1.3230666701656077, 180_000),
        ),
        "runtime": lambda: (
            EstimatorV2(MANILA, simulator),
            {"precision": 0.02, "max_shots": 60_000},
            (-1.8373894427492083, 45_000),
        ),
        "spqe": lambda: (
            runtime(**simulator),
            {"method": "spqe", "sampler": SamplerV2(MANILA, simulator), "precision": 0.02},
            (-1.8099836880967433, 719_000),
        ),
        "executor": lambda: (
            noisy_estimator(3),
            {"distance": 1.5, "mapper": None, "precision": 1e-3, "executor": ThreadPoolExecutor(1)},
            (-1.349352673118399, 53_746_105),
        ),
    }[name]()


@pytest.mark.parametrize("name", ["backend", "runtime", "spqe", "executor"])
def test_a_noisy_run_of_version_1_needs_no_job(name, path, sent):
    shutil.copy(fixture := FIXTURES / f"checkpoint-v1-{name}.json", path)
    estimator, options, expected = released(name)
    with pytest.warns((CheckpointWarning, ConvergenceWarning)) as caught:
        result = run(path, estimator, **options)
    (text,) = (str(each.message) for each in caught if each.category is CheckpointWarning)
    assert "does not record its primitive" in text
    # The device's noise lifted that run's energy above the reference's.
    assert ("above_reference" in [each.code for each in result.diagnostics]) == (name == "spqe")
    assert (result.eigenvalue, result.shots) == pytest.approx(expected, abs=1e-10)
    assert not sent and path.read_text() == fixture.read_text()


def test_version_1_becomes_version_3_with_its_first_new_job(path, sent):
    shutil.copy(FIXTURES / "checkpoint-v1-backend.json", path)
    estimator, options, expected = released("backend")
    with pytest.warns(CheckpointWarning), pytest.warns(ConvergenceWarning, match="maxiter"):
        run(path, estimator, maxiter=2, **options)
    assert sent and '"version": 3' in path.read_text()
    sent.clear()
    assert run(path, estimator, **options).eigenvalue == pytest.approx(expected[0], abs=1e-10)
    assert not sent


@allow_bias
def test_a_stored_checkpoint_of_version_2_needs_no_job(path, sent):
    shutil.copy(FIXTURES / "checkpoint-v2.json", path)
    result = run(path, runtime(1), precision=0.02)
    assert (
        result.converged
        and result.eigenvalue == pytest.approx(-1.8379814583413485, abs=1e-10)
        and not sent
    )
