"""What ``AdaptVQE`` expects of its solver, beyond the interface of a minimum eigensolver.

It takes its pool from ``solver._original_ansatz``, assigns each new circuit to ``solver.ansatz``,
and measures gradients by giving ``solver.ansatz`` straight to ``solver.estimator``.
"""

from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2, StatevectorEstimator

from qiskit_pqe.engines.primitives.adapters import adapter_for
from qiskit_pqe.engines.primitives.compiler import Compiler
from qiskit_pqe.interop.projective_solver import ProjectiveSolver
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.solvers.fixed import in_standard_gates
from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.solvers.result import PQEResult


class _StandIn(StatevectorEstimator):
    """Gives ``AdaptVQE`` its gradients where the solver itself uses the exact simulator."""


class AdaptHost(ProjectiveSolver):
    """Lets a solver serve ``AdaptVQE``, which makes itself known by asking for the pool.

    From then on the solver has an estimator, and each circuit assigned to it is made runnable
    there, as ``VQE`` does with its ``transpiler``.
    """

    estimator: BaseEstimatorV2 | None
    ansatz: QuantumCircuit | None
    _adaptive = False
    _pool: QuantumCircuit | None = None

    def __getattr__(self, name: str) -> QuantumCircuit | None:
        # As a property, the pool would also be asked for by whatever lists a solver's attributes.
        if name != "_original_ansatz":
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        if not self._adaptive:
            if self.estimator is None and self.options().primitive is not None:
                raise TypeError(
                    "AdaptVQE measures its gradients on an estimator. Pass one, or use SPQE, "
                    "which grows an ansatz on a sampler."
                )
            self._adaptive, self._pool = True, self.ansatz
            self.estimator = self.estimator or _StandIn()
        return self._pool

    def __setattr__(self, name: str, value: object) -> None:
        if self._adaptive and name == "ansatz" and isinstance(value, QuantumCircuit):
            adapter = adapter_for(self.estimator)
            compiler = Compiler(adapter, self.transpiler, self.transpiler_options)
            value = compiler(in_standard_gates(value))
        super().__setattr__(name, value)

    def _checked(
        self, result: PQEResult, hamiltonian: Hamiltonian, options: RunOptions
    ) -> PQEResult:
        # Each of AdaptVQE's steps falls short of the ground state, and is no answer yet.
        return result if self._adaptive else super()._checked(result, hamiltonian, options)

    def _keywords(self) -> dict[str, Any]:
        standing_in = isinstance(self.estimator, _StandIn)
        return super()._keywords() | ({"estimator": None} if standing_in else {})
