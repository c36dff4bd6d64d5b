"""The only importers of Qiskit Nature and Qiskit Algorithms."""
