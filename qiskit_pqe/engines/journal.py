"""The record of one run: what it asked for, what that cost, and where it stands.

A solver is deterministic given its measurements. So a resumed run starts over and finds the answer
to each request that it has made before, which gives it the very digits of an uninterrupted run. A
release that measures in another way makes other requests. For it, the journal also keeps the run's
position, from which any release can go on.
"""

from bisect import insort
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from qiskit_pqe.engines.budget import Budget, Spend
from qiskit_pqe.storage import Json
from qiskit_pqe.updates.equations import OutOfBudget

#: A repeated SCF changes the integrals, and through them the amplitudes, by far less than this.
_SAME = 1e-7

#: A label and a sketch of numbers, which together identify what is asked for.
Request = tuple[str, list[float]]


def same_sketch(first: list[float], second: list[float]) -> bool:
    """Tell whether two sketches differ by no more than rounding."""
    return len(first) == len(second) and np.allclose(first, second, rtol=1e-12, atol=_SAME)


class ReplayDiverged(Exception):
    """A run asked for something new before it had come back to where it stood."""


@dataclass
class Entry:
    """One request: what was asked, the job that is working on it, and the answer.

    Attributes:
        label: With ``sketch``, identifies the request.
        sketch: The numbers that went into it.
        job_id: The job, once the service has named it.
        data: The answer.
        tag: Written before a job is sent, so that the job can be found if its id is lost.
        missing: Whether the service did not know the job when a run last asked for it.
        circuits: Its equal share of the circuits of the jobs that were sent together.
        shots: The same in shots.
    """

    label: str
    sketch: list[float]
    job_id: str | None = None
    data: Json | None = None
    tag: str | None = None
    missing: bool = False
    circuits: int = 0
    shots: int = 0


class Entries:
    """Entries in the order of their requests, each of which a run may claim once."""

    def __init__(self, stored: Sequence[Json] = ()) -> None:
        self.all = [Entry(**entry) for entry in stored]
        self._unclaimed: dict[str, list[int]] = defaultdict(list)
        for index, entry in enumerate(self.all):
            self._unclaimed[entry.label].append(index)

    def take(self, label: str, sketch: list[float]) -> int | None:
        """Claim the first entry that is left for a request, and return its index."""
        candidates = self._unclaimed[label]
        for place, index in enumerate(candidates):
            if same_sketch(self.all[index].sketch, sketch):
                return candidates.pop(place)
        return None

    def put_back(self, index: int) -> None:
        """Undo :meth:`take`."""
        insort(self._unclaimed[self.all[index].label], index)

    def add(self, entry: Entry) -> Entry:
        """Append an entry, which counts as claimed."""
        self.all.append(entry)
        return entry

    def to_json(self) -> list[Json]:
        """Return the entries that have an answer or a job."""
        return [
            {key: value for key, value in vars(entry).items() if value or key == "sketch"}
            for entry in self.all
            if entry.job_id or entry.data or entry.tag
        ]


