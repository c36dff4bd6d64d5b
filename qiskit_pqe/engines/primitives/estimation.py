"""Residuals as differences of energies, through any ``BaseEstimatorV2``."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives.containers import ObservablesArray

from qiskit_pqe.ansatz.product import Ansatz
from qiskit_pqe.ansatz.reference import Reference
from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.circuits.ducc import standard_circuit
from qiskit_pqe.engines.checkpoint import sketch, sketch_operator
from qiskit_pqe.engines.ledger import Ledger
from qiskit_pqe.engines.primitives.bases import count_bases
from qiskit_pqe.engines.primitives.compiler import Compiler
from qiskit_pqe.engines.primitives.device import shots_for
from qiskit_pqe.engines.primitives.jobs import JobRunner, Task
from qiskit_pqe.engines.primitives.template import ANGLES, Template
from qiskit_pqe.engines.protocol import Excitations
from qiskit_pqe.operators.folding import fold
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.operators.observables import Observable, to_pauli
from qiskit_pqe.operators.pauli import PauliSum
from qiskit_pqe.updates.equations import Evaluation

#: With an executor, an iteration is cut into at least this many jobs, of at most this many rows.
_SHARES, _ROWS_PER_SHARE = 8, 32
_MAX_JOBS = 10_000


@dataclass
class Quantity:
    """An operator made ready for an estimator. Its constant is added, not measured.

    Attributes:
        operator: What is measured.
        sector: For an ideal estimator, the reference whose electron counts every state has.
    """

    operator: PauliSum
    sector: Reference | None
    _laid_out: tuple[Template, ObservablesArray] | None = None

    @cached_property
    def measured(self) -> Any:
        """The part that needs circuits, or None."""
        folded = self.operator if self.sector is None else fold(self.operator, self.sector)
        return folded.measured_part()

    @cached_property
    def bases(self) -> int:
        """The number of measurement bases."""
        return count_bases(self.operator)

    def shots(self, precision: float) -> int:
        """Return the shots that one expectation value takes."""
        return shots_for(precision) * self.bases if precision else 0

    def observable(self, template: Template) -> ObservablesArray:
        """Return the measured part on the template's physical qubits."""
        if self._laid_out is None or self._laid_out[0] is not template:
            placed = self.measured.apply_layout(
                template.circuit.layout, template.circuit.num_qubits
            )
            self._laid_out = (template, ObservablesArray.coerce(placed))
        return self._laid_out[1]


