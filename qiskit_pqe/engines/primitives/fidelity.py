"""How much of the signal a device's noise leaves."""

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_pqe.arrays import Floats
from qiskit_pqe.diagnostics import Diagnostic
from qiskit_pqe.engines.primitives.template import ANGLES, Template
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.operators.pauli import PauliSum
from qiskit_pqe.updates.equations import Halt

#: Below this, residuals vanish because the state is mixed, and not because it is a solution.
MIN_FIDELITY = 0.2
#: Couplings that symmetry makes equal must stay so, or a resumed run would choose another.
_DIGITS = 6


def coherence_probe(hamiltonian: Hamiltonian, template: Template) -> tuple[PauliSum, Floats]:
    """Return a string of Xs, and two rows at zero amplitudes on which it is 1 and -1, or -1 and 1.

    The states are ``(|Φ0> ± |Φμ>) / √2`` for the μ that H couples most. A residual is read from
    such a coherence, so half the difference is the share of a residual that noise leaves. The
    energy of the reference would flatter the device, as dephasing does not change it.
    """
    excitations = template.excitations
    strongest = np.abs(hamiltonian.couplings(excitations)).round(_DIGITS).argmax(0, keepdims=True)
    (rotation,) = hamiltonian.reference.rotations([excitations[strongest.item()]])
    flip = np.array([rotation.flip], dtype=np.uint64)
    string = PauliSum(hamiltonian.pauli.num_qubits, flip, np.zeros_like(flip), np.ones(1))
    return string, template.rows(np.zeros(len(excitations)), ANGLES["two-point"], strongest)[1:]


def require_signal(fidelity: float, std: float, circuit: QuantumCircuit) -> None:
    """End the run unless a measured fidelity is clearly enough."""
    if fidelity - 2 * std < MIN_FIDELITY:
        raise Halt(
            "too_noisy",
            Diagnostic(
                "too_noisy",
                f"The fidelity is {fidelity:.2f} ± {std:.2f} after {circuit.num_nonlocal_gates():,} "
                f"two-qubit gates, and {MIN_FIDELITY} is needed. Shorten the circuit with a tapered "
                "mapper, a smaller active space, qubit excitations or SPQE, or use a better device.",
            ),
        )
