"""The rows of a result's history."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Iteration:
    """One measurement of the residuals.

    Attributes:
        energy: The energy at its amplitudes, without the problem's constants.
        energy_std: The standard error of that energy.
        residual_norm: The 2-norm of the residuals.
        residual_std: The 2-norm of their standard errors: the noise floor.
        num_amplitudes: The number of amplitudes.
    """

    energy: float
    energy_std: float
    residual_norm: float
    residual_std: float
    num_amplitudes: int


@dataclass(frozen=True)
class Round:
    """One round of SPQE: the operators were chosen, and then their amplitudes solved for.

    Attributes:
        added: How many operators the round added.
        num_amplitudes: How many the ansatz then had.
        energy: The energy that it reached, without the problem's constants.
        residual_evals: The iterations that this took.
        converged: Whether the amplitudes converged.
        left_out_norm: The 2-norm of the residual outside the ansatz when they were chosen.
        shots: The samples that they were chosen from; 0 for exact selection.
        discarded_shots: How many of those were outside the reference's sector.
    """

    added: int
    num_amplitudes: int
    energy: float
    residual_evals: int
    converged: bool
    left_out_norm: float
    shots: int
    discarded_shots: int
