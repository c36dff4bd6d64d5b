"""The projective quantum eigensolver for a fixed ansatz."""

from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_pqe.arrays import Floats
from qiskit_pqe.circuits.ducc import AnsatzCircuit
from qiskit_pqe.diagnostics import Diagnostic, Remedy
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.solvers.answer import finish
from qiskit_pqe.solvers.cost import Cost, cost_of
from qiskit_pqe.solvers.equations import AnsatzEquations, TiedEquations
from qiskit_pqe.solvers.fixed import FixedAnsatz
from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.solvers.resume import run_or_resume
from qiskit_pqe.solvers.run import Run
from qiskit_pqe.solvers.simulators import with_simulator
from qiskit_pqe.solvers.start import BadStart, GuardedEquations, starting_amplitudes
from qiskit_pqe.updates.root import Root

#: The residual that sampling for the correction resolves, unless ``shots`` says otherwise.
_RESOLUTION = 0.01
_RESTARTED = Diagnostic(
    "bad_start",
    "The initial point is worse than the reference, so the run started from zero.",
    (Remedy("pass {} to keep it", "target", "nearest"),),
)


def run_pqe(
    options: RunOptions, circuit: QuantumCircuit | None, operator: object, aux_operators: Any
) -> tuple[PQEResult, Hamiltonian]:
    """Solve ``<Φμ|U†HU|Φ0> = 0``, with one equation for each excitation μ of the circuit U."""
    fixed, options = _prepare(options, circuit, operator)
    found = fixed.recognised
    options = with_simulator(options, found.hamiltonian)
    ansatz, hamiltonian, excitations = found.ansatz, found.hamiltonian, fixed.excitations
    start = starting_amplitudes(options.initial_point, hamiltonian, ansatz, found.parameters)
    logical = fixed.circuit.copy() if fixed.is_plain else AnsatzCircuit(ansatz)

    def solve(run: Run) -> PQEResult:
        notes = []
        if (origin := run.origin) is not None:
            root = origin.root or _solve(run, fixed, origin.latest.amplitudes, guarded=False)
        else:
            guarded = run.lowest and not options.seeded
            try:
                root = _solve(run, fixed, start[fixed.active], guarded=guarded)
            except BadStart:
                notes.append(_RESTARTED)
                root = _solve(run, fixed, np.zeros(len(excitations)), guarded=False)
        run.settle(root)
        point = np.zeros(len(ansatz))
        point[fixed.active] = ansatz.signs[fixed.active] * root.amplitudes
        return finish(
            run,
            ansatz,
            logical,
            point,
            excitations=excitations,
            root=root,
            termination=root.status,
            weights=run.weigh(excitations, root.amplitudes),
            notes=notes,
        )

    result = run_or_resume(
        solve,
        options,
        hamiltonian,
        found.logical(aux_operators),
        excitations=excitations,
        circuit=logical,
        resolution=_RESOLUTION,
    )
    if len(ansatz) and not fixed.is_plain:
        result = result.on_circuit(fixed.runnable(options), found.parameters)
    return result, hamiltonian


def pqe_cost(
    options: RunOptions, circuit: QuantumCircuit | None, operator: object, aux_operators: Any
) -> Cost:
    """Count the circuits, shots and gates of a run, without submitting anything."""
    fixed, options = _prepare(options, circuit, operator)
    hamiltonian, aux = fixed.recognised.hamiltonian, fixed.recognised.logical(aux_operators)
    return cost_of(options, hamiltonian, fixed.excitations, aux, _RESOLUTION)


def _prepare(
    options: RunOptions, circuit: QuantumCircuit | None, operator: object
) -> tuple[FixedAnsatz, RunOptions]:
    """Check the input, and find the operators to solve for."""
    if options.correction is not None and options.estimator is not None and options.sampler is None:
        raise Diagnostic(
            "conflicting_options",
            "The correction needs the residual outside the ansatz, which an estimator does not "
            "give.",
            (
                Remedy("pass a sampler"),
                Remedy("use the built-in simulator with {}", "sampler", "exact"),
            ),
        ).error(ValueError)
    fixed = FixedAnsatz.of(circuit, operator)
    return fixed, fixed.placed(options)


def _solve(run: Run, fixed: FixedAnsatz, start: Floats, *, guarded: bool) -> Root:
    kind = GuardedEquations if guarded else AnsatzEquations
    equations = kind(run, fixed.excitations, fixed.parameters.parameters)
    if fixed.parameters.is_tied:
        return TiedEquations(equations, fixed.parameters).solve(run, start)
    return run.solve(equations, start)
