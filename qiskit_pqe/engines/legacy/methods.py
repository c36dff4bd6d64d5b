"""The one place that chooses how a run measures, by the checkpoint version in which it began.

A checkpoint of version 1 or 2 is replayed, so its run must go on asking for the same measurements.
Before one of today's parts changes what it asks for, its old form moves into this package, and is
pinned in :func:`methods_for`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import Target

from qiskit_pqe.engines.legacy.version1 import Version1Planner
from qiskit_pqe.engines.legacy.version2 import Version2Reference, Version2Schedule
from qiskit_pqe.engines.primitives.jobs.estimates import Planner
from qiskit_pqe.engines.primitives.mitigation import MITIGATIONS, Mitigation
from qiskit_pqe.transpiler.layout import place, preset
from qiskit_pqe.updates.schedule import AccuracySchedule, ShotSchedule


@dataclass(frozen=True)
class Methods:
    """The replaceable parts of a run on primitives. The defaults are those of a new run.

    Attributes:
        fixed_planner: Cuts an estimator's jobs at a fixed precision.
        always_checks_fidelity: Whether a run at a fixed precision measures the fidelity on every
            noisy device, and not only after a suspiciously high energy.
        mitigations: By the value of the keyword ``mitigation``.
        precision_schedule: The shot schedule at a fixed precision.
        accuracy_schedule: The shot schedule at an accuracy.
        layout: Puts a circuit on a device's qubits. Version 1 did not record where that was.
        chooses_rule: Whether SPQE turns to ``rule="measured"`` by itself on a noisy device.
    """

    fixed_planner: type[Planner] = Planner
    always_checks_fidelity: bool = True
    mitigations: Mapping[str | None, type[Mitigation]] = field(default_factory=MITIGATIONS.copy)
    precision_schedule: type[ShotSchedule] = ShotSchedule
    accuracy_schedule: type[ShotSchedule] = AccuracySchedule
    layout: Callable[[QuantumCircuit, Target], QuantumCircuit] = place
    chooses_rule: bool = True


def methods_for(began_as: int) -> Methods:
    """Return the parts for a run that began in a checkpoint of this version."""
    methods = Methods()
    if began_as <= 2:
        methods = replace(methods, mitigations=MITIGATIONS | {"reference": Version2Reference})
        methods = replace(methods, chooses_rule=False)
        methods = replace(methods, accuracy_schedule=Version2Schedule)
    if began_as <= 1:
        methods = replace(
            methods, fixed_planner=Version1Planner, always_checks_fidelity=False, layout=preset
        )
    return methods
