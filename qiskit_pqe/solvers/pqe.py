"""The projective quantum eigensolver for a fixed ansatz."""

import warnings
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2

from qiskit_pqe.ansatz.product import Ansatz
from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.circuits.ducc import AnsatzCircuit
from qiskit_pqe.circuits.inspection import read_ansatz
from qiskit_pqe.engines.protocol import Excitations
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.solvers.base import ProjectiveSolver
from qiskit_pqe.solvers.cost import Cost, cost_of
from qiskit_pqe.solvers.equations import AnsatzEquations
from qiskit_pqe.solvers.options import Method, Sampler
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.solvers.run import Run
from qiskit_pqe.solvers.start import starting_amplitudes
from qiskit_pqe.updates.diis import DIIS

#: The residual that sampling for the correction resolves, unless ``shots`` says otherwise.
_RESOLUTION = 0.01


@dataclass(eq=False, repr=False)
class PQE(ProjectiveSolver):
    r"""The projective quantum eigensolver, in place of ``VQE(estimator, ansatz, optimizer)``.

    It solves :math:`r_\mu = \langle\Phi_\mu|U^\dagger H U|\Phi_0\rangle = 0`, one equation for each
    operator of the ansatz. The energy is an expectation value, so still an upper bound.
    Amplitudes that the Hamiltonian's symmetry forces to zero are never measured. A run that does
    not converge warns, and returns its best point with ``converged=False``.

    Args:
        estimator: Any ``BaseEstimatorV2``, or None for the built-in exact simulator.
        ansatz: A :class:`DUCC`, a :class:`PauliAnsatz`, or Nature's ``UCC`` or ``UCCSD`` with its
            ``initial_state``. It is not modified.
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
        options = self.options()
        ansatz, hamiltonian, active, excitations = self._prepare(operator)
        start = starting_amplitudes(self.initial_point, hamiltonian, ansatz)[active]

        def to_parameters(amplitudes: Floats) -> Floats:
            point = np.zeros(len(ansatz))
            point[active] = ansatz.signs[active] * amplitudes
            return point

        plan = ("pqe", excitations)
        with Run(options, hamiltonian, aux_operators, plan=plan, resolution=_RESOLUTION) as run:
            root = run.solve(AnsatzEquations(run, excitations, to_parameters), start)
            assert self.ansatz is not None
            return run.result(
                ansatz,
                self.ansatz.copy() if len(ansatz) else AnsatzCircuit(ansatz),
                to_parameters(root.amplitudes),
                excitations=excitations,
                root=root,
                termination=root.status,
                weights=run.weigh(excitations, root.amplitudes),
            )

    def estimate_cost(self, operator: Any, aux_operators: Any = None) -> Cost:
        """Count the circuits, shots and gates of an iteration, without submitting anything."""
        _, hamiltonian, _, excitations = self._prepare(operator)
        return cost_of(self.options(), hamiltonian, excitations, aux_operators, _RESOLUTION)

    def _prepare(self, operator: Any) -> tuple[Ansatz, Hamiltonian, Indices, Excitations]:
        """Check the input, and find the operators that symmetry allows."""
        if self.correction is not None and self.estimator is not None and self.sampler is None:
            raise ValueError(
                "The correction needs the residual outside the ansatz, which an estimator does not "
                "give. Pass a sampler, or sampler='exact' for the built-in simulator."
            )
        ansatz = read_ansatz(self.ansatz)
        hamiltonian = Hamiltonian(operator, ansatz.reference)
        active = np.flatnonzero(hamiltonian.allows(ansatz.reference.excited(ansatz.excitations)))
        return ansatz, hamiltonian, active, tuple(ansatz.excitations[k] for k in active)
