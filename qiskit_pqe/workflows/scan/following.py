"""Follows several states along a scan, also where their order changes.

A state ``U Σ c[k]|Φk>`` goes on as the one at the next point whose coefficients overlap most with
its own, once the orbitals of the two points are matched. The ansatz changes slowly, and is left out
of the overlap. So nothing is simulated, and states that were measured are followed as well.
"""

import base64
import io
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import count

import numpy as np
from scipy.optimize import linear_sum_assignment

from qiskit_pqe.ansatz.excitations import excitation_to
from qiskit_pqe.arrays import Floats, Masks
from qiskit_pqe.chemistry.alignment import carry_amplitudes
from qiskit_pqe.ci.slater_condon import locate
from qiskit_pqe.operators.integrals import Integrals
from qiskit_pqe.solvers.excited.eigenstate import Eigenstate

#: Smaller coefficients are left out of an overlap.
_SMALL = 0.005
#: With a smaller squared overlap, a state is another one, which has come down from above.
_LEAST_OVERLAP = 0.1

#: The states of a point, and what :func:`pack_integrals` has kept of its orbitals.
Stop = tuple[Sequence[Eigenstate], str]


def pack_integrals(integrals: Integrals) -> str:
    """Return the integrals by which orbitals are matched, to three digits, as a short text.

    A scan keeps this with each point, since the point may come from a worker or a checkpoint, and
    building it again could give its orbitals other signs.
    """
    blocks = integrals.one_body[: 1 if integrals.is_restricted else 2], integrals.two_body[1]
    np.savez_compressed(file := io.BytesIO(), *(np.array(block, np.float16) for block in blocks))
    return base64.b64encode(file.getvalue()).decode()


def _unpacked(text: str) -> Integrals:
    with np.load(io.BytesIO(base64.b64decode(text))) as file:
        one_body, two_body = (block.astype(float) for block in file.values())
    if len(one_body) == 1:
        return Integrals.restricted(one_body[0], two_body)
    return Integrals((one_body[0], one_body[1]), (two_body, two_body, two_body))


def follow(stops: Sequence[Stop | None]) -> list[list[int]]:
    """Return, for each state of each point, the number of the curve that it lies on.

    The states of the first point lie on the first curves. A state that continues none of the point
    before begins a new curve. Points that are None are passed over.
    """
    curves: list[list[int]] = []
    unused, last = count(), None
    for stop in stops:
        if stop is None:
            curves.append([])
            continue
        continued: dict[int, int] = {}
        if last is not None:
            squares = _overlaps(last[0], stop) ** 2
            pairs = zip(*linear_sum_assignment(squares, maximize=True), strict=True)
            continued = {k: last[1][j] for j, k in pairs if squares[j, k] >= _LEAST_OVERLAP}
        numbers = [continued[k] if k in continued else next(unused) for k in range(len(stop[0]))]
        curves.append(numbers)
        last = stop, numbers
    return curves


def curve_label(states: Iterable[Eigenstate]) -> str:
    """Name a curve by the spin and the irrep that it has at most points."""
    return Counter(state.label for state in states).most_common(1)[0][0]


def _overlaps(before: Stop, after: Stop) -> Floats:
    """Return the overlap of each earlier state with each later one, up to its sign."""
    old, new = (states[0].expansion.reference for states, _ in (before, after))
    if (old.num_orbitals, old.determinant) != (new.num_orbitals, new.determinant):
        return np.zeros((len(before[0]), len(after[0])))
    main = [s.expansion.determinants[abs(s.expansion.coefficients) > _SMALL] for s in before[0]]
    determinants = np.unique(np.concatenate(main))
    # A determinant is an excitation of the reference, so it is carried over as an amplitude is.
    excitations = [excitation_to(old.determinant, mask) for mask in determinants.tolist()]
    signs = dict(zip(excitations, old.determinant_signs(excitations), strict=True))
    carried = carry_amplitudes(signs, _unpacked(before[1]), _unpacked(after[1]), old.determinant)
    factors = new.determinant_signs(list(carried)) * list(carried.values())
    earlier = np.array([_coefficients(state, determinants) for state in before[0]])
    later = np.array([_coefficients(state, new.excited(carried)) for state in after[0]])
    return earlier * factors @ later.T


def _coefficients(state: Eigenstate, determinants: Masks) -> Floats:
    positions, found = locate(state.expansion.determinants, determinants)
    return state.expansion.coefficients[positions] * found
