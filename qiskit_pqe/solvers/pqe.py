"""The projective quantum eigensolver for a fixed ansatz."""

import warnings
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2

from qiskit_pqe.arrays import Floats
from qiskit_pqe.circuits.ducc import AnsatzCircuit
from qiskit_pqe.solvers.adapt import AdaptHost
from qiskit_pqe.solvers.base import ProjectiveSolver
from qiskit_pqe.solvers.candidate import Seed
from qiskit_pqe.solvers.cost import Cost, cost_of
from qiskit_pqe.solvers.equations import AnsatzEquations, TiedEquations
from qiskit_pqe.solvers.fixed import FixedAnsatz
from qiskit_pqe.solvers.options import Method, RunOptions, Sampler
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.solvers.run import Run
from qiskit_pqe.solvers.start import BadStart, GuardedEquations, starting_amplitudes
from qiskit_pqe.updates.diis import DIIS
from qiskit_pqe.updates.root import Root

#: The residual that sampling for the correction resolves, unless ``shots`` says otherwise.
_RESOLUTION = 0.01
_RESTARTED = (
    "The initial point is worse than the reference, so the run started from zero. "
    "Pass target='nearest' to keep it."
)


@dataclass(eq=False, repr=False)
class PQE(AdaptHost, ProjectiveSolver):
    r"""The projective quantum eigensolver, in place of ``VQE(estimator, ansatz, optimizer)``.

    It solves :math:`r_\mu = \langle\Phi_\mu|U^\dagger H U|\Phi_0\rangle = 0`, one equation for each
    operator of the ansatz. The energy is an expectation value, so still an upper bound.
    Amplitudes that the Hamiltonian's symmetry forces to zero are never measured. A run that does
    not converge warns, and returns its best point with ``converged=False``.

    Args:
        estimator: Any ``BaseEstimatorV2``, or None for the built-in exact simulator.
        ansatz: Any circuit that applies real excitations to a basis state: a :class:`DUCC`, a
            :class:`PauliAnsatz`, or Nature's ``UCC`` or ``UVCC``, also composed, decomposed or
            transpiled. Parameters that have no equation stay zero. It is not modified.
        optimizer: None for the default update, or :class:`DIIS` for the paper's. A Qiskit
            minimiser is ignored, with a warning.
        sampler: Any ``BaseSamplerV2``. With ``accuracy`` and no estimator, it measures everything.
            Beside an estimator it gives ``correction`` and the error radius, and may be
            ``"exact"`` for the built-in simulator.
        gradient: VQE's keyword, ignored with a warning.

    The other keywords are those of :class:`~qiskit_pqe.solvers.base.ProjectiveSolver`.
    """

    estimator: BaseEstimatorV2 | None = None
    ansatz: QuantumCircuit | None = None
    optimizer: DIIS | None = None
    _: KW_ONLY
    sampler: Sampler | None = None
    gradient: object = None

    method: ClassVar[Method] = "pqe"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.gradient is not None and self._ignored is None:
            warnings.warn("PQE needs no gradient, so the one given is ignored.", stacklevel=3)

    def run(self, operator: object, aux_operators: object = None) -> PQEResult:
        """Do as :meth:`compute_minimum_eigenvalue`, but leave the warnings in the result."""
        fixed, options = self._prepare(operator)
        found = fixed.recognised
        ansatz, hamiltonian, excitations = found.ansatz, found.hamiltonian, fixed.excitations
        start = starting_amplitudes(self.initial_point, hamiltonian, ansatz, found.parameters)
        aux, plan = found.logical(aux_operators), ("pqe", excitations)
        with Run(options, hamiltonian, aux, plan=plan, resolution=_RESOLUTION) as run:
            notes, guarded = [], run.lowest and not isinstance(self.initial_point, Seed)
            try:
                root = _solve(run, fixed, start[fixed.active], guarded=guarded)
            except BadStart:
                notes.append(_RESTARTED)
                root = _solve(run, fixed, np.zeros(len(excitations)), guarded=False)
            point = np.zeros(len(ansatz))
            point[fixed.active] = ansatz.signs[fixed.active] * root.amplitudes
            result = run.result(
                ansatz,
                fixed.circuit.copy() if fixed.is_plain else AnsatzCircuit(ansatz),
                point,
                excitations=excitations,
                root=root,
                termination=root.status,
                weights=run.weigh(excitations, root.amplitudes),
                notes=notes,
            )
        if fixed.is_plain or not len(ansatz):
            return result
        return result.on_circuit(fixed.runnable(options), found.parameters)

    def estimate_cost(self, operator: object, aux_operators: object = None) -> Cost:
        """Count the circuits, shots and gates of an iteration, without submitting anything."""
        fixed, options = self._prepare(operator)
        hamiltonian, aux = fixed.recognised.hamiltonian, fixed.recognised.logical(aux_operators)
        return cost_of(options, hamiltonian, fixed.excitations, aux, _RESOLUTION)

    def _prepare(self, operator: object) -> tuple[FixedAnsatz, RunOptions]:
        """Check the input, and find the operators to solve for."""
        options = self._without_stand_in(self.options())
        if self.correction is not None and options.estimator is not None and self.sampler is None:
            raise ValueError(
                "The correction needs the residual outside the ansatz, which an estimator does not "
                "give. Pass a sampler, or sampler='exact' for the built-in simulator."
            )
        fixed = FixedAnsatz.of(self.ansatz, operator)
        return fixed, fixed.placed(options)


def _solve(run: Run, fixed: FixedAnsatz, start: Floats, *, guarded: bool) -> Root:
    kind = GuardedEquations if guarded else AnsatzEquations
    equations = kind(run, fixed.excitations, fixed.parameters.parameters)
    if fixed.parameters.is_tied:
        return TiedEquations(equations, fixed.parameters).solve(run, start)
    return run.solve(equations, start)
