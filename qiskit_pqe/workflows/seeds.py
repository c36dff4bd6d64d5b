"""Starting amplitudes that lead to a screened state, and not to another of the same irrep."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from qiskit_pqe.ansatz.excitations import excitation_to
from qiskit_pqe.ansatz.reference import Reference
from qiskit_pqe.operators.screening import State
from qiskit_pqe.solvers.candidate import Seed

#: Determinants lighter than this, against the reference, are left for the run to find: at the
#: first attempt, and at the second.
_HEAVY = (0.15, 0.03)
_MAX_OPERATORS = 48
#: Coefficients below this do not move an amplitude of the seed.
_DROPPED = 3e-3


def seeds_of(state: State, reference: Reference) -> Iterator[Seed]:
    """Yield a small start for a state, and then a fuller one if there is any."""
    yield (small := _seed(state, reference, _HEAVY[0]))
    if len(full := _seed(state, reference, _HEAVY[1])) > len(small):
        yield full


def _seed(state: State, reference: Reference, heavy: float) -> Seed:
    """Return the few rotations that take the reference to the main part of a state.

    The state is turned back onto the reference, each time by the rotation that removes its
    heaviest other determinant. Read backwards, those rotations prepare it.
    """
    encoding, origin = reference.encoding, reference.state
    values = state.coefficients * encoding.phases(state.determinants)
    kept = np.abs(values) > _DROPPED
    states = encoding.encode(state.determinants[kept])
    vector = dict(zip(states.tolist(), values[kept].tolist(), strict=True))
    done, rotations = {origin}, []
    while len(rotations) < _MAX_OPERATORS and (rest := sorted(vector.keys() - done)):
        target = max(rest, key=lambda s: round(abs(vector[s]), 4))
        if abs(ratio := vector[target] / vector[origin]) < heavy:
            break
        excitation = excitation_to(reference.determinant, encoding.decode(target))
        (rotation,) = reference.rotations([excitation])
        # Rounded, so that a resumed run asks for the same measurements.
        angle = round(math.atan(ratio), 3) * rotation.element(origin)
        turned: dict[int, float] = defaultdict(float)
        for basis, value in vector.items():
            element = rotation.element(basis)
            turned[basis] += value * math.cos(angle * element)
            turned[basis ^ rotation.flip] -= value * math.sin(angle * element)
        vector = {basis: value for basis, value in turned.items() if abs(value) > _DROPPED}
        done.add(target)
        rotations.append((excitation, angle))
    return Seed(reversed(rotations))
