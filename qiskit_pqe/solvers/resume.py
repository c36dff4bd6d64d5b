"""Makes a run so that it costs nothing twice, whichever release began it.

A run follows its journal for as long as that answers. If it asks for something new before it has
come back to where it stood, it measures differently from the run that wrote the journal. It then
returns the stored result, or else starts again from the stored position.
"""

import logging
import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict
from functools import partial

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_pqe.diagnostics import Diagnostic
from qiskit_pqe.engines.budget import Budget
from qiskit_pqe.engines.checkpoint import Checkpoint, Identity, sketch_operator
from qiskit_pqe.engines.journal import Journal, ReplayDiverged, same_sketch
from qiskit_pqe.engines.primitives.adapters import adapter_for
from qiskit_pqe.engines.protocol import Excitations
from qiskit_pqe.exceptions import JobError
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.operators.observables import read_observables, to_pauli
from qiskit_pqe.solvers.advice import advising
from qiskit_pqe.solvers.answer import observe_later
from qiskit_pqe.solvers.assembly import build_engines, settings_of
from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.solvers.run import Run
from qiskit_pqe.storage import Json, digest
from qiskit_pqe.updates.equations import OutOfBudget

logger = logging.getLogger(__name__)


def run_or_resume(
    solve: Callable[[Run], PQEResult],
    options: RunOptions,
    hamiltonian: Hamiltonian,
    aux_operators: object,
    *,
    excitations: Excitations = (),
    circuit: QuantumCircuit | None = None,
    resolution: float,
) -> PQEResult:
    """Open the checkpoint, build the engines, and let a solver work with them.

    Args:
        solve: The solver. It goes on from ``run.origin`` if there is one, and may be called twice.
        options: The run.
        hamiltonian: The problem.
        aux_operators: What to measure at the end, besides the energy.
        excitations: The ansatz, if it is fixed. A checkpoint must have the same.
        circuit: The circuit that a result is to hold for that ansatz.
        resolution: The smallest residual that sampling should see.
    """
    observables = read_observables(aux_operators, hamiltonian.reference.encoding.num_qubits)
    budget = (options.budget or Budget(options.max_circuits, options.max_shots)).child()
    with (
        advising(options, hamiltonian),
        closing(open_checkpoint(options, hamiltonian, excitations)) as checkpoint,
    ):
        while True:
            engines = build_engines(
                options, hamiltonian, [*observables.values()], budget, checkpoint, resolution
            )
            with closing(Run(options, hamiltonian, aux_operators, observables, engines)) as run:
                stored = _stored_result(run)
                if stored is not None and not _is_cut_short(run, stored):
                    run.only_replay()
                    # A replay on the simulator would take time and have nothing to show for it.
                    if options.is_simulated and options.callback is None:
                        return _revived(run, stored, circuit)
                try:
                    return _conclude(run, solve(run), stored, circuit)
                except ReplayDiverged:
                    if stored is not None and run.is_finished:
                        return _revived(run, stored, circuit)
                except OutOfBudget:
                    if stored is not None:
                        return _revived(run, stored, circuit)
                    raise budget.too_small(
                        "does not cover the final measurement beside what is spent already"
                    ) from None
                except JobError as error:
                    error.circuits, error.shots = budget.circuits, budget.shots
                    raise
            logger.info("The checkpoint holds other measurements; going on from where it stood")
            budget.charge(-budget.circuits, -budget.shots)
            budget.release()
            checkpoint.skip_to_position()


def open_checkpoint(
    options: RunOptions, hamiltonian: Hamiltonian, excitations: Excitations = ()
) -> Checkpoint:
    """Open the checkpoint of the options, which must be of this problem and this fixed ansatz."""
    if options.checkpoint is None:
        return Checkpoint()
    primitives = (p for p in (options.estimator, options.sampler) if not isinstance(p, str | None))
    identity = Identity(
        sketch_operator(hamiltonian.pauli),
        digest([asdict(hamiltonian.reference), (options.method, excitations)]),
        next(filter(None, (adapter_for(primitive).name for primitive in primitives)), None),
        settings_of(options),
        options.seeded,
    )
    return Checkpoint(options.checkpoint, identity)


