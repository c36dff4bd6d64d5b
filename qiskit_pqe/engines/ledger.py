"""What a run has spent on primitives, and may still spend."""

from dataclasses import dataclass

from qiskit_pqe.updates.equations import OutOfBudget


@dataclass
class Ledger:
    """Counts circuits and shots. Jobs replayed from a checkpoint count as when they ran."""

    max_circuits: int | None = None
    max_shots: int | None = None
    circuits: int = 0
    shots: int = 0
    _held: tuple[int, int] = (0, 0)

    def hold(self, circuits: int, shots: int) -> None:
        """Set aside what the final measurement needs, so that a stopped run can still make it."""
        if not self._affords(circuits, shots):
            raise ValueError(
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
        if not self._affords(circuits + self._held[0], shots + self._held[1]):
            raise OutOfBudget
        self.circuits += circuits
        self.shots += shots

    def _affords(self, circuits: int, shots: int) -> bool:
        return (self.max_circuits is None or self.circuits + circuits <= self.max_circuits) and (
            self.max_shots is None or self.shots + shots <= self.max_shots
        )
