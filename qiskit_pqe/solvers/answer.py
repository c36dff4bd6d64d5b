"""The end of a run: its final measurement, the checks on it, and the result."""

import logging
import time
from collections.abc import Sequence
from functools import partial

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_pqe.ansatz.product import Ansatz, pool
from qiskit_pqe.arrays import Floats
from qiskit_pqe.ci.perturbation import CORRECTIONS, residual_correction
from qiskit_pqe.diagnostics import USE_TAPERING, Diagnostic, Remedy
from qiskit_pqe.engines.primitives.template import estimated_diagonal
from qiskit_pqe.engines.protocol import Excitations, Weights
from qiskit_pqe.operators.observables import Observable
from qiskit_pqe.solvers.assembly import Engines
from qiskit_pqe.solvers.checks import judge
from qiskit_pqe.solvers.result import AuxValues, FinalState, PQEResult, Round
from qiskit_pqe.solvers.run import SOLVED, Run
from qiskit_pqe.solvers.selection import left_out
from qiskit_pqe.solvers.simulators import describe_truncation
from qiskit_pqe.updates.jacobian import Jacobian
from qiskit_pqe.updates.root import Root

logger = logging.getLogger(__name__)

_NOTHING_SEEN = Diagnostic(
    "too_noisy",
    "In the counts, no operator stood out, so this is the reference energy.",
    (Remedy("raise {}", "shots"), USE_TAPERING, Remedy("use {}", "sampler", "exact")),
)


def finish(
    run: Run,
    ansatz: Ansatz,
    circuit: QuantumCircuit,
    point: Floats,
    *,
    excitations: Excitations,
    root: Root,
    termination: str,
    weights: Weights | None,
    rounds: Sequence[Round] = (),
    notes: Sequence[Diagnostic] = (),
    doubts: Sequence[Diagnostic] = (),
) -> PQEResult:
    """Measure the final state, check that it is the one asked for, and build the result.

    ``notes`` join its message. So do ``doubts``, which are also warnings.
    """
    options, hamiltonian = run.options, run.hamiltonian
    energy, energy_std, aux_values = _measure(run, excitations, root)
    findings, floor = run.engines.findings, 0.0 if weights is None else weights.floor
    notes, doubts = [*root.notes, *notes], [*doubts, *findings.diagnostics]
    radius = None
    if weights is not None:
        doubts += weights.doubts
        radius = max(float(np.sqrt(weights.values.sum())), weights.unseen)
    chosen_floor = options.allotted_accuracy and options.precision is None and not floor
    if termination == "noise_floor" and chosen_floor:
        termination = "converged"
    if termination == "too_noisy" and root.status != "too_noisy":
        notes.append(_NOTHING_SEEN)
    if floor:
        text = f"The sampler's noise may hide residuals of up to {floor:.2g}."
        notes.append(Diagnostic("sampler_floor", text))
    if options.samples and options.primitive is None:
        notes.append(options.simulated_energy())
    truncation = None
    if (sparse := run.engines.sparse) is not None:
        truncation = sparse.truncation(excitations, root.amplitudes)
        more_notes, more_doubts = describe_truncation(truncation, options, sparse)
        notes, doubts = [*notes, *more_notes], [*doubts, *more_doubts]
    verdict = judge(run, excitations, energy, energy_std, termination, notes, doubts)
    corrections = {}
    if weights is not None and options.correction is not None:
        corrections = _corrections(run, weights, excitations, energy)
    if root.best is not None:
        residual_norm = root.best.norm
    else:
        # Nothing was measured. The residual at the reference is known without that.
        singles_and_doubles = excitations or pool(hamiltonian.reference, "sd")
        residual_norm = float(np.linalg.norm(hamiltonian.couplings(singles_and_doubles)))
        residual_norm *= not verdict.converged
    logger.info("%s E = %.10f", " ".join(map(str, verdict.remarks)), energy)
    circuit = run.engines.residuals.runnable(ansatz.only(excitations), circuit)
    observe = partial(observe_later, run.engines, excitations, root.amplitudes)
    seconds = time.perf_counter() - run.started
    return PQEResult(
        method=options.method,
        converged=verdict.converged,
        termination=verdict.ending.code,
        source=options.source,
        remarks=verdict.remarks,
        diagnostics=verdict.diagnostics,
        energy_std=energy_std,
        reference_energy=hamiltonian.reference_energy,
        residual_norm=residual_norm,
        residual_evals=len(run.history),
        residual_element_evals=sum(row.num_amplitudes for row in run.history),
        circuit_evals=run.engines.budget.circuits,
        shots=run.engines.budget.shots,
        excitations=list(excitations),
        history=run.history,
        rounds=list(rounds),
        error_radius=radius,
        correction=corrections.get(options.correction or ""),
        corrections=corrections,
        fidelity=findings.fidelity and min(findings.fidelity, 1.0),
        raw_eigenvalue=findings.raw_energy,
        classical_eigenvalue=findings.classical_energy,
        truncation=truncation,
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
    run: Run, weights: Weights, excitations: Excitations, energy: float
) -> dict[str, float]:
    """Return each second-order estimate of what the ansatz leaves out."""
    reference = run.hamiltonian.reference
    determinants, values = left_out(weights, reference, excitations)
    if (rank := run.options.correction_rank) is not None:
        counted = reference.ranks(determinants) <= rank
        determinants, values = determinants[counted], values[counted]
    return {
        kind: residual_correction(run.hamiltonian, determinants, values, energy, kind)
        for kind in CORRECTIONS
    }


def _measure(
    run: Run, excitations: Excitations, root: Root
) -> tuple[float, float, AuxValues | None]:
    """Return the energy, its error and the auxiliary values."""
    best = root.best
    if run.options.precision is None:  # A given precision is that of the measurement alone.
        run.engines.findings.distance = root.distance
    # Tied parameters solve fewer equations than there are residuals.
    is_root = root.status in SOLVED and best is not None and len(best.residuals) == len(excitations)
    if is_root and excitations and run.options.mitigation == "folded":
        matrix = run.hamiltonian.matrix(excitations)
        diagonal = estimated_diagonal(run.hamiltonian, excitations)
        run.engines.findings.jacobian = Jacobian.at(root.amplitudes, matrix, diagonal, run.lowest)
    # The point was chosen for its noisy figures, so these are biased and must be taken anew.
    known = (
        best is not None
        and not best.energy_std
        and not (best.biased and run.options.mitigation == "folded")  # Iterations are not folded.
        and np.array_equal(best.amplitudes, root.amplitudes)
    )
    wanted = [*run.observables.values(), *([] if known else [None])]
    values = run.engines.residuals.observe(excitations, root.amplitudes, wanted) if wanted else []
    energy, std = (best.energy, 0.0) if best is not None and known else values.pop()
    pairs = [(value, {"std": error}) for value, error in values]
    if isinstance(run.aux_operators, dict):
        return energy, std, dict(zip(run.observables, pairs, strict=True))
    return energy, std, None if run.aux_operators is None else pairs


def observe_later(
    engines: Engines,
    excitations: Excitations,
    amplitudes: Floats,
    observables: Sequence[Observable | None],
) -> list[tuple[float, float]]:
    """Measure the final state again after the run, and record that too."""
    with engines.checkpoint.reopened():
        return engines.residuals.observe(excitations, amplitudes, observables)
