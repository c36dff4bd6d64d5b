"""The projective quantum eigensolver (PQE) and its selected variant (SPQE) for Qiskit."""

from qiskit_pqe.exceptions import ConvergenceWarning

__all__ = ["ConvergenceWarning"]
