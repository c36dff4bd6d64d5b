"""One run of either solver: its equations, its bookkeeping and its result."""

import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial
from types import TracebackType
from typing import TYPE_CHECKING

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_pqe.ansatz.product import Ansatz, pool
from qiskit_pqe.arrays import Floats
from qiskit_pqe.ci.perturbation import CORRECTIONS, residual_correction
from qiskit_pqe.engines.protocol import Excitations, Weights
from qiskit_pqe.exceptions import JobError
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.operators.observables import Observable, read_observables
from qiskit_pqe.solvers.assembly import Engines, build_engines
from qiskit_pqe.solvers.checks import lower_determinant
from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.solvers.result import AuxValues, FinalState, Iteration, PQEResult, Round
from qiskit_pqe.solvers.selection import left_out
from qiskit_pqe.updates.equations import Equations, Evaluation, OutOfBudget
from qiskit_pqe.updates.root import Root, find_root

if TYPE_CHECKING:
    from tqdm.auto import tqdm

logger = logging.getLogger(__name__)

_SUCCESSES = {
    "converged": "Converged.",
    "noise_floor": "Stopped at the noise floor; more shots would go further.",
    "max_rank": "Converged up to max_rank; higher ranks would still be chosen.",
}
_FAILURES = {
    "maxiter": "Not converged within maxiter; this is the best point seen. Raise maxiter.",
    "no_root": (
        "Not converged: no root of the equations was found; this is the lowest-energy point seen. "
        "Try SPQE, or a larger maxiter."
    ),
    "excited_state": (
        "Not converged on the ground state: the only solution found is an excited one; this is "
        "the lowest-energy point seen. Try the default update, a higher rank or SPQE."
    ),
    "budget": "Not converged: the budget is spent; this is the best point seen.",
    "too_noisy": "Not converged: noise hides the signal.",
    "max_operators": "Not converged: the ansatz reached max_operators.",
    "max_rounds": "Not converged: the run reached max_rounds.",
}


