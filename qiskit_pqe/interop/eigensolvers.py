"""PQE and SPQE as minimum eigensolvers of Qiskit Algorithms."""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2

from qiskit_pqe.interop.adapt import AdaptHost
from qiskit_pqe.interop.projective_solver import Derivable, ProjectiveSolver
from qiskit_pqe.solvers.options import Growth, Method, Sampler
from qiskit_pqe.updates.diis import DIIS


@dataclass(eq=False, repr=False)
class PQE(AdaptHost):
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
        sampler: Any ``BaseSamplerV2``. Without an estimator it measures everything, provided that
            ``accuracy`` or its ``measurement`` is given; else a simulated energy gets a warning.
            Beside an estimator it gives ``correction`` and the error radius, and may be
            ``"exact"`` for the built-in simulator.
        gradient: VQE's keyword, ignored with a warning.

    The other keywords are those of :class:`~qiskit_pqe.interop.projective_solver.ProjectiveSolver`.
    """

    estimator: BaseEstimatorV2 | None = None
    ansatz: QuantumCircuit | None = None
    optimizer: DIIS | None = None
    _: KW_ONLY
    sampler: Sampler | None = None
    gradient: object = None

    method: ClassVar[Method] = "pqe"


@dataclass(eq=False, repr=False)
class SPQE(ProjectiveSolver):
    r"""Selected PQE: add the excitations, of any rank, that have the largest residuals.

    Each round measures :math:`U^\dagger e^{i \Delta t H} U|\Phi_0\rangle`, in which a determinant
    appears with probability :math:`(\Delta t\, r_\mu)^2`. The chosen operators act on the reference
    before all older ones, and all amplitudes are then solved for. The run ends when a round
    chooses nothing. The method is from Stair and Evangelista, PRX Quantum 2, 030301 (2021).

    Args:
        estimator: Any ``BaseEstimatorV2``, or None for the built-in exact simulator.
        sampler: Any ``BaseSamplerV2``, or ``"exact"`` to select on the built-in simulator. With
            None, operators are selected wherever the energies come from. A sampler alone also
            measures the energy if ``accuracy`` or its ``measurement`` is given; else a simulated
            energy gets a warning.
        reference: Nature's ``HartreeFock`` circuit, or a :class:`DUCC` or :class:`PauliAnsatz`,
            of which the reference state and the kind of generator are used.
        optimizer: None for the default update, or :class:`DIIS` for the paper's.
        omega: The norm Ω of the residual to leave out, in the units of the Hamiltonian. With 0,
            every determinant that has a residual is added.
        growth: ``"paper"``, the published rule; ``"fast"``, for the fewest iterations; or
            ``"compact"``, for the fewest two-qubit gates. The last two stop when the estimated
            energy left out is below ``accuracy`` (1e-3 by default), unless ``omega`` is given. The
            default is ``"fast"`` with ``accuracy`` and no ``omega``, and otherwise ``"paper"``.
        rule: ``"cumulative"`` leaves out the smallest residuals up to a 2-norm of Ω, by default
            from ``16 / (dt Ω)²`` shots. ``"seen"`` adds whatever ``1 / (dt Ω)²`` shots show.
            ``"measured"`` measures each candidate's residual with the ansatz's own circuit. It is
            the default if there is no sampler, or if the device is too noisy for sampling.
        max_rank: The highest rank to choose.
        max_operators_per_round: Add only this many at a time, the largest.
        max_operators: The most operators in all.
        max_rounds: The most rounds.

    The other keywords are those of :class:`~qiskit_pqe.interop.projective_solver.ProjectiveSolver`.
    Given as ``initial_point``, an earlier result lends its operators as well as its amplitudes;
    ``"mp2"``, ``"ccsd"`` or a dict gives the amplitudes at which chosen operators start.
    """

    estimator: BaseEstimatorV2 | None = None
    sampler: Sampler | None = None
    reference: QuantumCircuit | None = None
    optimizer: DIIS | None = None
    _: KW_ONLY
    omega: Derivable = Derivable()
    growth: Growth | None = None
    rule: Derivable = Derivable()
    max_rank: int | None = None
    max_operators_per_round: int | None = None
    max_operators: int | None = None
    max_rounds: int | None = None

    method: ClassVar[Method] = "spqe"
