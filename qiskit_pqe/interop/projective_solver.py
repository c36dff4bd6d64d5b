"""The options that PQE and SPQE share."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, fields
from typing import Any, ClassVar, cast

from qiskit_algorithms import MinimumEigensolver

from qiskit_pqe.ansatz.given import GivenReference
from qiskit_pqe.chemistry.problem import Problem
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.solvers.cost import Cost
from qiskit_pqe.solvers.methods import METHODS
from qiskit_pqe.solvers.option_checks import is_minimiser
from qiskit_pqe.solvers.options import (
    PLAIN_DEFAULTS,
    Callback,
    Correction,
    InitialPoint,
    Method,
    Mitigation,
    RunOptions,
    Simulator,
    Target,
    Transpiler,
)
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.storage import FilePath
from qiskit_pqe.workflows.state_search.check import check_state
from qiskit_pqe.workflows.state_search.outcome import Report


class Derivable:
    """An attribute that is None unless it is given, and then reads as its plain default."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, solver: object, owner: type) -> Any:
        if solver is None:
            return None
        value = vars(solver)[self._name]
        return PLAIN_DEFAULTS[self._name] if value is None else value

    def __set__(self, solver: object, value: Any) -> None:
        vars(solver)[self._name] = value


@dataclass(eq=False, repr=False, kw_only=True)
class ProjectiveSolver(MinimumEigensolver):
    """The keywords of both :class:`~qiskit_pqe.PQE` and :class:`~qiskit_pqe.SPQE`.

    All are plain attributes, which may be changed between runs. One that a run cannot use, such as
    ``precision`` on the exact simulator, gets a warning. Left at None, ``tol``, ``omega`` and
    ``measurement`` follow from ``accuracy``. As attributes they then show the values that hold
    without it: 1e-5, 0.01 and ``"three-point"``.

    Args:
        accuracy: The error to accept, in the units of the Hamiltonian, from each of: the state's
            distance from the solution, the final energy's standard error, and what SPQE leaves
            out. It sets ``tol``, ``precision``, ``shots`` and ``omega``, unless those are given.
        tol: Stop when the 2-norm of the residuals is below this. With noise, the run stops at the
            noise floor if that comes first.
        maxiter: The most iterations; in SPQE, for each round.
        measurement: On an estimator, ``"three-point"``, the paper's formula, or ``"two-point"``,
            which has a third of its variance. On a sampler, ``"grouped"``, which is two-point in
            bases and with shots of our choosing and is the default with ``accuracy``, or
            ``"interference"``, which takes all residuals from one deeper circuit.
        mitigation: ``"folded"`` removes a device's bias by amplifying its noise, and
            ``"reference"`` does so with circuits whose values are worked out classically.
        precision: The estimator's precision in the end. Early iterations use fewer shots. By
            default, every job runs at the estimator's own default. On a sampler, the standard
            error of the final energy.
        initial_point: A vector as in VQE, ``"mp2"``, ``"ccsd"``, an earlier result, or a dict like
            :attr:`PQEResult.amplitudes`. By default zero. Symmetry-forbidden entries are ignored.
        callback: Called as ``callback(count, parameters, energy, metadata)`` after each
            iteration. ``metadata`` has the fields of :class:`~qiskit_pqe.Iteration`.
        transpiler: A pass manager, as in VQE. Without one, circuits that the primitive's backend
            cannot run are transpiled for it, on the layout with the best expected fidelity.
        transpiler_options: Keywords for ``transpiler.run``.
        target: ``"lowest"`` seeks the lowest state of the reference's symmetry; ``"nearest"``
            takes the solution closest to the reference, which may be excited. The default is
            ``"nearest"`` if the reference leaves a lower orbital empty, else ``"lowest"``.
            Unless it is given, a likely lower state of another spin or symmetry gets a warning.
        correction: ``"epstein-nesbet"`` or ``"moller-plesset"``, to estimate what the ansatz leaves
            out. It is reported beside the energy.
        correction_rank: The highest excitation rank that the correction counts.
        simulator: The built-in simulator. ``"dense"`` is exact. ``"sparse"`` selects determinants
            and extrapolates the energy to within ``accuracy``, 1e-3 by default. Left out, it is
            the dense one, unless that would not fit in memory, or ``accuracy`` is given and the
            sparse one is clearly cheaper.
        dt: The time step of the sampled residual state. By default 0.15, or 1 on a noisy sampler.
        shots: The samples of that state, at most 1e8 at a time.
        trotter_order: The order of its Trotter formula, 1 or even.
        trotter_steps: The number of Trotter steps.
        max_circuits: Stop, with the best point so far, before more circuits than this are run.
        max_shots: The same for shots, counted as :class:`~qiskit_pqe.Cost` counts them.
        checkpoint: A file that records every job, and from which the same call resumes.
        executor: Spreads the circuits of local primitives over its workers.
        progress: Show a progress bar on standard error (extra ``progress``).
    """

    accuracy: float | None = None
    tol: Derivable = Derivable()
    maxiter: int = 300
    measurement: Derivable = Derivable()
    mitigation: Mitigation | None = None
    precision: float | None = None
    initial_point: InitialPoint | None = None
    callback: Callback | None = None
    transpiler: Transpiler | None = None
    transpiler_options: Mapping[str, object] | None = None
    target: Target | None = None
    correction: Correction | None = None
    correction_rank: int | None = None
    simulator: Simulator | None = None
    dt: float | None = None
    shots: int | None = None
    trotter_order: int = 2
    trotter_steps: int = 1
    max_circuits: int | None = None
    max_shots: int | None = None
    checkpoint: FilePath | None = None
    executor: Executor | None = None
    progress: bool = False

    method: ClassVar[Method]
    # VQE's minimiser and gradient, once their warning has been given.
    _ignored = cast(tuple[object, ...], ())

    def __post_init__(self) -> None:
        self.options()

    @classmethod
    def supports_aux_operators(cls) -> bool:
        """Return True: auxiliary operators are evaluated in the final state."""
        return True

    def compute_minimum_eigenvalue(
        self, operator: object, aux_operators: object = None
    ) -> PQEResult:
        """Solve for the lowest state that has the electrons and the symmetry of the reference.

        Args:
            operator: A real Hermitian qubit operator, mapped as the ansatz is.
            aux_operators: A list or dict of operators to evaluate in the final state.

        Raises:
            ValueError: The ansatz, the operator or an option is unusable. No job has been sent.
            JobError: A job failed for good.
        """
        self.options().warn_of_idle()
        result = self.run(operator, aux_operators)
        result.warn(stacklevel=2)
        return result

    def run(self, operator: object, aux_operators: object = None) -> PQEResult:
        """Do as :meth:`compute_minimum_eigenvalue`, but leave the warnings in the result."""
        options = self.options()
        run = METHODS[self.method].run
        result, hamiltonian = run(options, options.circuit, operator, aux_operators)
        return self._checked(result, hamiltonian, options)

    def _checked(
        self, result: PQEResult, hamiltonian: Hamiltonian, options: RunOptions
    ) -> PQEResult:
        """Look for a lower state as :func:`solve` does, if the qubits are electrons or spins."""
        reference = hamiltonian.reference
        if isinstance(reference, GivenReference) or reference.encoding.tapers:
            return result
        problem = Problem(
            operator=hamiltonian.integrals or hamiltonian.pauli,
            num_orbitals=reference.num_orbitals,
            kind="molecule" if reference.shells else "spins",
            chosen=reference,
        )
        check = check_state(problem, options, result)
        report = Report(problem, options, suspects=check.suspects)
        return report.of_run(result, check.screening).result

    def estimate_cost(self, operator: object, aux_operators: object = None) -> Cost:
        """Count the circuits, shots and gates of a run, without submitting anything.

        For SPQE, the figures for one iteration are those of the first round.
        """
        options = self.options()
        return METHODS[self.method].cost(options, options.circuit, operator, aux_operators)

    def options(self) -> RunOptions:
        """Check the attributes as they are now, and return them resolved and frozen."""
        keywords = self._keywords()
        of_vqe = {"gradient": keywords.get("gradient")}
        if is_minimiser(keywords["optimizer"]):
            of_vqe["optimizer"] = keywords["optimizer"]
        for name, value in of_vqe.items():
            if any(value is ignored for ignored in self._ignored):
                keywords[name] = None
        options = RunOptions.from_keywords(method=self.method, stacklevel=4, **keywords)
        self._ignored = tuple(value for value in of_vqe.values() if value is not None)
        return options

    def _keywords(self) -> dict[str, Any]:
        """Return the attributes as they were given, with None for those to be derived."""
        names = {entry.name for entry in fields(self)} & {"gradient", *RunOptions.keywords()}
        return {name: vars(self).get(name, getattr(self, name)) for name in names}
