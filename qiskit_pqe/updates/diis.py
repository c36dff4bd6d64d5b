"""The published amplitude update: a quasi-Newton step, then Pulay's extrapolation."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DIIS:
    """The update of Stair and Evangelista: ``t + r/Δ``, extrapolated by DIIS.

    Attributes:
        history: How many updated vectors are mixed. 1 turns the extrapolation off.
    """

    history: int = 7

    def __post_init__(self) -> None:
        if isinstance(self.history, bool) or not isinstance(self.history, int):
            raise TypeError(f"history must be an integer, got {self.history!r}.")
        if self.history < 1:
            raise ValueError(f"history must be at least 1, got {self.history}.")
