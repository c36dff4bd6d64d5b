"""What a run has spent on primitives, and may still spend."""

from dataclasses import dataclass

from qiskit.circuit import QuantumCircuit

from qiskit_pqe.updates.equations import OutOfBudget


class BudgetTooSmall(ValueError):
    """A budget does not cover even the final measurement, so the run does not start."""


@dataclass(frozen=True)
class Spend:
    """An amount of work on primitives. Amounts add, and scale by a number.

    Attributes:
        jobs: The jobs.
        circuits: The states that are measured, each in all its bases.
        shots: The executions, with those that twirling and mitigation add.
    """

    jobs: int = 0
    circuits: int = 0
    shots: int = 0

    def __add__(self, other: "Spend") -> "Spend":
        return Spend(
            self.jobs + other.jobs, self.circuits + other.circuits, self.shots + other.shots
        )

    def __mul__(self, times: float) -> "Spend":
        return Spend(*(round(times * value) for value in (self.jobs, self.circuits, self.shots)))


@dataclass(frozen=True)
class Forecast:
    """What an engine expects to spend on one ansatz.

    Attributes:
        circuit: The transpiled circuit.
        bases: The bases in which a state is measured.
        iteration: One iteration at the final precision.
        search: All the iterations that it typically takes to find the root.
        final: The final energy and the auxiliary operators.
    """

    circuit: QuantumCircuit
    bases: int
    iteration: Spend
    search: Spend
    final: Spend


@dataclass
class Budget:
    """Counts circuits and shots. Jobs replayed from a checkpoint count as when they ran."""

    max_circuits: int | None = None
    max_shots: int | None = None
    circuits: int = 0
    shots: int = 0
    _held: tuple[int, int] = (0, 0)

    def hold(self, circuits: int, shots: int) -> None:
        """Set aside what the final measurement needs, so that a stopped run can still make it."""
        if not self._fits(circuits, shots):
            raise BudgetTooSmall(
                f"The budget (max_circuits={self.max_circuits}, max_shots={self.max_shots}) does "
                f"not cover even the final measurement, which takes {circuits:,} circuits and "
                f"{shots:,} shots. Raise it; estimate_cost() tells what an iteration needs."
            )
        self._held = (circuits, shots)

    def release(self) -> None:
        """Make what was set aside available."""
        self._held = (0, 0)

    def spend(self, circuits: int, shots: int) -> None:
        """Book a cost before its jobs are sent."""
        if not self.affords(circuits, shots):
            raise OutOfBudget
        self.circuits += circuits
        self.shots += shots

    def affords(self, circuits: int, shots: int) -> bool:
        """Tell whether a cost fits beside what is spent and what is set aside."""
        return self._fits(circuits + self._held[0], shots + self._held[1])

    def _fits(self, circuits: int, shots: int) -> bool:
        return (self.max_circuits is None or self.circuits + circuits <= self.max_circuits) and (
            self.max_shots is None or self.shots + shots <= self.max_shots
        )
