"""The exact simulator over α and β strings. ``plain.py`` states what its kernels compute."""

from qiskit_pqe.engines.dense.strings.memory import count_determinants, required_bytes
from qiskit_pqe.engines.dense.strings.string_space import StringSpace

__all__ = ["StringSpace", "count_determinants", "required_bytes"]
