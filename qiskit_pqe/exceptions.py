"""Warnings and errors that callers may want to catch by type."""

from qiskit.exceptions import QiskitError


class ConvergenceWarning(UserWarning):
    """A run ended without a solution, or with one that is not the state asked for."""


class CheckpointWarning(UserWarning):
    """A checkpoint is used although it cannot be shown to belong to this run."""


class CheckpointError(ValueError):
    """A checkpoint is damaged, too new, or belongs to another problem. It is left untouched."""


class JobError(QiskitError):
    """A primitive job failed for good, or returned something that cannot be used.

    It is also an ``AlgorithmError`` of Qiskit Algorithms.

    Attributes:
        circuits: What the run had booked by then.
        shots: The same in shots.
    """

    circuits = 0
    shots = 0