class Journal:
    """The entries of one run, between its origin and its position.

    Attributes:
        origin: The position from which the entries were measured, or None for the run's start.
        position: Where the run stood after its latest iteration, as the solver described it.
        outcome: What the solver stored when the run was over.
        is_behind: Whether the replay has yet to come back to where the run stood. A request that
            has no entry then raises :class:`ReplayDiverged`.
    """

    def __init__(self, stored: Json | None = None) -> None:
        stored = stored or {}
        self._entries = Entries(stored.get("entries", ()))
        self.origin: Json | None = stored.get("origin")
        self.position: Json | None = stored.get("position")
        self.outcome: Json | None = stored.get("outcome")
        self.is_behind = False
        self._budget: Budget | None = None
        # What the budget held after the last request. What it has gained is the next one's cost.
        self._booked = Spend()
        # The replay has come this far, and has passed over these entries on its way.
        self._cursor, self._passed = 0, set[int]()

    def to_json(self) -> Json:
        """Return all that the journal holds."""
        content = {"entries": self._entries.to_json(), "origin": self.origin}
        content |= {"position": self.position, "outcome": self.outcome}
        return {key: value for key, value in content.items() if value}

    @property
    def spent(self) -> Spend:
        """What all jobs have cost, finished or not."""
        earlier = Spend(**self.origin["spent"]) if self.origin else Spend()
        return earlier + self._cost(set(range(len(self._entries.all))))

    @property
    def unused(self) -> Spend:
        """The jobs that were paid for, but that the run has gone past without using."""
        earlier = Spend(**self.origin["unused"]) if self.origin else Spend()
        return earlier + self._cost(self._passed)

    @property
    def abandoned_jobs(self) -> list[str]:
        """The ids of the unused jobs that were never collected, and may still be queued."""
        entries = (self._entries.all[index] for index in sorted(self._passed))
        return [entry.job_id for entry in entries if entry.job_id and entry.data is None]

    def begin(self, budget: Budget) -> None:
        """Start a replay, and set the run's budget to what had been spent at the origin."""
        spent = Spend(**self.origin["spent"]) if self.origin else Spend()
        budget.charge(spent.circuits - budget.circuits, spent.shots - budget.shots)
        self._budget, self._booked = budget, spent

    def claim(self, requests: Sequence[Request]) -> list[Entry]:
        """Return an entry for each of some requests, whose joint cost has just been booked.

        Raises:
            ReplayDiverged: A request is new, although the replay is behind.
            OutOfBudget: The requests do not fit beside the entries that they leave unused.
        """
        entries = self._entries
        found = [entries.take(*request) for request in requests]
        if None in found and self.is_behind:
            raise ReplayDiverged
        cost = self._account(found)
        claimed = []
        for number, (request, index) in enumerate(zip(requests, found, strict=True)):
            if index is not None:
                claimed.append(entries.all[index])
                continue
            circuits, shots = ((total + number) // len(found) for total in cost)
            claimed.append(entries.add(Entry(*request, circuits=circuits, shots=shots)))
            self._cursor = len(entries.all)
        return claimed

    def amend(self, shots: int) -> None:
        """Note that the last requests have cost so many more shots than were booked for them."""
        self._booked += Spend(shots=shots)

    def advance(self, state: Json) -> None:
        """Store a new position: the solver's state, and the entries and the cost that led to it."""
        books = {"spent": asdict(self._booked), "unused": asdict(self.unused)}
        self.position, self.outcome = {"state": state, "entries": self._cursor, **books}, None

    def from_position(self) -> "Journal":
        """Return a journal whose origin is this one's position, with the entries beyond it."""
        assert self.position is not None
        origin = self.position | {"entries": 0}
        entries = self._entries.to_json()[self.position["entries"] :]
        return Journal(self.to_json() | {"entries": entries, "origin": origin, "position": origin})

    def end(self) -> None:
        """Charge for the entries that the run never came to. Later requests are not its own."""
        rest = set(range(self._cursor, len(self._entries.all)))
        if self._budget is not None:
            cost = self._cost(rest)
            self._budget.charge(cost.circuits, cost.shots)
        self._passed |= rest
        self._budget, self.is_behind = None, False

    def _account(self, found: list[int | None]) -> tuple[int, int]:
        """Charge for the entries that some requests pass over, and return their own cost."""
        if (budget := self._budget) is None:
            return 0, 0
        circuits, shots = budget.circuits - self._booked.circuits, budget.shots - self._booked.shots
        known = {index for index in found if index is not None}
        is_new = len(known) < len(found)
        end = len(self._entries.all) if is_new else max(known, default=-1) + 1
        passed = set(range(self._cursor, end)) - known
        extra = self._cost(passed) + self._cost(known & self._passed) * -1
        if is_new and extra.jobs and not budget.affords(extra.circuits, extra.shots):
            budget.charge(-circuits, -shots)
            for index in known:
                self._entries.put_back(index)
            raise OutOfBudget
        budget.charge(extra.circuits, extra.shots)
        self._cursor, self._passed = max(self._cursor, end), (self._passed | passed) - known
        self._booked = Spend(0, budget.circuits, budget.shots)
        return int(circuits), int(shots)

    def _cost(self, indices: set[int]) -> Spend:
        entries = (self._entries.all[index] for index in indices)
        return sum(
            (Spend(1, e.circuits, e.shots) for e in entries if e.circuits or e.shots), Spend()
        )
