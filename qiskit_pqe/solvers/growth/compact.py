"""Growth for the fewest two-qubit gates, at the price of many rounds."""

from dataclasses import replace

import numpy as np

from qiskit_pqe.ansatz.excitations import Excitation
from qiskit_pqe.ansatz.reference import Reference
from qiskit_pqe.arrays import Floats, Masks
from qiskit_pqe.solvers.growth.estimating import EstimatingGrowth
from qiskit_pqe.solvers.growth.remainder import Remainder
from qiskit_pqe.solvers.growth.rule import Progress, Step
from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.solvers.selection import select

#: A round adds one operator, and one more for each this many that the ansatz has.
_BATCH = 8
#: An operator is dropped if it is worth less for each gate than this share of the newest.
_DROP = 0.5
#: Rounds are solved to this share of the norm left out. Looser amplitudes spoil the next choice.
_LOOSENESS = 0.05


class CompactGrowth(EstimatingGrowth):
    """Add the operators that gain most for each gate, a few at a time, and drop those that fade.

    In place of fermionic excitations it takes products of hops, which excite the reference alike
    and take 9, 17 and 27 CX gates at ranks 2, 3 and 4, not 13, 29 and 49.
    """

    def __init__(self, options: RunOptions) -> None:
        super().__init__(options)
        # No operator is dropped twice, so the run ends.
        self._dropped: set[Excitation] = set()

    def adapt(self, reference: Reference) -> Reference:
        """Take products of hops, unless the user chose other generators."""
        if reference.generators != "fermion":
            return reference
        return replace(reference, generators="hop")

    def choose(self, progress: Progress, remainder: Remainder) -> Masks:
        """Return the best few for their cost, but no more than the goal needs."""
        reference, determinants = progress.hamiltonian.reference, remainder.determinants
        merits = remainder.shares / _costs(reference, determinants)
        count = 1 + len(progress.excitations) // _BATCH
        # Ties at the cut stay in, so that rounding does not choose among them.
        near = merits >= np.sort(merits)[-count:][0] / 2
        best = select(reference, determinants[near], merits[near], 0.0)[-count:]
        shares = _look_up(best, determinants[near], remainder.shares[near])
        needed = np.cumsum(shares[::-1]).searchsorted(remainder.shares.sum() - 1) + 1
        return best[-needed:]

    def arrange(self, progress: Progress, remainder: Remainder, added: Masks) -> Step:
        """Add the new operators, and drop old ones that are worth much less."""
        reference = progress.hamiltonian.reference
        shares = _look_up(added, remainder.determinants, remainder.shares)
        bar = _DROP * (shares / _costs(reference, added)).min()
        costs = _costs(reference, reference.excited(progress.excitations))
        return self._step(progress, added, remainder.worth < bar * costs)

    def trim(self, progress: Progress, remainder: Remainder) -> Step | None:
        """Drop the operators that are worth least for their gates, as far as the goal allows."""
        reference = progress.hamiltonian.reference
        costs = _costs(reference, reference.excited(progress.excitations))
        fresh = np.array([known not in self._dropped for known in progress.excitations], bool)
        order = np.flatnonzero(fresh)[np.argsort((remainder.worth / costs)[fresh], kind="stable")]
        spare = _DROP * (1 - remainder.shares.sum() - remainder.unsolved)
        faded = np.zeros(len(costs), bool)
        faded[order[np.cumsum(remainder.worth[order]) < spare]] = True
        if faded.all() or not faded.any():
            return None
        return self._step(progress, np.zeros(0, np.uint64), faded)

    def _step(self, progress: Progress, added: Masks, faded: np.ndarray) -> Step:
        reference = progress.hamiltonian.reference
        dropped = {progress.excitations[k] for k in np.flatnonzero(faded)} - self._dropped
        self._dropped |= dropped
        kept = reference.excited(known for known in progress.excitations if known not in dropped)
        determinants = np.concatenate([added, kept])
        if reference.shells:
            alpha, beta = (determinants & np.uint64(shell) for shell in reference.shells)
            level = 3 - np.minimum(reference.ranks(determinants), 3)
            determinants = determinants[np.lexsort((beta, alpha, level))]
        return Step(progress.excitations_to(determinants), _LOOSENESS * progress.left_out_norm)


def _costs(reference: Reference, determinants: Masks) -> Floats:
    """Return about how many two-qubit gates each operator takes among neighbours."""
    ranks = reference.ranks(determinants).astype(float)
    return ranks**2 + ranks + 1


def _look_up(wanted: Masks, determinants: Masks, values: Floats) -> Floats:
    """Return the values of a few of many determinants."""
    found = np.flatnonzero(np.isin(determinants, wanted))
    order = found[np.argsort(determinants[found])]
    return values[order[determinants[order].searchsorted(wanted)]]
