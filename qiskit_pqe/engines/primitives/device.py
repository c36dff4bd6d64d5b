"""What the primitive interface leaves unsaid: the backend, its instructions, limits and seed."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from math import ceil
from numbers import Integral
from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.primitives import StatevectorEstimator
from qiskit.providers import BackendV2
from qiskit.transpiler import PassManager, generate_preset_pass_manager
from qiskit.transpiler.passes import GatesInBasis
from qiskit_aer.primitives import EstimatorV2 as AerEstimator

#: Runtime allows 10 million circuit executions in a job. Half leaves room for its calibration
#: circuits, and for its grouping of Pauli strings to differ from ours.
MAX_EXECUTIONS = 5_000_000
_ZNE_FACTORS = 3


def backend_of(primitive: Any) -> BackendV2 | None:
    """Return the backend behind a primitive, if it shows one."""
    for name in ("backend", "_backend"):
        backend = getattr(primitive, name, None)
        backend = backend() if callable(backend) else backend
        if isinstance(backend, BackendV2):
            return backend
    return None


def is_runtime(primitive: Any) -> bool:
    """Tell whether a primitive is IBM Runtime's, without importing that optional package."""
    return any(kind.__module__.startswith("qiskit_ibm_runtime") for kind in type(primitive).__mro__)


def is_ideal(estimator: Any) -> bool:
    """Tell whether an estimator is known to work from the exact state that a circuit prepares."""
    if isinstance(estimator, AerEstimator):
        noise = estimator.options.run_options.get("noise_model")
        backend = backend_of(estimator)
        return noise is None and backend is not None and backend.options.noise_model is None
    return isinstance(estimator, StatevectorEstimator)


def job_service(primitive: Any) -> Any:
    """Return the service that can fetch this primitive's jobs by id. Local jobs have none."""
    service = getattr(primitive, "_service", None)
    return service if hasattr(service, "job") else None


def execution_limit(primitive: Any) -> int | None:
    """Return how many shots, over all its circuits, one job may ask for."""
    if not is_runtime(primitive):
        return None
    options = primitive.options
    zne = getattr(getattr(options, "resilience", None), "zne_mitigation", None)
    amplified = zne is True or getattr(options, "resilience_level", None) == 2
    return MAX_EXECUTIONS // _ZNE_FACTORS if amplified else MAX_EXECUTIONS


def default_precision(estimator: Any) -> float | None:
    """Return the precision that an estimator uses when given none, if it shows that."""
    options = getattr(estimator, "options", None)
    shots = getattr(options, "default_shots", None)
    if isinstance(shots, int) and shots > 0:
        return shots**-0.5
    for owner in (estimator, options):
        if isinstance(precision := getattr(owner, "default_precision", None), int | float):
            return float(precision)
    return None


def shots_for(precision: float) -> int:
    """Return the shots for each measurement basis that a precision stands for."""
    return ceil(round(precision**-2, 6)) if precision else 0


def compile_circuit(
    circuit: QuantumCircuit, primitive: Any, transpiler: Any, options: Mapping[str, Any] | None
) -> QuantumCircuit:
    """Return a circuit in the instructions of the primitive's backend.

    Raises:
        ValueError: The backend is too small, or ``transpiler`` does not target it.
    """
    backend = backend_of(primitive)
    target = None if backend is None else backend.target
    if target is not None and circuit.num_qubits > (target.num_qubits or circuit.num_qubits):
        raise ValueError(
            f"The problem needs {circuit.num_qubits} qubits, but {device_name(primitive)} has "
            f"{target.num_qubits}. Taper, choose an active space or use a larger backend."
        )
    if transpiler is not None:
        circuit = transpiler.run(circuit, **(options or {}))
    if target is None or _is_isa(circuit, target):
        return circuit
    if transpiler is not None:
        raise ValueError(
            f"The transpiler's output is not an ISA circuit for {device_name(primitive)}: it has "
            "gates or couplings that the backend lacks. Pass "
            "transpiler=generate_preset_pass_manager(backend=backend), or none."
        )
    return generate_preset_pass_manager(2, target=target, seed_transpiler=0).run(circuit)


def device_name(primitive: Any) -> str | None:
    """Return the name of the primitive's backend, if it shows one."""
    backend = backend_of(primitive)
    return None if backend is None else backend.name


def _is_isa(circuit: QuantumCircuit, target: Any) -> bool:
    if target.build_coupling_map() is None:
        # A simulator couples everything, and its stated width ignores idle qubits.
        return set(circuit.count_ops()) <= {*target.operation_names, "barrier"}
    check = PassManager([GatesInBasis(target=target)])
    check.run(circuit)
    return circuit.num_qubits <= target.num_qubits and check.property_set["all_gates_in_basis"]


def _seed_slot(primitive: Any) -> tuple[Any, str] | None:
    """Return the object or dict in which a simulator's primitive keeps its seed, and the name."""
    options = getattr(primitive, "options", None)
    for owner, name in (
        (primitive, "_seed"),
        (options, "seed_simulator"),
        (getattr(options, "simulator", None), "seed_simulator"),
    ):
        if hasattr(owner, name):
            return owner, name
    run_options = getattr(options, "run_options", None)
    return (run_options, "seed_simulator") if isinstance(run_options, dict) else None


def seed_of(primitive: Any) -> Any:
    """Return the integer or generator that a primitive was seeded with, or None."""
    if (slot := _seed_slot(primitive)) is None:
        return None
    run_options = getattr(getattr(primitive, "options", None), "run_options", None) or {}
    seeds = (
        getattr(*slot, None),
        run_options.get("seed_simulator"),
        getattr(getattr(backend_of(primitive), "options", None), "seed_simulator", None),
    )
    return next((s for s in seeds if isinstance(s, Integral) or hasattr(s, "integers")), None)


@contextmanager
def reseeded(primitive: Any, seed: int | None) -> Iterator[None]:
    """Lend a primitive another seed. With one fixed seed, every job would repeat the same noise."""
    if seed is None or (slot := _seed_slot(primitive)) is None:
        yield
        return
    owner, name = slot
    if isinstance(owner, dict):
        before = dict(owner)
        owner[name] = seed
    else:
        before = getattr(owner, name)
        setattr(owner, name, seed)
    try:
        yield
    finally:
        if isinstance(owner, dict):
            owner.clear()
            owner.update(before)
        else:
            setattr(owner, name, before)
