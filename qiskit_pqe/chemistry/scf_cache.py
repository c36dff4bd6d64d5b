"""Lets a caller keep the orbitals that building a problem found, to build it again without SCF."""

import base64
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from qiskit_pqe.arrays import Floats
from qiskit_pqe.storage import Json, digest

_SAVED: ContextVar[Json | None] = ContextVar("saved", default=None)


@contextmanager
def scf_cache(saved: Json) -> Iterator[None]:
    """Within this block, take SCF solutions from ``saved``, and add new ones to it."""
    token = _SAVED.set(saved)
    try:
        yield
    finally:
        _SAVED.reset(token)


def cached(inputs: object, compute: Callable[[], Floats]) -> Floats:
    """Return the array that ``compute`` gives, bit for bit, from the saved ones if it is there.

    Args:
        inputs: Everything that the array depends on, as plain data. Its digest is the key.
        compute: Computes the array.
    """
    if (saved := _SAVED.get()) is None:
        return compute()
    if (key := digest(inputs)) not in saved:
        array = compute().astype("<f8")
        saved[key] = {
            "shape": list(array.shape),
            "data": base64.b64encode(array.tobytes()).decode(),
        }
    return np.frombuffer(base64.b64decode(saved[key]["data"]), "<f8").reshape(saved[key]["shape"])
