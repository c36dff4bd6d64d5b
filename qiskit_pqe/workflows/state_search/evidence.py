"""What the classical screening says about the result of a run."""

import numpy as np

from qiskit_pqe.arrays import Floats, Masks
from qiskit_pqe.ci.determinants import connections
from qiskit_pqe.ci.screening import State, second_order
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.updates.equations import SIGMAS
from qiskit_pqe.workflows.state_search.screening import Survey

#: Hartree. A state that is lower by less than this is not worth a warning: with the screening's
#: own error, that stays within chemical accuracy.
CLOSE = 1.2e-3
#: Hartree. Over the diatomics of H to F, lower states came from determinants this close.
_NEAR = 0.05
#: Hartree. The most that second order is taken to gain from orbitals made for another state.
_RELAXATION = 0.15
#: The lowest determinants of each spin that are looked at.
_RIVALS = 4
#: A residual ``r`` left out lifts the energy by ``r² / gap``. This is 1/gap for 0.1 hartree.
_LIFT = 10.0
#: Two corrections err alike, but for this share of their difference and this share of one.
_UNLIKE, _ALIKE = 0.5, 0.05


def has_rivals(hamiltonian: Hamiltonian) -> bool:
    """Tell whether another determinant is close to the reference, as it is or to second order.

    This spares most molecules near equilibrium the screening. It looks at the lowest single and
    double excitations and single spin flips.
    """
    reference = hamiltonian.reference
    if not reference.shells:
        return True
    start = np.array([reference.determinant], np.uint64)
    (own,), targets, energies = _correlation(hamiltonian, start)
    bits = np.uint64(1) << np.arange(reference.encoding.num_modes, dtype=np.uint64)
    alpha, beta = reference.num_particles
    major, minor = bits.reshape(2, -1)[:: 1 if alpha >= beta else -1]
    flipped = (major[major & start == 0, None] | minor[minor & start != 0]).ravel() ^ start
    for rivals, levels in ((flipped, hamiltonian.diagonal(flipped)), (targets[0], energies[0])):
        lowest = np.argsort(levels)[:_RIVALS]
        gaps = levels[lowest] - hamiltonian.reference_energy
        if gaps.min(initial=np.inf) < _NEAR + own + _RELAXATION:
            gains = _correlation(hamiltonian, rivals[lowest])[0] - own
            if (gaps - np.maximum(gains, 0)).min() < _NEAR:
                return True
    return False


def _correlation(hamiltonian: Hamiltonian, determinants: Masks) -> tuple[Floats, Masks, Floats]:
    """Return what second order gains for each determinant, its excitations and their energies."""
    targets, values = connections(hamiltonian, determinants)
    energies = hamiltonian.diagonal(targets.ravel()).reshape(targets.shape)
    gaps = np.abs(energies - hamiltonian.diagonal(determinants)[:, None])
    return second_order(values**2, gaps), targets, energies


def falls_short(result: PQEResult, state: State, exact: bool) -> bool:
    """Tell whether a result lies above a state by more than its ansatz's own residual explains.

    A device's bias would pass for that, so only a result of the ``exact`` simulator is judged.
    """
    if not exact or result.error_radius is None:
        return False
    margin = max(CLOSE, _LIFT * result.error_radius**2)
    return result.eigenvalue > state.estimate + state.doubt + margin


def likely_lower(found: Survey, result: PQEResult, exact: bool) -> list[State]:
    """Return the states that probably lie below the result of a run from the reference."""
    own, energy = found.own, result.eigenvalue + SIGMAS * result.energy_std
    assert own is not None
    # In a large problem the run finds correlation that the screening misses, in other states too.
    missed = max(own.estimate - energy, 0.0)

    def is_lower(state: State) -> bool:
        if state is own:
            return False
        doubt = _UNLIKE * abs(state.correction - own.correction) - _ALIKE * own.correction
        share = min(state.correction / own.correction, 1.0) if own.correction else 0.0
        expected = state.estimate - (1 - 2 * _ALIKE) * share * missed
        return expected + doubt + CLOSE < min(own.estimate, energy)

    return [s for s in found.states if is_lower(s) or falls_short(result, s, exact)]
