"""The result that PySCF holds as ``ci``, and that its tools can take for an array."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from qiskit_pqe.arrays import Floats
from qiskit_pqe.diagnostics import Diagnostic, Remedy
from qiskit_pqe.solvers.result import PQEResult


class CIResult(PQEResult, NDArrayOperatorsMixin):
    """A :class:`PQEResult` that turns into its ``ci_vector()`` wherever an array is needed.

    The vector is worked out only then, because it may not fit in memory.

    Attributes:
        may_simulate: Whether that is allowed for a state that came from primitives, too.
    """

    may_simulate = False
    __eq__, __ne__, __hash__ = object.__eq__, object.__ne__, object.__hash__  # type: ignore[assignment]

    @classmethod
    def of(cls, result: PQEResult, may_simulate: bool) -> "CIResult":
        """Return a result as one of this class."""
        wrapped = cls.__new__(cls)
        vars(wrapped).update(vars(result), may_simulate=may_simulate)
        return wrapped

    @cached_property
    def _vector(self) -> Floats:
        if self.on_primitives and not self.may_simulate:
            raise Diagnostic(
                "needs_simulation",
                "This needs the CI vector, as NEVPT2, newton(), chk_ci and mcscf.spin_square do. "
                "The state came from a primitive, so that would be a classical simulation of it.",
                (
                    Remedy("allow that with PySCFSolver(simulate=True)"),
                    Remedy("after a run, set mc.ci = mc.ci.ci_vector()"),
                ),
            ).error(ValueError)
        return self.ci_vector()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(self._vector, dtype=dtype, copy=copy)

    def __getitem__(self, index: Any) -> Any:
        return self._vector[index]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(f"'PQEResult' object has no attribute {name!r}")
        return getattr(self._vector, name)
