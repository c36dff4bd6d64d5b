"""What the classical screening says about the result of a run."""

from dataclasses import dataclass

from qiskit_pqe.ci.screening import Screening
from qiskit_pqe.ci.selected import State
from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.updates.equations import SIGMAS

#: Hartree. A state that is lower by less than this is not worth a warning: with the screening's
#: own error, that stays within chemical accuracy.
CLOSE = 1.2e-3


@dataclass(frozen=True)
class _Margins:
    """How clear the evidence must be. ``benchmarks/states.py`` counts the warnings and misses.

    Attributes:
        inverse_gap: A residual ``r`` that is left out lifts the energy by ``r² / gap``. This is
            ``1 / gap`` for 0.1 hartree.
        unlike: Two second-order corrections err alike, but for this share of their difference.
        alike: They may differ by this share of one of them, too.
    """

    inverse_gap: float = 10.0
    unlike: float = 0.5
    alike: float = 0.05


_MARGINS = _Margins()


def aims_at_exact(options: RunOptions) -> bool:
    """Tell whether a simulated run is to come within ``accuracy`` of the exact energy."""
    limits = ("omega", "max_rank", "max_operators", "max_rounds")
    is_limited = options.rule == "seen" or any(map(options.given, limits))
    is_spqe = options.method == "spqe" and options.is_simulated
    return is_spqe and options.accuracy is not None and not is_limited


def tolerance(options: RunOptions) -> float:
    """Return how far an answer may lie above another state, in hartree."""
    return min(CLOSE, options.accuracy or CLOSE) if aims_at_exact(options) else CLOSE


def falls_short(result: PQEResult, state: State, options: RunOptions) -> bool:
    """Tell whether a result lies above a state by more than its ansatz's own residual explains.

    A device's bias would pass for that, so only a result of the simulator is judged.
    """
    if options.primitive is not None or result.error_radius is None:
        return False
    if aims_at_exact(options) and result.eigenvalue > state.bound + (options.accuracy or 0.0):
        return True  # The bound is variational, so this is certain.
    margin = max(CLOSE, _MARGINS.inverse_gap * result.error_radius**2)
    return result.eigenvalue > state.estimate + state.uncertainty + margin


def likely_lower(found: Screening, result: PQEResult, options: RunOptions) -> list[State]:
    """Return the states that probably lie below the result of a run from the reference."""
    own, energy = found.own, result.eigenvalue + SIGMAS * result.energy_std
    assert own is not None
    # In a large problem the run finds correlation that the screening misses, in other states too.
    missed = max(own.estimate - energy, 0.0)

    def is_lower(state: State) -> bool:
        if state is own:
            return False
        error = (
            _MARGINS.unlike * abs(state.correction - own.correction)
            - _MARGINS.alike * own.correction
        )
        share = min(state.correction / own.correction, 1.0) if own.correction else 0.0
        expected = state.estimate - (1 - 2 * _MARGINS.alike) * share * missed
        if aims_at_exact(options):  # The run's own error counts against its accuracy too.
            return expected + error < min(own.estimate, energy - tolerance(options))
        return expected + error + CLOSE < min(own.estimate, energy)

    return [s for s in found.states if is_lower(s) or falls_short(result, s, options)]
