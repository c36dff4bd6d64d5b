"""Moved to ``chemistry.mean_field``."""

from qiskit_pqe.chemistry.mean_field import rotate, solve_mean_field  # noqa: F401
