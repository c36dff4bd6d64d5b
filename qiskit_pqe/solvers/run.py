"""One run of either solver: its engines, its history, and its position in a checkpoint."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import TYPE_CHECKING

import numpy as np

from qiskit_pqe.arrays import Floats
from qiskit_pqe.diagnostics import Diagnostic, Remedy
from qiskit_pqe.engines.checkpoint import refusal
from qiskit_pqe.engines.protocol import Excitations, Weights
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.operators.observables import Observable
from qiskit_pqe.solvers.assembly import Engines
from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.solvers.position import Position
from qiskit_pqe.solvers.records import Iteration, Round
from qiskit_pqe.solvers.simulators import solve_while_refining
from qiskit_pqe.storage import Json
from qiskit_pqe.updates.equations import Equations, Evaluation, OutOfBudget
from qiskit_pqe.updates.root import Root, find_root

if TYPE_CHECKING:
    from tqdm.auto import tqdm

logger = logging.getLogger(__name__)

#: The ways for a search to end that mean that it has found the root.
SOLVED = ("converged", "noise_floor")


class Run:
    """What a solver works with while it solves its equations, once or round after round.

    Attributes:
        origin: Where a resumed run goes on from, if it cannot be replayed from its start.
        history: A row for each iteration.
        rounds: A row for each round of SPQE, the present one included.
        lowest: Whether the run seeks the ground state, and not merely the nearest root.
        is_tracked: Whether the run's position and its result go into the checkpoint.
        is_finished: Whether the checkpoint has its result, so that it must send nothing.
    """

    def __init__(
        self,
        options: RunOptions,
        hamiltonian: Hamiltonian,
        aux_operators: object,
        observables: dict[object, Observable],
        engines: Engines,
    ) -> None:
        self.started = time.perf_counter()
        self.options, self.hamiltonian, self.engines = options, hamiltonian, engines
        self.aux_operators, self.observables = aux_operators, observables
        target = options.target or ("lowest" if hamiltonian.reference.is_aufbau else "nearest")
        self.lowest = target == "lowest"

        journal = engines.checkpoint.journal
        self.origin = origin = _read(journal.origin)
        self.history: list[Iteration] = list(origin.history) if origin else []
        self.rounds: list[Round] = list(origin.rounds) if origin else []
        self._position = origin
        # An unfinished search takes up its last iteration, which need not be measured again.
        self._unfinished = origin if origin and origin.root is None else None
        self._tol: float | None = None
        self._iterations = 0

        self._stored = _read(journal.position)
        self.is_tracked, self.is_finished = engines.checkpoint.keeps_position, False
        if self.is_tracked:
            journal.begin(engines.budget)
        if origin is not None and _is_too_large(origin, options):
            limits = "`max_operators` or `max_rounds`"
            raise refusal(options.checkpoint, "run", f"its ansatz has grown beyond {limits}")
        if self._stored is not None and _is_too_large(self._stored, options):
            self._stored, self.is_tracked = None, False
        journal.is_behind = self._is_behind()
        self._bar = _progress_bar(options.method, len(self.history)) if options.progress else None

    def close(self) -> None:
        """Take down the progress bar."""
        if self._bar is not None:
            self._bar.close()

    def only_replay(self) -> None:
        """Declare the run finished, so that any new request ends its replay."""
        self.is_finished = self.engines.checkpoint.journal.is_behind = True

    def solve(
        self,
        equations: Equations,
        start: Floats,
        *,
        tol: float | None = None,
        to_amplitudes: Callable[[Floats], Floats] = np.asarray,
    ) -> Root:
        """Solve for the amplitudes, to the run's own residual norm or to a looser ``tol``.

        If the unknowns are not the amplitudes themselves, ``to_amplitudes`` makes those of them.
        """
        options = self.options
        self._tol, self._iterations = tol, self._unfinished.iterations if self._unfinished else 0

        def search(start: Floats, tol: float) -> Root:
            return find_root(
                equations,
                start,
                update=options.optimizer,
                tol=tol,
                maxiter=max(options.maxiter - self._iterations, 0) + bool(self._unfinished),
                lowest=self.lowest,
                precision=self.engines.precision,
                schedule=self.engines.schedule,
            )

        def ansatz_at(point: Floats) -> tuple[Excitations, Floats]:
            assert self._position is not None
            return self._position.excitations, to_amplitudes(point)

        tol = max(tol or 0.0, options.tol)
        if self.engines.sparse is None:
            return search(start, tol)
        return solve_while_refining(self.engines.sparse, search, ansatz_at, start, tol)

    def settle(self, root: Root) -> None:
        """Record that the present ansatz is solved, if it is."""
        if self._position is not None and root.status in SOLVED:
            self._move(replace(self._position, root=root, rounds=tuple(self.rounds)))

    def recall(self) -> Evaluation | None:
        """Return the last iteration of the run that this one goes on from, but only once."""
        unfinished, self._unfinished = self._unfinished, None
        return None if unfinished is None else unfinished.latest

    def record(
        self,
        excitations: Excitations,
        evaluation: Evaluation,
        to_parameters: Callable[[Floats], Floats],
    ) -> None:
        """Enter an iteration in the history and the checkpoint, and tell whoever is watching."""
        row = Iteration(
            evaluation.energy,
            evaluation.energy_std,
            evaluation.norm,
            evaluation.noise,
            len(evaluation.residuals),
        )
        self.history.append(row)
        self._iterations += 1
        rows = tuple(self.history), tuple(self.rounds)
        self._move(Position(excitations, evaluation, None, self._tol, self._iterations, *rows))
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

    def _move(self, position: Position) -> None:
        """Take a new position, and store it if the run has never been so far."""
        self._position, checkpoint = position, self.engines.checkpoint
        checkpoint.journal.is_behind = self._is_behind()
        if self.is_tracked and (not self._stored or position.progress > self._stored.progress):
            checkpoint.journal.advance(position.to_dict())
        if self.options.primitive is None:
            checkpoint.save_when_due()
        else:
            checkpoint.save()

    def _is_behind(self) -> bool:
        if self.is_finished or self._stored is None:
            return self.is_finished
        return self._position is None or self._position.progress < self._stored.progress


def _is_too_large(position: Position, options: RunOptions) -> bool:
    """Tell whether the options ask for a smaller ansatz than a stored one."""
    too_long = len(position.excitations) > (options.max_operators or math.inf)
    return too_long or len(position.rounds) > (options.max_rounds or math.inf)


def _read(stored: Json | None) -> Position | None:
    return None if stored is None else Position.from_dict(stored["state"])


def _progress_bar(method: str, done: int) -> "tqdm":
    try:
        from tqdm.auto import tqdm
    except ImportError:
        text, remedy = "`progress=True` needs tqdm.", Remedy("install the extra 'progress'")
        raise Diagnostic("missing_package", text, (remedy,)).error(ImportError) from None
    return tqdm(desc=method.upper(), unit=" iterations", initial=done)
