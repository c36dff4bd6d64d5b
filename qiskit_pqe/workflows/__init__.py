"""From a Qiskit Nature problem to its result."""
