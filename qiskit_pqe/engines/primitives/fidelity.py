"""The fidelity: the share of the signal that a device's noise leaves.

Noise is pictured as mixing the wanted state with the maximally mixed one. At a fidelity ``f``, a
state of energy ``E`` is then measured as ``h + f (E - h)``, where ``h`` is the mixed state's
energy, and a residual ``r`` as ``f r``. So a residual that vanishes proves nothing unless ``f`` is
known to be large enough.

This module predicts ``f`` from a backend's calibration, measures it on circuits whose outcome is
known, and has the one check, :func:`require_fidelity`, that ends a run for too much noise.
"""

from dataclasses import dataclass

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_pqe.diagnostics import SHRINK_ACTIVE_SPACE, USE_SPQE, USE_TAPERING, Diagnostic, Remedy
from qiskit_pqe.engines.primitives.adapters import Adapter
from qiskit_pqe.engines.primitives.expectation.protocol import (
    ExpectationEstimator,
    Measured,
    Request,
)
from qiskit_pqe.engines.primitives.template import ANGLES, Template
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.operators.pauli import PauliSum
from qiskit_pqe.transpiler.layout import expected_fidelity
from qiskit_pqe.updates.equations import Halt


@dataclass(frozen=True)
class FidelityTuning:
    """The thresholds on the fidelity. ``python -m benchmarks mitigation.devices`` shows some."""

    #: Below this, residuals vanish because the state is mixed, and not because it is a solution.
    least: float = 0.2
    #: A measured fidelity must exceed its threshold by this many standard errors.
    sigmas: float = 2.0
    #: This error tells a fidelity from the least that is needed, in a few thousand shots.
    std: float = 0.02
    #: A circuit that seems to have lost this share of its signal has its fidelity measured at once.
    suspect_loss: float = 0.5
    #: The two-qubit error of present devices, for a noise model that states none.
    typical_gate_error: float = 0.004


TUNING = FidelityTuning()
#: Couplings that symmetry makes equal must stay so, or a resumed run would choose another.
_DIGITS = 6
_SHORTER_CIRCUIT = (
    USE_TAPERING,
    SHRINK_ACTIVE_SPACE,
    Remedy("use {}", "qubit_excitations", True),
    USE_SPQE,
    Remedy("use a better device"),
)


def gate_error(adapter: Adapter) -> float:
    """Return the median error of a two-qubit gate, as far as it is known."""
    if not adapter.noisy:
        return 0.0
    target = {} if adapter.backend is None else adapter.backend.target
    errors = [
        entry.error
        for name in target
        for qubits, entry in target[name].items()
        if entry is not None and entry.error and len(qubits or ()) == 2
    ]
    return float(np.median(errors)) if errors else TUNING.typical_gate_error


def predicted_fidelity(circuit: QuantumCircuit, adapter: Adapter) -> float | None:
    """Return what a noisy backend's calibration suggests for a transpiled circuit, else None."""
    if not adapter.noisy or adapter.backend is None:
        return None
    return expected_fidelity(circuit, adapter.backend.target)


def fidelity_bound(circuit: QuantumCircuit, adapter: Adapter) -> float:
    """Return a generous fidelity for a logical circuit: no routing, and half the typical error."""
    return float((1 - gate_error(adapter) / 2) ** circuit.num_nonlocal_gates())


def coherence_request(hamiltonian: Hamiltonian, template: Template) -> Request:
    """Return two states of the template, and a string of Xs that is 1 on one and -1 on the other.

    The states are ``(|Φ0> ± |Φμ>) / √2`` at zero amplitudes, for the μ that H couples most. A
    residual is read from such a coherence, so half the difference of the two values is the share
    of a residual that noise leaves. The energy of the reference would flatter the device, as
    dephasing does not change it.
    """
    excitations = template.excitations
    strongest = np.abs(hamiltonian.couplings(excitations)).round(_DIGITS).argmax(0, keepdims=True)
    (rotation,) = hamiltonian.reference.rotations([excitations[strongest.item()]])
    flip = np.array([rotation.flip], dtype=np.uint64)
    string = PauliSum(hamiltonian.pauli.num_qubits, flip, np.zeros_like(flip), np.ones(1))
    rows = template.rows(np.zeros(len(excitations)), ANGLES["two-point"], strongest)[1:]
    return Request(
        rows, np.full(2, hamiltonian.reference.determinant, np.uint64), operators=(string,)
    )


def read_coherence(measured: Measured) -> tuple[float, float]:
    """Return the fidelity and its standard error, from the answer to :func:`coherence_request`."""
    (values,), (stds,) = measured
    return float(np.ptp(values)) / 2, float(np.hypot(*stds)) / 2


def energy_bias(expectations: ExpectationEstimator, fidelity: float) -> float:
    """Return ``(1 - f) |h - E|`` in hartree, by which noise raises an energy ``E`` near Φ0's."""
    signal = expectations.mixed_energy - expectations.hamiltonian.reference_energy
    return (1 - fidelity) * abs(signal)


def require_fidelity(
    circuit: QuantumCircuit,
    fidelity: float,
    std: float = 0.0,
    *,
    least: float | None = None,
    remedies: tuple[Remedy, ...] = _SHORTER_CIRCUIT,
) -> None:
    """End the run unless a circuit's fidelity is clearly enough.

    Args:
        circuit: The circuit, whose gates the message counts.
        fidelity: Measured or predicted.
        std: Its standard error.
        least: What this way of measuring needs; by default what energy differences need.
        remedies: What the user can do.

    Raises:
        Halt: With the status ``"too_noisy"``.
    """
    least = TUNING.least if least is None else least
    if fidelity - TUNING.sigmas * std < least:
        found = f"{fidelity:.2f} ± {std:.2f}" if std else f"{fidelity:.2g}"
        text = (
            "The circuit is too deep, or the device too noisy: after "
            f"{circuit.num_nonlocal_gates():,} two-qubit gates the fidelity is {found}, and "
            f"{least} is needed."
        )
        raise Halt("too_noisy", Diagnostic("too_noisy", text, remedies))
