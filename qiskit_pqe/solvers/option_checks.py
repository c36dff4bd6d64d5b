"""The kinds of value that an option may take. Each is a function that refuses any other."""

import math
from collections.abc import Callable, Iterable
from numbers import Integral, Real
from typing import Any, TypeAlias

from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2

from qiskit_pqe.diagnostics import Diagnostic, Remedy
from qiskit_pqe.updates.diis import DIIS

#: Takes the name of an option and its value, and raises if the value cannot be used.
Check: TypeAlias = Callable[[str, Any], None]


def one_of(*choices: object) -> Check:
    """Accept only these values."""

    def check(name: str, value: object) -> None:
        if value not in choices:
            raise _refusal(name, f"one of {', '.join(map(repr, choices))}", value)

    return check


def has_method(method: str) -> Check:
    """Accept any object with this method."""

    def check(name: str, value: object) -> None:
        if not hasattr(value, method):
            raise TypeError(f"{name} needs a {method} method, which {value!r} lacks.")

    return check


def positive(name: str, value: Any) -> None:
    """Accept a finite number above zero."""
    if isinstance(value, bool) or not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise _refusal(name, "a positive number", value)


def positive_or_zero(name: str, value: Any) -> None:
    """Accept a finite number that is not negative."""
    if isinstance(value, bool) or not (isinstance(value, Real) and value == 0):
        positive(name, value)


def count(name: str, value: Any) -> None:
    """Accept a whole number above zero."""
    if isinstance(value, bool) or not (isinstance(value, Integral) and int(value) > 0):
        raise _refusal(name, "a positive integer", value)


def spin_square(name: str, value: Any) -> None:
    """Accept ``S (S + 1)`` for a whole or half-integer spin ``S``."""
    is_number = isinstance(value, Real) and not isinstance(value, bool) and float(value) >= 0
    if not (is_number and math.sqrt(1 + 4 * value).is_integer()):
        wanted = "S (S + 1): 0 for a singlet, 0.75 for a doublet, 2 for a triplet, and so on"
        raise _refusal(name, wanted, value)


def as_electrons(name: str, value: Any) -> tuple[int, int]:
    """Return α and β electrons. A total splits with the lowest spin, as in Qiskit Nature."""
    counts: Any = (value - value // 2, value // 2) if isinstance(value, Integral) else value
    counts = tuple(counts) if isinstance(counts, Iterable) else ()
    if len(counts) != 2 or not all(isinstance(n, Integral) and int(n) >= 0 for n in counts):
        raise _refusal(name, "the number of electrons, or the numbers of α and β ones", value)
    return int(counts[0]), int(counts[1])


def flag(name: str, value: object) -> None:
    """Accept True or False."""
    if value not in (True, False):
        raise _refusal(name, "True or False", value)


def formula_order(name: str, value: Any) -> None:
    """Accept the order of a Lie-Trotter or Suzuki formula."""
    count(name, value)
    if value > 1 and value % 2:
        raise _refusal(name, "1 or even", value)


def an_estimator(name: str, value: object) -> None:
    """Accept an estimator."""
    if not _is_primitive(value, BaseSamplerV2):
        raise Diagnostic(
            "bad_option",
            f"`{name}` must be a BaseEstimatorV2, or None for the exact simulator, got "
            f"{type(value).__name__}.",
            (Remedy("pass a sampler as {}", "sampler"),),
        ).error(TypeError)


def a_sampler(name: str, value: object) -> None:
    """Accept a sampler, or ``"exact"`` for the built-in simulator."""
    if not (value == "exact" or _is_primitive(value, BaseEstimatorV2)):
        raise TypeError(f"{name} must be a BaseSamplerV2, 'exact' or None, got {value!r}.")


def an_update(name: str, value: object) -> None:
    """Accept a way to update the amplitudes."""
    if not isinstance(value, DIIS):
        raise TypeError(f"{name} must be DIIS() or None, got {value!r}.")


def is_minimiser(value: object) -> bool:
    """Tell whether this is what VQE takes as its ``optimizer``: an object or a function."""
    return not isinstance(value, type | DIIS) and (hasattr(value, "minimize") or callable(value))


def _is_primitive(value: object, other_kind: type) -> bool:
    """Accept wrappers with a ``run`` method too, but not a backend or the other primitive."""
    return (
        hasattr(value, "run") and not isinstance(value, other_kind) and not hasattr(value, "target")
    )


def _refusal(name: str, wanted: str, value: object) -> ValueError:
    return Diagnostic("bad_option", f"`{name}` must be {wanted}, got {value!r}.").error(ValueError)
