"""Finds the reference and the excitations in a circuit that a user built.

VQE needs only to run its ansatz. PQE must know which determinant each parameter excites, because
that determinant's residual is the parameter's equation. A circuit that was composed by hand or
transpiled does not say so, and it is worked out in these steps, without simulating a state:

- ``propagation`` rewrites the circuit as a basis state followed by Pauli rotations.
- ``layout`` takes those from the physical qubits back to the logical ones.
- ``generators`` gathers the rotations of each parameter into one generator.
- ``inspection`` runs those steps, and keeps the generators that have an equation.
- ``matching`` finds the mapper under which they are fermionic excitations.
"""

from qiskit_pqe.circuits.recognition.inspection import read_reference
from qiskit_pqe.circuits.recognition.matching import Recognised, recognise

__all__ = ["Recognised", "read_reference", "recognise"]
