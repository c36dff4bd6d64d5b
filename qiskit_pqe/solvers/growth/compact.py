"""Growth for the fewest two-qubit gates, at the price of many rounds."""

import math
from dataclasses import dataclass, replace

import numpy as np

from qiskit_pqe.ansatz.reference import Reference
from qiskit_pqe.arrays import Floats, Masks
from qiskit_pqe.solvers.growth.estimating import LOOSENESS, EstimatingGrowth
from qiskit_pqe.solvers.growth.remainder import EnergyGoal, Remainder
from qiskit_pqe.solvers.growth.rule import Progress, Step, Stop
from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.solvers.selection import select


@dataclass(frozen=True)
class CompactTuning:
    """The tuned numbers of compact growth. ``benchmarks/growth.py`` measures the rule."""

    #: A round adds one operator, and one more for each this many that the ansatz has.
    batch: int = 8
    #: An operator is dropped if it is worth less for each gate than this share of the newest.
    drop: float = 0.5
    #: Trimming spends this share of what the goal has to spare. Its forecast is no better.
    trim: float = 0.6
    #: Rounds are solved to this share of the norm left out. Looser ones spoil the next choice.
    looseness: float = 0.05
    #: The trial starts when this multiple of the goal is lacking.
    trial_from: float = 1.5
    #: It ends at this multiple.
    trial_to: float = 0.25
    #: On the simulator it goes on to this multiple where bonds are broken. The estimate misses an
    #: admixture of higher spins there, and N2 at 2.4 Å would end at twice the accuracy.
    broken_trial_to: float = 0.05
    #: An amplitude beyond this many radians marks a broken bond.
    large_amplitude: float = 0.5
    #: Each of its rounds leaves out this share of the remainder.
    trial_rest: float = 0.03
    #: It has at most this many rounds. A plateau takes up to five.
    max_trial_rounds: int = 8
    #: The share of the goal that is kept back for the error of the trial.
    margin: float = 0.03
    #: With ``rule="measured"`` every round costs shots and jobs, so each leaves out only this share
    #: of the remainder, and there is no trimming. ``selection.device`` is the benchmark.
    measured_rest: float = 0.15


TUNING = CompactTuning()


