"""What the engines and the rehearsal primitives agree on about jobs."""

import uuid
from math import ceil

from qiskit.primitives import BasePrimitiveJob, PrimitiveResult


class Finished(BasePrimitiveJob):
    """A job that has run already. It answers as one of Runtime's does, and has a ``job_id()``."""

    def __init__(self, result: PrimitiveResult) -> None:
        super().__init__(str(uuid.uuid4()))
        self._result = result

    def result(self, timeout: float | None = None) -> PrimitiveResult:
        """Return the result, for which there is no need to wait."""
        return self._result

    def status(self) -> str:
        """Return ``"DONE"``."""
        return "DONE"

    def done(self) -> bool:
        """Tell that the job has succeeded."""
        return True

    def running(self) -> bool:
        """Tell that the job is not running."""
        return False

    def cancelled(self) -> bool:
        """Tell that the job was not cancelled."""
        return False

    def in_final_state(self) -> bool:
        """Tell that the job is over."""
        return True

    def cancel(self) -> None:
        """Do nothing, as it is too late."""


def shots_for(precision: float) -> int:
    """Return the shots for each measurement basis that a precision stands for."""
    return ceil(round(precision**-2, 6)) if precision else 0
