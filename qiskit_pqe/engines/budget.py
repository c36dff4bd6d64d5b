"""What a run has spent on primitives, and may still spend."""

from dataclasses import dataclass, field

from qiskit.circuit import QuantumCircuit

from qiskit_pqe.diagnostics import Diagnostic, Remedy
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
    """The one book of the circuits and shots that were spent, and of their limits.

    A scan gives a :meth:`child` to each point, and a point gives one to each of its runs. Jobs
    that are replayed from a checkpoint count as they did when they ran.

    Attributes:
        max_circuits: The most circuits, or None for no limit.
        max_shots: The most shots, or None for no limit.
        circuits: The circuits that were spent, with those of all children.
        shots: The same in shots.
        parent: The budget that this one is a part of.
    """

    max_circuits: int | None = None
    max_shots: int | None = None
    circuits: int = 0
    shots: int = 0
    parent: "Budget | None" = field(default=None, repr=False)
    _held: tuple[int, int] = (0, 0)

    def child(self) -> "Budget":
        """Return a budget for what is left. Whatever is charged to it is charged to this one."""
        pairs = (self.max_circuits, self.circuits), (self.max_shots, self.shots)
        circuits, shots = (None if most is None else most - used for most, used in pairs)
        return Budget(circuits, shots, parent=self)

    @property
    def is_spent(self) -> bool:
        """Whether not even one circuit with one shot is left."""
        return not self._fits(1, 1)

    def hold(self, circuits: int, shots: int) -> None:
        """Set aside what the final measurement needs, so that a stopped run can still make it.

        Raises:
            BudgetTooSmall: That much is not left.
        """
        if not self._fits(circuits, shots):
            raise self.too_small(
                f"does not cover even the final measurement, which takes {circuits:,} circuits "
                f"and {shots:,} shots"
            )
        self._held = (circuits, shots)

    def release(self) -> None:
        """Make what was set aside available."""
        self._held = (0, 0)

    def spend(self, circuits: int, shots: int) -> None:
        """Book a cost before its jobs are sent.

        Raises:
            OutOfBudget: The cost does not fit. Nothing was booked.
        """
        self.require(circuits, shots)
        self.charge(circuits, shots)

    def require(self, circuits: int, shots: int) -> None:
        """Raise ``OutOfBudget`` if a cost does not fit."""
        if not self.affords(circuits, shots):
            raise OutOfBudget(self._shortfall(circuits, shots))

    def charge(self, circuits: int, shots: int) -> None:
        """Book a cost that has been paid already, whether or not it fits."""
        self.circuits += circuits
        self.shots += shots
        if self.parent is not None:
            self.parent.charge(circuits, shots)

    def affords(self, circuits: int, shots: int) -> bool:
        """Tell whether a cost fits beside what is spent and what is set aside."""
        return self._fits(circuits + self._held[0], shots + self._held[1])

    def too_small(self, problem: str) -> BudgetTooSmall:
        """Return the error for a run that cannot start. ``problem`` follows "The budget"."""
        limits = {"max_circuits": self.max_circuits, "max_shots": self.max_shots}
        given = {name: limit for name, limit in limits.items() if limit is not None}
        stated = ", ".join(f"{limit:,.0f} {name[4:]}" for name, limit in given.items())
        remedies = tuple(Remedy("raise {}", name) for name in given)
        remedies += (Remedy("see {} for the cost", "estimate_cost"),)
        text = f"The budget ({stated} for this run) {problem}."
        return Diagnostic("budget_too_small", text, remedies).error(BudgetTooSmall)

    def _shortfall(self, circuits: int, shots: int) -> Diagnostic:
        """Say what a measurement that does not fit would take."""
        unit, cost, limit, spent, held = "shots", shots, self.max_shots, self.shots, self._held[1]
        if limit is None or spent + held + cost <= limit:
            unit, cost, limit = "circuits", circuits, self.max_circuits
            spent, held = self.circuits, self._held[0]
        text = f"The next measurement takes {cost:,} {unit}. Of the {limit:,.0f} for this run, "
        text += f"{spent:,} are spent and {held:,} are kept for the final energy."
        return Diagnostic("budget", text, (Remedy("raise {}", f"max_{unit}"),))

    def _fits(self, circuits: int, shots: int) -> bool:
        return (self.max_circuits is None or self.circuits + circuits <= self.max_circuits) and (
            self.max_shots is None or self.shots + shots <= self.max_shots
        )
