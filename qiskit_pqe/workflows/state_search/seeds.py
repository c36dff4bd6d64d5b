"""Starting amplitudes that lead to a screened state, and not to another of the same irrep."""

import math
from collections.abc import Iterator

import numpy as np

from qiskit_pqe.ansatz.excitations import Excitation, excitation_to
from qiskit_pqe.ansatz.reference import Reference
from qiskit_pqe.ci.screening import State
from qiskit_pqe.solvers.candidate import Seed

#: The lightest determinant that a seed takes, against the reference, and the digits of its angles.
_ROUGH, _FULL = (0.15, 1), (0.03, 3)
_MAX_OPERATORS = 48
#: Coefficients below this do not move an amplitude of the seed.
_DROPPED = 3e-3


def seeds_of(state: State, reference: Reference, *, exact: bool) -> Iterator[Seed]:
    """Yield a rough start for a state, and on the ``exact`` simulator then a fuller one.

    The rough one only tells the state from its neighbours. Primitives find the amplitudes.
    """
    yield (rough := _seed(state, reference, *_ROUGH))
    if exact and len(full := _seed(state, reference, *_FULL)) > len(rough):
        yield full


def _seed(state: State, reference: Reference, heavy: float, digits: int) -> Seed:
    """Return the few rotations that take the reference to the main part of a state.

    The state is turned back onto the reference, each time by the rotation that removes its
    heaviest other determinant. Read backwards, those rotations prepare it.
    """
    encoding, origin = reference.encoding, reference.state
    values = state.coefficients * encoding.phases(state.determinants)
    kept = np.abs(values) > _DROPPED
    states = encoding.encode(state.determinants[kept])
    vector = dict(zip(states.tolist(), values[kept].tolist(), strict=True))
    done = {origin}
    rotations: list[tuple[Excitation, float]] = []
    while len(rotations) < _MAX_OPERATORS and (rest := sorted(vector.keys() - done)):
        target = max(rest, key=lambda s: round(abs(vector[s]), 4))
        if abs(ratio := vector[target] / vector[origin]) < heavy:
            break
        excitation = excitation_to(reference.determinant, encoding.decode(target))
        (rotation,) = reference.rotations([excitation])
        angle = round(math.atan(ratio), digits) * rotation.element(origin)
        turned = rotation.turn(vector, -angle)
        vector = {basis: value for basis, value in turned.items() if abs(value) > _DROPPED}
        done.add(target)
        rotations.append((excitation, angle))
    return Seed(reversed(rotations))
