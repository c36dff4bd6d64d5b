"""How much of the signal a device's noise leaves."""

from collections import Counter

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import Target

from qiskit_pqe.ansatz.bits import parity, sign_of
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.operators.pauli import NEGLIGIBLE, PauliSum
from qiskit_pqe.updates.equations import Halt

#: Below this, residuals vanish because the state is mixed, and not because it is a solution.
MIN_FIDELITY = 0.2


def signal_operator(hamiltonian: Hamiltonian) -> PauliSum:
    """Return an operator of one basis that is 1 in the reference and 0 in the mixed state.

    It has the diagonal strings of H with their weights, each signed to be positive in the
    reference. At zero amplitudes, its value is the share of the signal that noise leaves.
    """
    pauli = hamiltonian.pauli
    keep = (pauli.x == 0) & (pauli.z != 0) & (np.abs(pauli.coefficients) > NEGLIGIBLE)
    z, weights = pauli.z[keep], np.abs(pauli.coefficients[keep])
    if not keep.any():
        z = np.uint64(1) << np.arange(pauli.num_qubits, dtype=np.uint64)
        weights = np.ones(len(z))
    signs = sign_of(parity(z & np.uint64(hamiltonian.reference.state)))
    return PauliSum(pauli.num_qubits, np.zeros_like(z), z, signs * weights / weights.sum())


def require_signal(fidelity: float, std: float, circuit: QuantumCircuit) -> None:
    """End the run unless a measured fidelity is clearly enough."""
    if fidelity - 2 * std < MIN_FIDELITY:
        raise Halt(
            "too_noisy",
            f"The fidelity is {fidelity:.2f} ± {std:.2f} after {circuit.num_nonlocal_gates():,} "
            f"two-qubit gates, and {MIN_FIDELITY} is needed. Shorten the circuit with a tapered "
            "mapper, a smaller active space, qubit excitations or SPQE, or use a better device.",
        )


def expected_fidelity(circuit: QuantumCircuit, target: Target) -> float:
    """Return the chance that no gate of a circuit fails, by the backend's calibration."""
    positions = {qubit: position for position, qubit in enumerate(circuit.qubits)}
    uses = Counter((gate.name, tuple(map(positions.get, gate.qubits))) for gate in circuit.data)
    chance = 1.0
    for (name, qubits), count in uses.items():
        if name in target and (entry := target[name].get(qubits)) is not None:
            chance *= (1 - (entry.error or 0.0)) ** count
    return chance
