"""The only importers of Qiskit Nature and Qiskit Algorithms."""

from qiskit_pqe.interop import algorithms  # noqa: F401
