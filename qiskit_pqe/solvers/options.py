"""The one description of a run. Every entry point builds it, and it is checked here alone."""

import math
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Literal, Protocol, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2
from qiskit_nature.second_q.problems import EigenstateResult

from qiskit_pqe.ansatz.excitations import Excitation
from qiskit_pqe.arrays import Floats
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.storage import FilePath, Json
from qiskit_pqe.updates.diis import DIIS

Method = Literal["pqe", "spqe"]
Measurement = Literal["three-point", "two-point", "grouped", "interference"]
Correction = Literal["epstein-nesbet", "moller-plesset"]
Target = Literal["lowest", "nearest"]
Growth = Literal["paper", "fast", "compact"]
Rule = Literal["cumulative", "seen"]
Sampler: TypeAlias = BaseSamplerV2 | Literal["exact"]
Callback: TypeAlias = Callable[[int, Floats, float, Json], None]
InitialPoint: TypeAlias = ArrayLike | Mapping[Excitation, float] | PQEResult | EigenstateResult

_T = TypeVar("_T")


class Transpiler(Protocol):
    """A pass manager, as VQE takes it."""

    def run(self, circuit: QuantumCircuit, /, **options: object) -> QuantumCircuit:
        """Return the circuit in a backend's instructions."""


class _DefaultFloat(float):
    """A default that ``accuracy`` may replace, unlike the same number from a user."""


class _DefaultName(str):
    """The same for a name."""


TOL: float = _DefaultFloat(1e-5)
OMEGA: float = _DefaultFloat(1e-2)
THREE_POINT: Measurement = _DefaultName("three-point")  # type: ignore[assignment]
#: Hartree. What the ways of measuring that choose their own shots aim for unless told.
CHEMICAL_ACCURACY = 1e-3
#: The ways of measuring that run on a sampler.
SAMPLED = ("grouped", "interference")

_CHOICES = {
    "method": ("pqe", "spqe"),
    "measurement": ("three-point", "two-point", *SAMPLED),
    "mitigation": (None, "reference"),
    "target": (None, "lowest", "nearest"),
    "correction": (None, "epstein-nesbet", "moller-plesset"),
    "growth": (None, "paper", "fast", "compact"),
    "rule": ("cumulative", "seen"),
}
_NUMBERS = ("accuracy", "tol", "precision", "dt", "max_circuits", "max_shots", "omega")
_COUNTS = (
    *("maxiter", "trotter_order", "trotter_steps", "shots", "correction_rank"),
    *("max_rank", "max_operators_per_round", "max_operators", "max_rounds"),
)
_MAY_BE_ZERO = ("precision", "omega")
_METHODS = {"transpiler": "run", "executor": "submit", "callback": "__call__"}


def _harmless(default: _T) -> _T:
    """Mark an option that may change on resuming: it alters no measurement, only their number."""
    return field(default=default, metadata={"harmless": True})


def _described(default: _T) -> _T:
    """Mark an object that is known by what it does: a primitive by its adapter, and so on."""
    return field(default=default, metadata={"described": True})