class EstimatorEngine:
    """Measures ``r = E(π/4) - Eμ/2 - E0/2`` (three-point) or ``(E(π/4) - E(-π/4))/2``."""

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        runner: JobRunner,
        ledger: Ledger,
        compiler: Compiler,
        *,
        measurement: str = "three-point",
        precision: float | None = None,
    ) -> None:
        self._hamiltonian, self._runner, self._ledger = hamiltonian, runner, ledger
        self._compiler, self._measurement, self._precision = compiler, measurement, precision
        self._ideal = runner.adapter.ideal
        self._sector = hamiltonian.reference if self._ideal else None
        self.energy = Quantity(hamiltonian.pauli, self._sector)
        self._quantities: dict[Observable | None, Quantity] = {None: self.energy}
        self._template: Template | None = None

    def evaluate(
        self, excitations: Excitations, amplitudes: Floats, precision: float | None = None
    ) -> Evaluation:
        """Return the energy and the residuals, from ``2 n + 1`` circuits sent together."""
        count, hamiltonian = len(excitations), self._hamiltonian
        if not amplitudes.any():
            energy, residuals = hamiltonian.reference_energy, hamiltonian.couplings(excitations)
            diagonal = hamiltonian.diagonal(hamiltonian.reference.excited(excitations))
            return Evaluation(
                amplitudes, energy, residuals, 0.0, np.zeros(count), diagonal - energy
            )
        template = self.template(excitations)
        rows = template.rows(amplitudes, ANGLES[self._measurement])
        ((values, stds),) = self._measure(template, [self.energy], rows, precision)
        first, second = values[1:].reshape(2, count)
        first_var, second_var = stds[1:].reshape(2, count) ** 2
        energy, energy_std = float(values[0]), float(stds[0])
        if self._measurement == "two-point":
            residuals, gaps = (first - second) / 2, None
            errors = np.sqrt(first_var + second_var) / 2
        else:
            residuals, gaps = first - (second + energy) / 2, second - energy
            errors = np.sqrt(first_var + (second_var + energy_std**2) / 4)
        return Evaluation(amplitudes, energy, residuals, energy_std, errors, gaps, not self._ideal)

    def gaps(
        self,
        excitations: Excitations,
        amplitudes: Floats,
        indices: Indices,
        precision: float | None = None,
    ) -> Floats:
        """Return ``Eμ - E0``, from one circuit each and one for ``E0``."""
        template = self.template(excitations)
        rows = template.rows(amplitudes, [np.pi / 2], indices)
        ((values, _),) = self._measure(template, [self.energy], rows, precision)
        return values[1:] - values[0]

    def observe(
        self, excitations: Excitations, amplitudes: Floats, observables: Sequence[Observable | None]
    ) -> list[tuple[float, float]]:
        """Measure the final state, from the share of the budget that was set aside for it."""
        quantities = [self._quantity(observable) for observable in observables]
        if not amplitudes.any():
            state = np.array([self._hamiltonian.reference.state], dtype=np.uint64)
            return [(float(quantity.operator.diagonal(state)[0]), 0.0) for quantity in quantities]
        self._ledger.release()
        template = self.template(excitations)
        results = self._measure(
            template, quantities, template.rows(amplitudes, []), self._precision
        )
        return [(float(values[0]), float(stds[0])) for values, stds in results]

    def runnable(self, ansatz: Ansatz, circuit: QuantumCircuit) -> QuantumCircuit:
        """Spell the circuit out in standard gates, so that it can go to the estimator as it is."""
        return standard_circuit(ansatz, list(circuit.parameters) if len(ansatz) else [])

    def template(self, excitations: Excitations) -> Template:
        """Return the transpiled circuit of an ansatz, building it only once."""
        if self._template is None or self._template.excitations is not excitations:
            self._template = Template(self._hamiltonian.reference, excitations, self._compiler)
        return self._template

    def cost(
        self, observables: Sequence[Observable | None], rows: int, precision: float | None
    ) -> tuple[int, int]:
        """Return the circuits and shots that some rows of these observables take."""
        return self._cost(
            [self._quantity(observable) for observable in observables], rows, precision
        )

    def _cost(
        self, quantities: list[Quantity], rows: int, precision: float | None
    ) -> tuple[int, int]:
        measured = [quantity for quantity in quantities if quantity.measured is not None]
        shots = sum(quantity.shots(self._resolve(precision)) for quantity in measured)
        return rows * len(measured), rows * shots

    def _quantity(self, observable: Observable | None) -> Quantity:
        if observable is not None and observable not in self._quantities:
            encoding = self._hamiltonian.reference.encoding
            self._quantities[observable] = Quantity(to_pauli(observable, encoding), self._sector)
        return self._quantities[observable]

    def _resolve(self, precision: float | None) -> float:
        if precision is None:
            precision = self._runner.adapter.default_precision
        if precision is None and self._ledger.max_shots is not None:
            raise ValueError(
                "max_shots cannot be kept, as this estimator does not show its default precision. "
                "Pass precision= as well."
            )
        return precision or 0.0

    def split(self, quantity: Quantity, rows: int, precision: float | None) -> tuple[int, int]:
        """Return how many rows fit in a job, and over how many jobs a row's shots are spread."""
        size, repeats = rows, 1
        if limit := self._runner.adapter.execution_limit:
            shots = max(1, quantity.shots(self._resolve(precision)))
            size, repeats = max(1, min(rows, limit // shots)), ceil(shots / limit)
        if self._runner.executor is not None:
            size = min(size, ceil(rows / _SHARES), _ROWS_PER_SHARE)
        return size, repeats

    def _measure(
        self, template: Template, quantities: list[Quantity], rows: Floats, precision: float | None
    ) -> list[tuple[Floats, Floats]]:
        """Return the value and standard error of each quantity on each row."""
        plans = [self._tasks(template, quantity, rows, precision) for quantity in quantities]
        self._ledger.spend(*self._cost(quantities, len(rows), precision))
        answers = iter(self._runner.run([task for plan in plans for task in plan]))
        results = []
        for quantity, plan in zip(quantities, plans, strict=True):
            parts = [next(answers) for _ in plan] or [
                dict.fromkeys(("evs", "stds"), [0] * len(rows))
            ]
            values, stds = (
                np.concatenate([part[key] for part in parts]).reshape(-1, len(rows))
                for key in ("evs", "stds")
            )
            mean = values.mean(axis=0) + quantity.operator.constant
            results.append((mean, np.linalg.norm(stds, axis=0) / len(stds)))
        return results

    def _tasks(
        self, template: Template, quantity: Quantity, rows: Floats, precision: float | None
    ) -> list[Task]:
        if quantity.measured is None:
            return []
        size, repeats = self.split(quantity, len(rows), precision)
        if (jobs := repeats * ceil(len(rows) / size)) > _MAX_JOBS:
            raise ValueError(
                f"One iteration at precision {self._resolve(precision):.2g} needs {jobs:,} jobs, "
                f"over the limit of {_MAX_JOBS:,}. Loosen the precision or shrink the problem."
            )
        effective = self._resolve(precision) * repeats**0.5
        options = {} if precision is None and repeats == 1 else {"precision": effective}
        request = [*sketch_operator(quantity.operator), float(np.log(effective or 1.0))]
        tasks = [
            Task(
                f"estimate {template.label} {len(part)}",
                sketch(part) + request,
                [(template.circuit, quantity.observable(template), part[:, template.columns])],
                options,
                _read_estimates,
            )
            for part in np.split(rows, range(size, len(rows), size))
        ]
        return tasks * repeats


def _read_estimates(result: Any) -> dict[str, Any]:
    (result,) = result
    values = np.ravel(result.data.evs).astype(float)
    stds = np.broadcast_to(np.ravel(getattr(result.data, "stds", 0.0)), values.shape).astype(float)
    if not np.isfinite(values).all():
        raise ValueError("the estimator returned NaN or infinity")
    # StatevectorEstimator adds noise yet reports no error, and some estimators report NaN.
    fallback = float(result.metadata.get("target_precision") or 0.0)
    return {"evs": values.tolist(), "stds": np.where(stds > 0, stds, fallback).tolist()}
