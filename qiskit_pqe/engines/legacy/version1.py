"""The jobs that a run asked for when checkpoints had version 1.

A checkpoint is replayed, and error bars steer a run. So a run that began in such a file goes on
cutting its jobs, booking its shots and reading its errors as it did then.
"""

from collections import Counter
from math import ceil

import numpy as np

from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.engines.budget import Spend
from qiskit_pqe.engines.primitives.expectation.observables import PubObservables
from qiskit_pqe.engines.primitives.jobs.estimates import Plan, Planner
from qiskit_pqe.engines.primitives.jobs.limits import MAX_EXECUTIONS
from qiskit_pqe.pubs import shots_for

#: With an executor, an iteration was cut into at least this many jobs, of at most this many rows.
_SHARES, _ROWS_PER_SHARE = 8, 32


class Version1Planner(Planner):
    """Cuts rows in their order, gives each operator its own jobs and believes stated errors."""

    def one_pub(self, operators: int) -> bool:
        """Tell that each operator has its own jobs."""
        return False

    def bases(self, observables: PubObservables) -> int:
        """Return the number of bases in a greedy packing."""
        return observables.packed_bases

    def differences(
        self,
        observables: PubObservables,
        groups: Indices,
        precision: float | None,
        *,
        anchored: bool,
    ) -> Plan:
        """Plan row 0 and groups of rows, without regard to the groups."""
        return self.together(observables, 1 + groups.size, precision)

    def final(self, observables: PubObservables, precision: float | None) -> Plan:
        """Plan one row."""
        return self.together(observables, 1, precision)

    def together(self, observables: PubObservables, rows: int, precision: float | None) -> Plan:
        """Plan rows, as many to a job as fit."""
        resolved = self._default_precision() if precision is None else precision
        shots = shots_for(resolved) * self.bases(observables) if resolved else 0
        size, repeats = rows, 1
        if limit := self._limit():
            size, repeats = max(1, min(rows, limit // (shots or 1))), ceil((shots or 1) / limit)
        if self._shared:
            size = min(size, ceil(rows / _SHARES), _ROWS_PER_SHARE)
        blocks = np.split(np.arange(rows), range(size, rows, size))
        spend = Spend(repeats * len(blocks), rows, rows * shots) * len(observables.measured)
        precisions = Counter({resolved * repeats**0.5: repeats})
        return Plan(observables, blocks, precisions, spend, precision is not None or repeats > 1)

    def errors(self, plan: Plan, stated: Floats, precision: float) -> Floats:
        """Return what the estimator states."""
        return stated

    def _default_precision(self) -> float:
        """The server-side estimator's default counted as zero, unless the user had set it."""
        options = getattr(self._adapter.primitive, "options", None)
        shown = (getattr(options, name, True) for name in ("default_shots", "default_precision"))
        return (self._adapter.default_precision or 0.0) if any(shown) else 0.0

    def _limit(self) -> int | None:
        if self._adapter.execution_limit is None:
            return None
        options = getattr(self._adapter.primitive, "options", None)
        zne = getattr(getattr(options, "resilience", None), "zne_mitigation", None)
        tripled = zne is True or getattr(options, "resilience_level", None) == 2
        return MAX_EXECUTIONS // 3 if tripled else MAX_EXECUTIONS
