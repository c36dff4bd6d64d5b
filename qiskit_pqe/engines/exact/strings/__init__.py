"""The exact simulator over α and β strings."""

from qiskit_pqe.engines.exact.strings.space import StringSpace, required_bytes

__all__ = ["StringSpace", "required_bytes"]
