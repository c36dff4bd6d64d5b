"""The choice of determinants, and the estimate of what leaving out the others does to the energy.

A determinant is selected if one rotation of the circuit brings it more than a threshold. The
*weight lost*, ``W``, is the sum of the squares of what all dropped rotations would have brought.
The energy in the set is close to linear in it. So the same circuit is also run in two subsets, and
the line through the set and the larger subset is followed to ``W = 0``::

    E = E[0] - s W[0],    s = (E[1] - E[0]) / (W[1] - W[0]).

The smaller subset shows how much the slope ``s`` varies.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from qiskit_pqe.arrays import Floats
from qiskit_pqe.engines.protocol import Truncation
from qiskit_pqe.engines.sparse.determinants import Determinants, in_parallel
from qiskit_pqe.engines.sparse.heat_bath import add_terms, apply_outside, excitation_terms
from qiskit_pqe.engines.sparse.rotations import Rotations, run_in_subset, trace
from qiskit_pqe.engines.sparse.subspace import Subspace


@dataclass(frozen=True)
class _Tuning:
    """The tuned numbers of the extrapolation. ``benchmarks/sparse.py`` shows what they achieve.

    Attributes:
        subsets: The shares of the determinants without an operator that the two subsets keep.
        uncertain_share: The share of the extrapolation that is taken as its error, in addition to
            what the change of the slope explains.
        typical_slope: The slope over the mean excitation energy, for a set that has no subsets.
            It is about this for water and N2 in cc-pVDZ.
        sample: About how many determinants the weight lost is summed over. The heavy ones all
            count, and the light ones stand for their like.
        rounding: A weight below this is a rounding error of that sum.
    """

    subsets: tuple[float, float] = (0.5, 0.25)
    uncertain_share: float = 0.25
    typical_slope: float = 4.0
    sample: int = 8192
    rounding: float = 1e-15


_TUNING = _Tuning()


def reached(
    determinants: Determinants, rotations: Rotations, amplitudes: Floats, threshold: float
) -> Determinants:
    """Return the determinants outside a set that one rotation may bring ``threshold`` or more."""
    peaks = trace(rotations, amplitudes, len(determinants))[0]
    holes, particles, sizes = rotations.holes, rotations.particles, np.sin(amplitudes)
    both_ways = add_terms(
        excitation_terms(holes, particles, sizes), excitation_terms(particles, holes, sizes)
    )
    parts = (found for found, _ in apply_outside(both_ways, determinants, peaks, threshold))
    return np.concatenate([determinants[:0], *parts])


def extrapolate(
    space: Subspace,
    rotations: Rotations,
    amplitudes: Floats,
    *,
    energy: float,
    fixed: np.ndarray,
    threshold: float,
) -> Truncation:
    """Estimate the energy that a circuit has when no rotation is dropped.

    Args:
        space: The set.
        rotations: The circuit's rotations in it.
        amplitudes: The circuit's amplitudes.
        energy: Its energy in the set.
        fixed: Tells which determinants every subset keeps: the reference and the operators' own.
        threshold: That at which the set was selected.
    """
    peaks, inflows = trace(rotations, amplitudes, len(space))
    cuts = np.quantile(inflows[~fixed] if not fixed.all() else [0.0], 1 - np.array(_TUNING.subsets))
    # Rounding must not part determinants that symmetry makes equal.
    subsets = [np.ones(len(space), bool), *(fixed | (inflows > cut * (1 + 1e-6)) for cut in cuts)]
    run = partial(run_in_subset, rotations, amplitudes, space.index.determinants)
    multiplicities = _sample(peaks, threshold / (np.abs(amplitudes).max(initial=0) or 1.0))
    states, lost = zip(*in_parallel(partial(run, s, multiplicities) for s in subsets), strict=True)
    if lost[0] < _TUNING.rounding:
        return Truncation(energy, energy, 0.0, len(space), threshold, 0.0)
    energies = [energy, *(float(np.sum(state * space.multiply(state))) for state in states[1:])]
    gap = np.average(np.abs(space.diagonal[1:] - energy), weights=peaks[1:] ** 2 + _TUNING.rounding)
    steps, unknown = np.diff(lost), np.array([_TUNING.typical_slope * gap, 0.0])
    near, far = np.divide(np.diff(energies), steps, out=unknown, where=steps > _TUNING.rounding)
    # With the mean gap as a floor, a chance cancellation does not pass for a small error.
    error = abs(near - far) + _TUNING.uncertain_share * max(abs(near), gap)
    return Truncation(
        float(energy - near * lost[0]),
        energy,
        float(error * lost[0]),
        len(space),
        threshold,
        lost[0],
    )


def _sample(peaks: Floats, light: float) -> Floats:
    """Draw a systematic sample of determinants, and return for how many each one stands.

    A determinant loses weight about in proportion to its coefficient, or to the square of that
    once it is so ``light`` that all its rotations are dropped.
    """
    if len(peaks) <= _TUNING.sample:
        return np.ones(len(peaks))
    importance = peaks**2 / (peaks + light + _TUNING.rounding)
    chances = np.minimum(importance * (_TUNING.sample / importance.sum()), 1)
    drawn = np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0) > 0
    return np.divide(drawn, chances, out=np.zeros(len(peaks)), where=drawn)
