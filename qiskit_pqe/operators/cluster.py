"""Moved to ``chemistry.cluster``."""

from qiskit_pqe.chemistry.cluster import cluster_amplitudes  # noqa: F401
