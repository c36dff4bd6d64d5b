"""What Qiskit Algorithms expects of a result, written so that we need not import it."""

import inspect
from contextlib import suppress
from dataclasses import dataclass

from qiskit_pqe.arrays import Floats


class Combinable:
    """A result that can take values from another, as an ``AlgorithmResult`` can."""

    def combine(self, result: object) -> None:
        """Copy each public attribute of another result that this one has too and can change.

        Raises:
            TypeError: ``result`` is None.
        """
        if result is None:
            raise TypeError("combine() needs a result, got None.")
        for name, value in inspect.getmembers(result, lambda value: not inspect.isroutine(value)):
            if not name.startswith("_") and hasattr(self, name):
                with suppress(AttributeError):
                    setattr(self, name, value)


@dataclass(eq=False)
class RootFinderResult(Combinable):
    """The end of the search for the amplitudes, in the fields of an ``OptimizerResult``.

    Attributes:
        x: The parameters.
        fun: Their energy.
        nfev: The evaluations of the residuals.
        nit: The iterations, of which each is one such evaluation.
        jac: None, as no gradient is measured.
        njev: None as well.
    """

    x: Floats
    fun: float
    nfev: int
    nit: int
    jac: Floats | None = None
    njev: int | None = None
