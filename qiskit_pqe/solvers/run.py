"""One run of either solver: its equations, its bookkeeping and its result."""

import logging
import time
import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cached_property
from types import TracebackType
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_pqe.ansatz.product import Ansatz, pool
from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.engines.protocol import Excitations, Weights
from qiskit_pqe.exceptions import ConvergenceWarning
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.operators.observables import read_observables
from qiskit_pqe.solvers.assembly import assemble
from qiskit_pqe.solvers.base import ProjectiveSolver
from qiskit_pqe.solvers.result import Iteration, PQEResult
from qiskit_pqe.solvers.selection import left_out, second_order
from qiskit_pqe.updates.diis import DIIS
from qiskit_pqe.updates.equations import SIGMAS, Evaluation, OutOfBudget
from qiskit_pqe.updates.ground import SLACK
from qiskit_pqe.updates.root import Root, find_root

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
    "too_noisy": (
        "Not converged: no operator stood out from the sampler's noise, so this is the reference "
        "energy. Use more shots, a tapered mapper, or sampler='exact'."
    ),
    "max_operators": "Not converged: the ansatz reached max_operators.",
    "max_rounds": "Not converged: the run reached max_rounds.",
}


@dataclass
class _Equations:
    """The amplitude equations of one ansatz, as the root finders see them."""

    run: "Run"
    excitations: Excitations
    to_parameters: Callable[[Floats], Floats]

    @cached_property
    def denominators(self) -> Floats:
        hamiltonian = self.run.hamiltonian
        return hamiltonian.denominators(hamiltonian.reference.excited(self.excitations))

    @property
    def reference_energy(self) -> float:
        return self.run.hamiltonian.reference_energy

    @cached_property
    def reference_gaps(self) -> Floats:
        hamiltonian = self.run.hamiltonian
        diagonal = hamiltonian.diagonal(hamiltonian.reference.excited(self.excitations))
        return diagonal - hamiltonian.reference_energy

    def evaluate(self, amplitudes: Floats, precision: float | None) -> Evaluation:
        evaluation = self.run.engines.residuals.evaluate(self.excitations, amplitudes, precision)
        self.run.record(evaluation, self.to_parameters)
        return evaluation

    def gaps(self, amplitudes: Floats, indices: Indices, precision: float | None) -> Floats:
        return self.run.engines.residuals.gaps(self.excitations, amplitudes, indices, precision)


class Run:
    """A context in which a solver solves its equations, once or round after round."""

    def __init__(
        self,
        solver: ProjectiveSolver,
        hamiltonian: Hamiltonian,
        aux_operators: Any,
        *,
        plan: tuple[str, Excitations],
        resolution: float,
    ) -> None:
        self._started = time.perf_counter()
        self._solver, self._method, self._aux = solver, plan[0], aux_operators
        self.hamiltonian = hamiltonian
        self._observables = read_observables(
            aux_operators, hamiltonian.reference.encoding.num_qubits
        )
        observables = list(self._observables.values())
        self.engines = assemble(solver, hamiltonian, observables, plan=plan, resolution=resolution)
        self.history: list[Iteration] = []
        self._notes: list[str] = []
        target = solver.target or ("lowest" if hamiltonian.reference.is_aufbau else "nearest")
        self._lowest = target == "lowest"
        self._bar = _progress_bar(self._method) if solver.progress else None

    def __enter__(self) -> "Run":
        return self

    def __exit__(self, kind: type | None, error: Any, traceback: TracebackType | None) -> None:
        if self._bar is not None:
            self._bar.close()
        self.engines.checkpoint.save()

    def solve(
        self, excitations: Excitations, start: Floats, to_parameters: Callable[[Floats], Floats]
    ) -> Root:
        """Solve for the amplitudes. ``to_parameters`` makes of them what a callback is shown."""
        solver = self._solver
        root = find_root(
            _Equations(self, excitations, to_parameters),
            start,
            update=solver.optimizer if isinstance(solver.optimizer, DIIS) else None,
            tol=solver.tol,
            maxiter=solver.maxiter,
            lowest=self._lowest,
            precision=self.engines.precision,
        )
        self._notes = list(root.notes)
        return root

    def record(self, evaluation: Evaluation, to_parameters: Callable[[Floats], Floats]) -> None:
        """Enter a residual vector in the history, and tell whoever is watching."""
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
        if self._solver.callback is not None:
            parameters = to_parameters(evaluation.amplitudes)
            self._solver.callback(len(self.history), parameters, row.energy, asdict(row))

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
    ) -> PQEResult:
        """Measure the final state, warn if it is not the one asked for, and build the result."""
        energy, energy_std, aux_values = self._measure(excitations, root)
        notes = list(self._notes)
        if lower := self._lower_determinant(energy, energy_std):
            drop, allowed = lower
            notes.append(
                f"This is not the ground state: a determinant of {'its' if allowed else 'another'} "
                f"symmetry lies {drop:.2g} lower. Choose another reference with occupied=."
            )
            if allowed and termination in _SUCCESSES:
                termination = "excited_state"
        if weights is not None and weights.floor:
            notes.append(f"The sampler's noise may hide residuals of up to {weights.floor:.2g}.")
        ledger = self.engines.ledger
        result = PQEResult(
            method=self._method,
            converged=termination in _SUCCESSES,
            termination=termination,
            message=" ".join([(_SUCCESSES | _FAILURES)[termination], *notes]),
            energy_std=energy_std,
            reference_energy=self.hamiltonian.reference_energy,
            residual_norm=0.0 if root.best is None else root.best.norm,
            residual_evals=len(self.history),
            residual_element_evals=sum(row.num_amplitudes for row in self.history),
            circuit_evals=ledger.circuits,
            shots=ledger.shots,
            excitations=list(excitations),
            history=self.history,
        )
        result._set_state(ansatz, self.engines.residuals.runnable(ansatz, circuit), point, energy)
        result.aux_operators_evaluated = aux_values
        if weights is not None:
            result.error_radius = float(np.sqrt(weights.values.sum()))
            if (kind := self._solver.correction) is not None:
                rest = left_out(weights, ansatz.reference, excitations)
                result.correction = second_order(self.hamiltonian, *rest, energy, kind)
        result.optimizer_time = time.perf_counter() - self._started
        logger.info("%s E = %.10f", result.message, energy)
        if lower or not result.converged:
            warnings.warn(result.message, ConvergenceWarning, stacklevel=3)
        return result

    def _measure(self, excitations: Excitations, root: Root) -> tuple[float, float, Any]:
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

    def _lower_determinant(self, energy: float, energy_std: float) -> tuple[float, bool] | None:
        """Return how far a single or double lies below the answer, and if symmetry allows it."""
        if not self._lowest:
            return None
        hamiltonian, start = self.hamiltonian, self.hamiltonian.reference_energy
        # Capped by the reference's energy, which no device has biased.
        upper = min(energy - SIGMAS * energy_std, start)
        neighbours = hamiltonian.reference.excited(pool(hamiltonian.reference, "sd"))
        drops = upper - hamiltonian.diagonal(neighbours)
        if drops.max(initial=0) <= self._solver.tol + SLACK * (start - upper):
            return None
        return float(drops.max()), bool(hamiltonian.allows(neighbours)[drops.argmax()])


def _progress_bar(method: str) -> Any:
    try:
        from tqdm.auto import tqdm
    except ImportError:
        raise ImportError("progress=True needs tqdm. Install the extra 'progress'.") from None
    return tqdm(desc=method.upper(), unit=" vectors")