def _conclude(
    run: Run, result: PQEResult, stored: PQEResult | None, circuit: QuantumCircuit | None
) -> PQEResult:
    """Add what was left unused to the cost of a result, and store it."""
    journal, budget = run.engines.checkpoint.journal, run.engines.budget
    if stored is not None and run.is_finished and not _is_same(result, stored):
        return _revived(run, stored, circuit)
    is_news = run.is_tracked and not journal.is_behind
    journal.end()
    if journal.unused.jobs:
        logger.warning("%s", note := _unused(journal))
        spent = {"circuit_evals": budget.circuits, "shots": budget.shots}
        result = result.replace(**spent).with_findings([note])
    if is_news:
        journal.outcome = {
            "result": result.to_dict(),
            "limits": _limits(run),
            "observables": _observables(run),
        }
    return result


def _unused(journal: Journal) -> Diagnostic:
    unused = journal.unused
    text = (
        f"The resumed run had no use for {unused.jobs:,} of the checkpoint's jobs. Their "
        f"{unused.circuits:,} circuits and {unused.shots:,} shots count against its budget."
    )
    if queued := journal.abandoned_jobs:
        text += f" These may still be queued, and can be cancelled: {', '.join(queued)}."
    return Diagnostic("unused_jobs", text)


def _stored_result(run: Run) -> PQEResult | None:
    """Return the checkpoint's result, if it has one with the values that this run is to measure."""
    outcome = run.engines.checkpoint.journal.outcome
    if outcome is None or not run.is_tracked:
        return None
    (old_names, old_sketch), (names, sketch) = outcome["observables"], _observables(run)
    if old_names != names or not same_sketch(old_sketch, sketch):
        return None
    return PQEResult.from_dict(outcome["result"])


def _is_cut_short(run: Run, stored: PQEResult) -> bool:
    """Tell whether the stored result may have suffered from a limit that has been raised since."""
    before = run.engines.checkpoint.journal.outcome["limits"]  # type: ignore[index]
    raised = {
        name
        for name, limit in _limits(run).items()
        if (math.inf if limit is None else limit) > (before.get(name) or math.inf)
    }
    advised = {remedy.keyword for remark in stored.remarks for remedy in remark.remedies}
    is_whole = stored.converged and (run.options.correction is None) == (stored.correction is None)
    return bool(raised & advised if is_whole else raised)


def _revived(run: Run, stored: PQEResult, circuit: QuantumCircuit | None) -> PQEResult:
    """Return a stored result, booked as it was and able to measure more in its state."""
    engines, excitations = run.engines, tuple(stored.excitations)
    engines.checkpoint.journal.end()
    budget = engines.budget
    budget.charge(stored.circuit_evals - budget.circuits, stored.shots - budget.shots)
    circuit = stored.optimal_circuit if circuit is None else circuit
    circuit = engines.residuals.runnable(stored.ansatz.only(excitations), circuit)
    amplitudes = np.array(list(stored.amplitudes.values()), float)
    observe = partial(observe_later, engines, excitations, amplitudes)
    return stored.reconnected(circuit, None if run.options.primitive is None else observe)


def _is_same(replayed: PQEResult, stored: PQEResult) -> bool:
    same_end = (replayed.termination, len(replayed.history)) == (
        stored.termination,
        len(stored.history),
    )
    return same_end and same_sketch([replayed.eigenvalue], [stored.eigenvalue])


def _limits(run: Run) -> Json:
    options, budget = run.options, run.engines.budget
    limits = {name: getattr(options, name) for name in ("maxiter", "max_operators", "max_rounds")}
    limits |= {"max_circuits": budget.max_circuits, "max_shots": budget.max_shots}
    return {name: None if limit is None else float(limit) for name, limit in limits.items()}


def _observables(run: Run) -> tuple[list[str] | None, list[float]]:
    """Return the names of the auxiliary operators, and a sketch of them all."""
    encoding = run.hamiltonian.reference.encoding
    sketches = [sketch_operator(to_pauli(item, encoding)) for item in run.observables.values()]
    names = None if run.aux_operators is None else list(map(str, run.observables))
    return names, [number for sketch in sketches for number in sketch]