class CompactGrowth(EstimatingGrowth):
    """Add the operators that gain most for each gate, a few at a time, and drop the needless.

    In place of fermionic excitations it takes products of hops, which excite the reference alike
    and take 9, 17 and 27 CX gates at ranks 2, 3 and 4, not 13, 29 and 49.

    Spin partners come and go together. One alone mixes in a triplet, which at a stretched bond lies
    so close that no residual shows it: LiH at 3 Å then stops 7 mEh high.
    """

    def __init__(self, options: RunOptions) -> None:
        super().__init__(options)
        # No operator is dropped twice, so the run ends.
        self._dropped: Masks = np.zeros(0, np.uint64)
        # A trial exceeds the limits of a run that has any, and is then left out.
        limits = options.max_operators, options.max_operators_per_round, options.max_rounds
        self._trial_rounds = 0 if any(limits) else TUNING.max_trial_rounds
        self._way_back: Step | None = None

    def adapt(self, reference: Reference) -> Reference:
        """Take products of hops, unless the user chose other generators."""
        if reference.generators != "fermion":
            return reference
        return replace(reference, generators="hop")

    def improve(self, progress: Progress, remainder: Remainder) -> Step | Stop | None:
        """Grow until the goal is met, with one trial on the way, and then trim."""
        if trial := self._trial(progress, remainder):
            return trial
        answer = super().improve(progress, remainder)
        may_trim = progress.num_rounds != self.options.max_rounds and not progress.is_measured
        if answer is None and may_trim:
            return self._trim(progress, remainder)
        return answer

    def choose(self, progress: Progress, remainder: Remainder) -> Masks:
        """Return the best few for their cost, but no more than the goal needs."""
        reference, determinants = progress.hamiltonian.reference, remainder.determinants
        merits = remainder.shares / reference.gate_costs(determinants)
        count = 1 + len(progress.excitations) // TUNING.batch
        if progress.is_measured:
            gained = np.cumsum(remainder.shares[np.argsort(-merits, kind="stable")])
            count = 1 + int(gained.searchsorted((1 - TUNING.measured_rest) * gained[-1]))
        # Ties at the cut stay in, so that rounding does not choose among them.
        near = merits >= np.sort(merits)[-count:][0] / 2
        best = select(reference, determinants[near], merits[near], 0.0)[-count:]
        shares = _look_up(best, determinants[near], remainder.shares[near])
        needed = np.cumsum(shares[::-1]).searchsorted(remainder.shares.sum() - 1) + 1
        best = best[-needed:]
        partners = np.setdiff1d(reference.spin_partners(best), best)
        return np.concatenate([determinants[np.isin(determinants, partners)], best])

    def arrange(self, progress: Progress, remainder: Remainder, added: Masks) -> Step:
        """Add the new operators, and drop old ones that are worth much less."""
        reference = progress.hamiltonian.reference
        shares = _look_up(added, remainder.determinants, remainder.shares)
        bar = TUNING.drop * (shares / reference.gate_costs(added)).min()
        costs = reference.gate_costs(reference.excited(progress.excitations))
        step = self._step(progress, added, remainder.worth < bar * costs)
        if not progress.is_measured:
            return step
        tol = LOOSENESS * math.sqrt(TUNING.measured_rest) * progress.left_out_norm
        return replace(step, tol=tol)

    def _trial(self, progress: Progress, remainder: Remainder) -> Step | None:
        """Near the goal, grow without thrift for a few rounds, to find the energy to aim for.

        A few well-chosen operators can reach a plateau, where residuals are small and the energy
        is not: H6 at 2.5 Å would stop at 3.4 mEh. The trial needs energies with little noise.
        """
        best, goal = progress.root.best, self._goal
        if best is None or not isinstance(goal, EnergyGoal) or not self._trial_rounds:
            return None
        if self._way_back is None:
            if (
                remainder.total > TUNING.trial_from
                or best.energy_std > TUNING.margin * self._accuracy
            ):
                return None
            tol = 2 * max(best.norm, best.noise)
            self._way_back = Step(progress.excitations, tol, progress.root.amplitudes)
        starting = self._way_back.excitations is progress.excitations
        self._trial_rounds -= 1
        is_broken = np.abs(progress.root.amplitudes).max(initial=0) > TUNING.large_amplitude
        end = TUNING.broken_trial_to if is_broken and self.options.is_simulated else TUNING.trial_to
        if self._trial_rounds and (starting or remainder.total > end):
            rest = TUNING.trial_rest * float(remainder.shares.sum())
            reference = progress.hamiltonian.reference
            if len(added := select(reference, remainder.determinants, remainder.shares, rest)):
                tol = TUNING.looseness * progress.left_out_norm
                return Step(progress.excitations_to(added) + progress.excitations, tol)
        self._trial_rounds = 0
        if starting:
            return None
        if progress.root.status == "converged":
            goal.limit = (
                progress.energy
                - (min(remainder.total, TUNING.trial_to) + TUNING.margin) * self._accuracy
            )
        return self._way_back

    def _trim(self, progress: Progress, remainder: Remainder) -> Step | None:
        """Drop the operators that are worth least for their gates, as far as the goal allows."""
        reference = progress.hamiltonian.reference
        old = reference.excited(progress.excitations)
        costs, fresh = reference.gate_costs(old), ~np.isin(old, self._dropped)
        partners, worth = reference.spin_partners(old), remainder.worth
        worth = (worth + _look_up(np.where(np.isin(partners, old), partners, old), old, worth)) / 2
        order = np.flatnonzero(fresh)[np.argsort((worth / costs)[fresh], kind="stable")]
        needless = np.zeros(len(old), bool)
        needless[order[np.cumsum(worth[order]) < TUNING.trim * (1 - remainder.total)]] = True
        step = self._step(progress, old[:0], needless)
        return step if 0 < len(step.excitations) < len(old) else None

    def _step(self, progress: Progress, added: Masks, needless: np.ndarray) -> Step:
        """Order by rank, the highest first, and then so that neighbours share their gates."""
        reference = progress.hamiltonian.reference
        old = reference.excited(progress.excitations)
        leaving = np.setdiff1d(old[needless], self._dropped)
        staying = np.setdiff1d(old, leaving)
        leaving = leaving[~np.isin(reference.spin_partners(leaving), staying)]
        self._dropped = np.append(self._dropped, leaving)
        determinants = np.concatenate([added, old[~np.isin(old, leaving)]])
        if reference.shells:
            alpha, beta = (determinants & np.uint64(shell) for shell in reference.shells)
            level = 3 - np.minimum(reference.ranks(determinants), 3)
            determinants = determinants[np.lexsort((beta, alpha, level))]
        return Step(
            progress.excitations_to(determinants), TUNING.looseness * progress.left_out_norm
        )


def _look_up(wanted: Masks, determinants: Masks, values: Floats) -> Floats:
    """Return the values of a few of many determinants."""
    found = np.flatnonzero(np.isin(determinants, wanted))
    order = found[np.argsort(determinants[found])]
    return values[order[determinants[order].searchsorted(wanted)]]
