"""Moved to ``chemistry.alignment``."""

from qiskit_pqe.chemistry.alignment import carry_amplitudes  # noqa: F401
