"""Makes our results and errors count as those of Qiskit Algorithms, on being imported.

They cannot inherit from its classes, because the core must also run where it does not import.
"""

from qiskit_algorithms import AlgorithmError, VQEResult
from qiskit_algorithms.optimizers import OptimizerResult

from qiskit_pqe.exceptions import JobError
from qiskit_pqe.solvers.algorithm_result import RootFinderResult
from qiskit_pqe.solvers.result import PQEResult

VQEResult.register(PQEResult)
OptimizerResult.register(RootFinderResult)
# An except clause ignores virtual subclasses. AlgorithmError adds nothing to our base, QiskitError.
JobError.__bases__ = (AlgorithmError,)
