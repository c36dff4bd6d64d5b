"""How the points of a scan divide its budget, so that resuming neither overspends nor repeats."""

from collections.abc import Mapping, Sequence

from qiskit_pqe.engines.budget import Budget, Spend


def in_turn(budget: Budget, begun: Mapping[int, Spend], index: int) -> Budget:
    """Return the budget of the next point: all that is left, less what later points have spent.

    Args:
        budget: The scan's, to which the earlier points and the finished ones have been charged.
        begun: What the checkpoint records for each unfinished point.
        index: The point.
    """
    later = sum((spend for other, spend in begun.items() if other > index), Spend())
    child = budget.child()
    if child.max_circuits is not None:
        child.max_circuits -= later.circuits
    if child.max_shots is not None:
        child.max_shots -= later.shots
    return child


def side_by_side(budget: Budget, begun: Mapping[int, Spend], points: int) -> dict[int, Budget]:
    """Return a budget for each unfinished point, to take to a worker.

    Each of the scan's ``points`` has an equal share, whichever of them have finished. What a run
    asks for depends on its budget, so with another share it could not use all its earlier jobs.
    """
    spent = list(begun.values())
    circuits = _shares(budget.max_circuits, budget.circuits, [s.circuits for s in spent], points)
    shots = _shares(budget.max_shots, budget.shots, [s.shots for s in spent], points)
    return dict(zip(begun, map(Budget, circuits, shots), strict=True))


def _shares(limit: int | None, charged: int, begun: Sequence[int], points: int) -> list[int | None]:
    """Return equal shares of a limit. They are smaller if some points have had more than theirs."""
    if limit is None or not begun:
        return [None] * len(begun)
    left, share = limit - charged, limit // points
    for done, spent in enumerate(sorted(begun, reverse=True)):
        share = min(share, left // (len(begun) - done))
        if spent <= share:
            break
        left -= spent
    return [max(share, spent) for spent in begun]