class Run:
    """A context in which a solver solves its equations, once or round after round."""

    def __init__(
        self,
        options: RunOptions,
        hamiltonian: Hamiltonian,
        aux_operators: object,
        *,
        plan: tuple[str, Excitations],
        resolution: float,
    ) -> None:
        self._started = time.perf_counter()
        self.options, self._aux = options, aux_operators
        self.hamiltonian = hamiltonian
        self._observables = read_observables(
            aux_operators, hamiltonian.reference.encoding.num_qubits
        )
        observables = list(self._observables.values())
        self._bar = _progress_bar(options.method) if options.progress else None
        self.engines = build_engines(
            options, hamiltonian, observables, plan=plan, resolution=resolution
        )
        self.history: list[Iteration] = []
        self._notes: list[str] = []
        target = options.target or ("lowest" if hamiltonian.reference.is_aufbau else "nearest")
        self.lowest = target == "lowest"

    def __enter__(self) -> "Run":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if isinstance(error, JobError):
            error.circuits, error.shots = self.engines.budget.circuits, self.engines.budget.shots
        if self._bar is not None:
            self._bar.close()
        self.engines.checkpoint.close()

    def solve(self, equations: Equations, start: Floats, *, tol: float | None = None) -> Root:
        """Solve for the amplitudes, to the run's own residual norm or to a looser ``tol``."""
        options = self.options
        root = find_root(
            equations,
            start,
            update=options.optimizer,
            tol=max(tol or 0.0, options.residual_tol),
            maxiter=options.maxiter,
            lowest=self.lowest,
            precision=self.engines.precision,
            schedule=self.engines.schedule,
        )
        self._notes = list(map(str, root.notes))
        return root

    def record(self, evaluation: Evaluation, to_parameters: Callable[[Floats], Floats]) -> None:
        """Enter an iteration in the history, and tell whoever is watching."""
        row = Iteration(
            evaluation.energy,
            evaluation.energy_std,
            evaluation.norm,
            evaluation.noise,
            len(evaluation.residuals),
        )
        self.history.append(row)
        status = (
            f"E = {row.energy:.8f}, |r| = {row.residual_norm:.1e}, {row.num_amplitudes} amplitudes"
        )
        logger.info("Iteration %d: %s", len(self.history), status)
        if self._bar is not None:
            self._bar.set_postfix_str(status, refresh=False)
            self._bar.update()
        if self.options.callback is not None:
            parameters = to_parameters(evaluation.amplitudes)
            self.options.callback(len(self.history), parameters, row.energy, asdict(row))

    def weigh(self, excitations: Excitations, amplitudes: Floats) -> Weights | None:
        """Return the squared residuals of the whole sector, if an engine and the budget allow."""
        if self.engines.weights is None:
            return None
        try:
            return self.engines.weights.weights(excitations, amplitudes)
        except OutOfBudget:
            return None

    def result(
        self,
        ansatz: Ansatz,
        circuit: QuantumCircuit,
        point: Floats,
        *,
        excitations: Excitations,
        root: Root,
        termination: str,
        weights: Weights | None,
        rounds: Sequence[Round] = (),
        notes: Sequence[str] = (),
        doubts: Sequence[str] = (),
    ) -> PQEResult:
        """Measure the final state, check that it is the one asked for, and build the result.

        ``notes`` join its message. So do ``doubts``, which also make the message a warning.
        """
        options, hamiltonian = self.options, self.hamiltonian
        energy, energy_std, aux_values = self._measure(excitations, root)
        findings, floor = self.engines.findings, 0.0 if weights is None else weights.floor
        notes, doubts = [*self._notes, *notes], [*doubts, *findings.doubts]
        chosen_floor = options.allotted_accuracy and options.precision is None and not floor
        if termination == "noise_floor" and chosen_floor:
            termination = "converged"
        if self.lowest and (
            lower := lower_determinant(
                hamiltonian, energy, energy_std, options.residual_tol, options.target
            )
        ):
            doubts.append(lower[0])
            if lower[1] and termination in _SUCCESSES:
                termination = "excited_state"
        if termination == "too_noisy" and root.status != "too_noisy":
            notes.append(
                "In the counts, no operator stood out, so this is the reference energy. "
                "Use more shots, a tapered mapper, or sampler='exact'."
            )
        if floor:
            notes.append(f"The sampler's noise may hide residuals of up to {floor:.2g}.")
        corrections = {}
        if weights is not None and options.correction is not None:
            corrections = self._corrections(weights, excitations, energy)
        if root.best is not None:
            residual_norm = root.best.norm
        else:
            # Nothing was measured. The residual at the reference is known without that.
            singles_and_doubles = excitations or pool(hamiltonian.reference, "sd")
            residual_norm = float(np.linalg.norm(hamiltonian.couplings(singles_and_doubles)))
            residual_norm *= termination in _FAILURES
        message = " ".join([(_SUCCESSES | _FAILURES)[termination], *notes, *doubts])
        logger.info("%s E = %.10f", message, energy)
        circuit = self.engines.residuals.runnable(ansatz.only(excitations), circuit)
        observe = partial(_observe_later, self.engines, excitations, root.amplitudes)
        seconds = time.perf_counter() - self._started
        return PQEResult(
            method=options.method,
            converged=termination in _SUCCESSES,
            termination=termination,
            message=message,
            warnings=[message] if doubts or termination in _FAILURES else [],
            energy_std=energy_std,
            reference_energy=hamiltonian.reference_energy,
            residual_norm=residual_norm,
            residual_evals=len(self.history),
            residual_element_evals=sum(row.num_amplitudes for row in self.history),
            circuit_evals=self.engines.budget.circuits,
            shots=self.engines.budget.shots,
            excitations=list(excitations),
            history=self.history,
            rounds=list(rounds),
            error_radius=None if weights is None else float(np.sqrt(weights.values.sum())),
            correction=corrections.get(options.correction or ""),
            corrections=corrections,
            fidelity=findings.fidelity,
            raw_eigenvalue=findings.raw_energy,
            state=FinalState(
                ansatz,
                circuit,
                point,
                energy,
                aux_values,
                seconds,
                None if options.primitive is None else observe,
            ),
        )

    def _corrections(
        self, weights: Weights, excitations: Excitations, energy: float
    ) -> dict[str, float]:
        """Return each second-order estimate of what the ansatz leaves out."""
        reference = self.hamiltonian.reference
        determinants, values = left_out(weights, reference, excitations)
        if (rank := self.options.correction_rank) is not None:
            counted = reference.ranks(determinants) <= rank
            determinants, values = determinants[counted], values[counted]
        return {
            kind: residual_correction(self.hamiltonian, determinants, values, energy, kind)
            for kind in CORRECTIONS
        }

    def _measure(
        self, excitations: Excitations, root: Root
    ) -> tuple[float, float, AuxValues | None]:
        """Return the energy, its error and the auxiliary values."""
        best = root.best
        # The point was chosen for its noisy figures, so these are biased and must be taken anew.
        known = (
            best is not None
            and not best.energy_std
            and np.array_equal(best.amplitudes, root.amplitudes)
        )
        wanted = [*self._observables.values(), *([] if known else [None])]
        values = (
            self.engines.residuals.observe(excitations, root.amplitudes, wanted) if wanted else []
        )
        energy, std = (best.energy, 0.0) if best is not None and known else values.pop()
        pairs = [(value, {"std": error}) for value, error in values]
        if isinstance(self._aux, dict):
            return energy, std, dict(zip(self._observables, pairs, strict=True))
        return energy, std, None if self._aux is None else pairs


def _observe_later(
    engines: Engines,
    excitations: Excitations,
    amplitudes: Floats,
    observables: Sequence[Observable | None],
) -> list[tuple[float, float]]:
    """Measure the final state again after the run, and record that too."""
    with engines.checkpoint.reopened():
        return engines.residuals.observe(excitations, amplitudes, observables)


def _progress_bar(method: str) -> "tqdm":
    try:
        from tqdm.auto import tqdm
    except ImportError:
        raise ImportError("progress=True needs tqdm. Install the extra 'progress'.") from None
    return tqdm(desc=method.upper(), unit=" vectors")
