"""One run of either solver: its engines, its equations and its history."""

import logging
import time
from collections.abc import Callable
from dataclasses import asdict
from types import TracebackType
from typing import TYPE_CHECKING

from qiskit_pqe.arrays import Floats
from qiskit_pqe.diagnostics import Diagnostic
from qiskit_pqe.engines.protocol import Excitations, Weights
from qiskit_pqe.exceptions import JobError
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.operators.observables import read_observables
from qiskit_pqe.solvers.assembly import build_engines
from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.solvers.result import Iteration
from qiskit_pqe.updates.equations import Equations, Evaluation, OutOfBudget
from qiskit_pqe.updates.root import Root, find_root

if TYPE_CHECKING:
    from tqdm.auto import tqdm

logger = logging.getLogger(__name__)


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
        self.started = time.perf_counter()
        self.options, self.aux_operators = options, aux_operators
        self.hamiltonian = hamiltonian
        self.observables = read_observables(
            aux_operators, hamiltonian.reference.encoding.num_qubits
        )
        observables = list(self.observables.values())
        self._bar = _progress_bar(options.method) if options.progress else None
        self.engines = build_engines(
            options, hamiltonian, observables, plan=plan, resolution=resolution
        )
        self.history: list[Iteration] = []
        self.notes: list[Diagnostic] = []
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
            tol=max(tol or 0.0, options.tol),
            maxiter=options.maxiter,
            lowest=self.lowest,
            precision=self.engines.precision,
            schedule=self.engines.schedule,
        )
        self.notes = list(root.notes)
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


def _progress_bar(method: str) -> "tqdm":
    try:
        from tqdm.auto import tqdm
    except ImportError:
        raise ImportError("progress=True needs tqdm. Install the extra 'progress'.") from None
    return tqdm(desc=method.upper(), unit=" vectors")