@dataclass(frozen=True, eq=False, kw_only=True)
class RunOptions:
    """The keywords of :class:`~qiskit_pqe.PQE` and :class:`~qiskit_pqe.SPQE`, checked.

    A new field enters :meth:`fingerprint`, and so a checkpoint's identity, unless it is marked.
    """

    method: Method = "pqe"
    estimator: BaseEstimatorV2 | None = _described(None)
    sampler: Sampler | None = _described(None)
    optimizer: DIIS | None = None
    accuracy: float | None = None
    tol: float = TOL
    maxiter: int = _harmless(300)
    measurement: Measurement = THREE_POINT
    mitigation: Literal["reference"] | None = None
    precision: float | None = None
    initial_point: InitialPoint | None = None
    callback: Callback | None = _harmless(None)
    transpiler: Transpiler | None = _described(None)
    transpiler_options: Mapping[str, object] | None = _described(None)
    target: Target | None = None
    correction: Correction | None = None
    correction_rank: int | None = None
    dt: float | None = None
    shots: int | None = None
    trotter_order: int = 2
    trotter_steps: int = 1
    max_circuits: int | None = _harmless(None)
    max_shots: int | None = _harmless(None)
    checkpoint: FilePath | None = _harmless(None)
    executor: Executor | None = _harmless(None)
    progress: bool = _harmless(False)
    omega: float = OMEGA
    growth: Growth | None = None
    rule: Rule = "cumulative"
    max_rank: int | None = None
    max_operators_per_round: int | None = None
    max_operators: int | None = _harmless(None)
    max_rounds: int | None = _harmless(None)

    def __post_init__(self) -> None:
        self._check_values()
        self._check_objects()
        wants_shots = self.accuracy is not None or self.mitigation is not None
        if wants_shots and self.samples and not (self.given("measurement") or self.estimator):
            object.__setattr__(self, "measurement", "grouped")
        self._check_combination()

    def given(self, name: str) -> bool:
        """Tell whether the user chose an option's value."""
        value, default = getattr(self, name), self.__dataclass_fields__[name].default
        if isinstance(default, _DefaultFloat | _DefaultName):
            return not isinstance(value, _DefaultFloat | _DefaultName)
        return value is not None if default is None else value != default

    @property
    def samples(self) -> bool:
        """Whether there is a real sampler."""
        return self.sampler is not None and not isinstance(self.sampler, str)

    @property
    def samples_weights(self) -> bool:
        """Whether that sampler measures the residual outside the ansatz."""
        needed = self.method == "spqe" or self.correction is not None
        return self.samples and (needed or self.measurement not in SAMPLED)

    @property
    def primitive(self) -> BaseEstimatorV2 | BaseSamplerV2 | None:
        """The primitive that measures residuals and energies; None for the exact simulator."""
        return self.sampler if self.measurement in SAMPLED else self.estimator

    @property
    def allotted_accuracy(self) -> float | None:
        """The error for which shots are allotted; None if ``precision`` alone sets them."""
        if self.primitive is None:
            return None
        if self.accuracy is None and (self.measurement in SAMPLED or self.mitigation):
            return self.precision or CHEMICAL_ACCURACY
        return self.accuracy

    @property
    def residual_tol(self) -> float:
        """The residual norm to reach. A residual r moves an energy by at most r."""
        return self.tol if self.given("tol") or self.accuracy is None else self.accuracy

    @property
    def growth_rule(self) -> Growth:
        """How SPQE grows."""
        fast = self.accuracy is not None and not self.given("omega") and self.rule != "seen"
        return self.growth or ("fast" if fast else "paper")

    def fingerprint(self) -> Json:
        """Return every option that shapes the measurements and is not at its default.

        Leaving defaults out lets a later release add options and still read today's files.
        """
        return {
            entry.name: _plain(getattr(self, entry.name))
            for entry in fields(self)
            if not entry.metadata and self._differs(entry.name)
        }

    def warn_of_idle(self) -> None:
        """Warn of options that were given, but that nothing in this run can use."""
        idle = []
        if self.primitive is None:
            idle += ["measurement", "precision"]
        if not self.samples_weights:
            idle += ["shots"]
            if self.measurement != "interference":
                idle += ["dt", "trotter_order", "trotter_steps"]
        if self.primitive is None and not self.samples:
            idle += ["transpiler", "transpiler_options", "max_circuits", "max_shots", "executor"]
        elif self.transpiler is None:
            idle += ["transpiler_options"]
        if names := ", ".join(filter(self.given, idle)):
            message = f"This run has no use for {names}, so it is ignored."
            warnings.warn(message, stacklevel=3)

    def _differs(self, name: str) -> bool:
        default = self.__dataclass_fields__[name].default
        if self.accuracy is None and default is not None:
            return getattr(self, name) != default
        return self.given(name)

    def _check_values(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                raise ValueError(
                    f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}."
                )
        for name in _NUMBERS + _COUNTS:
            value, kind = getattr(self, name), Integral if name in _COUNTS else Real
            if value is None and self.__dataclass_fields__[name].default is None:
                continue
            number = isinstance(value, kind) and not isinstance(value, bool)
            if not (number and (0 < value < math.inf or (value == 0 and name in _MAY_BE_ZERO))):  # type: ignore[operator]
                noun = "integer" if kind is Integral else "number"
                raise ValueError(f"{name} must be a positive {noun}, got {value!r}.")
        if self.trotter_order > 1 and self.trotter_order % 2:
            raise ValueError(f"trotter_order must be 1 or even, got {self.trotter_order}.")

    def _check_objects(self) -> None:
        if not (self.estimator is None or _is_primitive(self.estimator, BaseSamplerV2)):
            raise TypeError(
                "estimator must be a BaseEstimatorV2, or None for the exact simulator, got "
                f"{type(self.estimator).__name__}. A sampler goes in sampler=."
            )
        if not (self.sampler in (None, "exact") or _is_primitive(self.sampler, BaseEstimatorV2)):
            raise TypeError(
                f"sampler must be a BaseSamplerV2, 'exact' or None, got {self.sampler!r}."
            )
        if not (self.optimizer is None or isinstance(self.optimizer, DIIS)):
            raise TypeError(f"optimizer must be DIIS() or None, got {self.optimizer!r}.")
        for name, method in _METHODS.items():
            value = getattr(self, name)
            if value is not None and not hasattr(value, method):
                raise TypeError(f"{name} needs a {method} method, which {value!r} lacks.")

    def _check_combination(self) -> None:
        sampled, selects = self.measurement in SAMPLED, self.method == "spqe"
        problems = {
            f"measurement={self.measurement!r} runs on a sampler. Pass sampler=SamplerV2(...).": (
                sampled and not self.samples
            ),
            f"measurement={self.measurement!r} uses the sampler alone. Leave out the estimator.": (
                sampled and self.estimator is not None
            ),
            "mitigation='reference' removes a device's bias, and the exact simulator has none. "
            "Pass an estimator or a sampler, or leave it out.": (
                self.mitigation is not None and self.primitive is None
            ),
            "mitigation='reference' does not go with measurement='interference', whose circuit is "
            "too deep to calibrate. Use measurement='grouped'.": (
                self.mitigation is not None and self.measurement == "interference"
            ),
            "precision=0 asks for exact values, which a sampler cannot give. Set accuracy.": (
                sampled and self.precision == 0
            ),
            "correction_rank limits the correction. Pass correction= as well.": (
                self.correction_rank is not None and self.correction is None
            ),
            "SPQE with an estimator needs a sampler to choose operators. Pass one, or pass "
            "sampler='exact' to choose them on the built-in simulator.": (
                selects and self.estimator is not None and self.sampler is None
            ),
            "rule='seen' counts shots, so it needs a sampler. Pass one.": (
                self.rule == "seen" and not self.samples
            ),
        }
        for message, applies in problems.items():
            if applies:
                raise ValueError(message)


def _is_primitive(value: object, other_kind: type) -> bool:
    """Accept wrappers with a ``run`` method too, but not a backend or the other primitive."""
    return (
        hasattr(value, "run") and not isinstance(value, other_kind) and not hasattr(value, "target")
    )


def _plain(value: object) -> object:
    """Return an option as JSON. Amplitudes become their norm, which no orbital's sign changes."""
    value = getattr(value, "raw_result", value)
    if isinstance(value, str | bool):
        return value
    if isinstance(value, Real):
        return float(value)
    if isinstance(value, DIIS):
        return repr(value)
    if isinstance(value, PQEResult):
        value = value.amplitudes
    numbers = np.asarray(list(value.values()) if isinstance(value, Mapping) else value)
    return f"{numbers.size} amplitudes of norm {np.linalg.norm(numbers):.3g}"
