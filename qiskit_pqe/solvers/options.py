"""The one description of how to solve. Every entry point builds it, and it is checked here."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any, Literal, Protocol, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2

from qiskit_pqe.ansatz.excitations import Excitation
from qiskit_pqe.ansatz.product import PoolSpec
from qiskit_pqe.arrays import Floats
from qiskit_pqe.diagnostics import Diagnostic, Remedy
from qiskit_pqe.engines.budget import Budget
from qiskit_pqe.solvers import option_checks as accept
from qiskit_pqe.solvers.option_conflicts import of_other_method, refuse_conflicts
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.storage import FilePath, Json
from qiskit_pqe.updates.diis import DIIS


class Transpiler(Protocol):
    """A pass manager, as VQE takes it."""

    def run(self, circuit: QuantumCircuit, /, **options: object) -> QuantumCircuit:
        """Return the circuit in a backend's instructions."""


class HoldsResult(Protocol):
    """A result of Qiskit Nature, which has ours inside."""

    @property
    def raw_result(self) -> object:
        """The result of the solver."""


Method = Literal["pqe", "spqe"]
Measurement = Literal["three-point", "two-point", "grouped", "interference"]
Mitigation = Literal["folded", "reference"]
Correction = Literal["epstein-nesbet", "moller-plesset"]
Target = Literal["lowest", "nearest"]
Growth = Literal["paper", "fast", "compact"]
Rule = Literal["cumulative", "seen", "measured"]
Simulator = Literal["dense", "sparse"]
Sampler: TypeAlias = BaseSamplerV2 | Literal["exact"]
Callback: TypeAlias = Callable[[int, Floats, float, Json], None]
InitialPoint: TypeAlias = ArrayLike | Mapping[Excitation, float] | PQEResult | HoldsResult

#: The values of the options that ``accuracy`` can set, in a run without it.
PLAIN_DEFAULTS: Mapping[str, Any] = {
    "tol": 1e-5,
    "omega": 1e-2,
    "measurement": "three-point",
    "rule": "cumulative",
}
#: Hartree. What the ways of measuring that choose their own shots aim for unless told.
CHEMICAL_ACCURACY = 1e-3
#: The ways of measuring that run on a sampler.
SAMPLED = ("grouped", "interference")
#: The options that say how the residual state is sampled.
SAMPLING = ("shots", "dt", "trotter_order", "trotter_steps")


def _option(
    default: Any,
    check: accept.Check | None = None,
    *,
    only: Method | None = None,
    fingerprint: bool = True,
) -> Any:
    """Declare an option.

    Args:
        default: Its value if it is not given.
        check: Refuses a value that cannot be used.
        only: The one method that takes it.
        fingerprint: Whether a checkpoint must match it by value. That is not so for one that only
            changes the number of measurements, or that a checkpoint knows by what it does.
    """
    metadata = {"check": check, "only": only, "fingerprint": fingerprint}
    return field(default=default, metadata=metadata)


def _choice(kind: object) -> accept.Check:
    return accept.one_of(*get_args(kind))


@dataclass(frozen=True, eq=False, kw_only=True)
class RunOptions:
    """The keywords of :func:`~qiskit_pqe.solve`, checked and resolved.

    ``tol``, ``omega``, ``measurement``, ``growth`` and ``rule`` may be given as None, which means
    "derive it". They always have a value afterwards, and :meth:`given` tells who chose it. A run
    may still exchange a derived ``rule`` for ``"measured"``, once it has seen the Hamiltonian.

    To add a keyword, declare it here, and spell it out in the public signatures in ``interop/``.
    A test names any signature that lacks it.

    Attributes:
        seeded: Whether ``initial_point`` comes from the library, which vouches for it. PQE then
            keeps it however it compares with zero, and SPQE takes over its operators in order.
        within_irrep: Whether the irrep was asked for, so that lower states of others are no news.
        budget: What is left to a search or a scan. It stands in for the two limits on spending.
        keeps_reference: Whether ``occupied`` and ``target`` come from the library. The run then
            stays with that reference, but its answer is checked as if they had not been given.
        derived: The options that were left to be derived.
    """

    method: Method = _option("pqe", _choice(Method))

    # The state and the ansatz. A checkpoint knows them by the operators that they lead to.
    mapper: object = _option(None, fingerprint=False)
    excitations: PoolSpec = _option("sd", fingerprint=False)
    ansatz: QuantumCircuit | None = _option(None, only="pqe", fingerprint=False)
    reference: QuantumCircuit | None = _option(None, only="spqe", fingerprint=False)
    num_particles: tuple[int, int] | None = _option(None, fingerprint=False)
    occupied: Sequence[object] | None = _option(None, fingerprint=False)
    qubit_excitations: bool = _option(False, fingerprint=False)
    aux_operators: Mapping[str, object] | None = _option(None, fingerprint=False)
    search: bool = _option(False, accept.flag, fingerprint=False)
    # These come on top of the run for the ground state, which they leave as it is.
    states: int | None = _option(None, accept.count, fingerprint=False)
    spin_sq: float | None = _option(None, accept.spin_square, fingerprint=False)

    # The equations.
    optimizer: DIIS | None = _option(None, accept.an_update)
    accuracy: float | None = _option(None, accept.positive)
    tol: float = _option(None, accept.positive)
    maxiter: int = _option(300, accept.count, fingerprint=False)
    initial_point: InitialPoint | None = _option(None)
    target: Target | None = _option(None, _choice(Target))
    correction: Correction | None = _option(None, _choice(Correction))
    correction_rank: int | None = _option(None, accept.count)

    # The measurements.
    simulator: Simulator | None = _option(None, _choice(Simulator))
    estimator: BaseEstimatorV2 | None = _option(None, accept.an_estimator, fingerprint=False)
    sampler: Sampler | None = _option(None, accept.a_sampler, fingerprint=False)
    measurement: Measurement = _option(None, _choice(Measurement))
    mitigation: Mitigation | None = _option(None, _choice(Mitigation))
    precision: float | None = _option(None, accept.positive_or_zero)
    transpiler: Transpiler | None = _option(None, accept.has_method("run"), fingerprint=False)
    transpiler_options: Mapping[str, object] | None = _option(None, fingerprint=False)
    dt: float | None = _option(None, accept.positive)
    shots: int | None = _option(None, accept.count)
    trotter_order: int = _option(2, accept.formula_order)
    trotter_steps: int = _option(1, accept.count)

    # The course of the run.
    max_circuits: int | None = _option(None, accept.positive, fingerprint=False)
    max_shots: int | None = _option(None, accept.positive, fingerprint=False)
    checkpoint: FilePath | None = _option(None, fingerprint=False)
    executor: Executor | None = _option(None, accept.has_method("submit"), fingerprint=False)
    callback: Callback | None = _option(None, accept.has_method("__call__"), fingerprint=False)
    progress: bool = _option(False, fingerprint=False)

    # The growth of the ansatz.
    omega: float = _option(None, accept.positive_or_zero, only="spqe")
    growth: Growth = _option(None, _choice(Growth), only="spqe")
    rule: Rule = _option(None, _choice(Rule), only="spqe")
    max_rank: int | None = _option(None, accept.count, only="spqe")
    max_operators_per_round: int | None = _option(None, accept.count, only="spqe")
    max_operators: int | None = _option(None, accept.count, only="spqe", fingerprint=False)
    max_rounds: int | None = _option(None, accept.count, only="spqe", fingerprint=False)

    # These are no keywords.
    seeded: bool = False
    within_irrep: bool = False
    keeps_reference: bool = False
    budget: Budget | None = None
    derived: frozenset[str] = frozenset()

    @classmethod
    def from_keywords(
        cls, *, gradient: object = None, stacklevel: int = 2, **keywords: Any
    ) -> "RunOptions":
        """Take a user's keywords. VQE's minimiser and gradient are dropped, with a warning."""
        cls.check_names(keywords)
        if gradient is not None and keywords.get("method") == "spqe":
            raise of_other_method("gradient", "spqe")
        if accept.is_minimiser(keywords.get("optimizer")):
            text = (
                "PQE solves equations and minimises nothing, so the optimizer "
                f"{type(keywords.pop('optimizer')).__name__} is ignored and the default update "
                "is used."
            )
            remedy = Remedy("leave it out to silence this warning")
            Diagnostic("ignored_option", text, (remedy,)).warn(stacklevel=stacklevel + 1)
        elif gradient is not None:
            text = "PQE needs no gradient, so the one given is ignored."
            Diagnostic("ignored_option", text).warn(stacklevel=stacklevel + 1)
        return cls(**keywords)

    @classmethod
    def check_names(cls, names: Iterable[str]) -> None:
        """Refuse a keyword that :func:`~qiskit_pqe.solve` does not have."""
        if unknown := sorted({*names} - {"gradient", *cls.keywords()}):
            raise TypeError(f"Got an unexpected keyword argument {unknown[0]!r}.")

    @classmethod
    def keywords(cls) -> dict[str, Any]:
        """Return the name and the default of every option that a user can give."""
        return {entry.name: entry.default for entry in fields(cls) if entry.metadata}

    def __post_init__(self) -> None:
        self._check_values()
        self._resolve()
        refuse_conflicts(self)

    def given(self, name: str) -> bool:
        """Tell whether the user chose an option's value."""
        value, default = getattr(self, name), self.__dataclass_fields__[name].default
        if default is None:
            return value is not None and name not in self.derived
        return value != default

    @property
    def circuit(self) -> QuantumCircuit | None:
        """The user's own circuit: the ``ansatz`` of PQE or the ``reference`` of SPQE."""
        return self.ansatz if self.method == "pqe" else self.reference

    @property
    def tie(self) -> str | None:
        """The keyword that fixes the reference determinant, if any does."""
        if self.circuit is not None:
            return "a given circuit"
        if self.occupied is not None:
            return "occupied="
        named = isinstance(self.excitations, str | int) or all(
            isinstance(name, str | int) for name in self.excitations
        )
        return None if named else "a list in excitations="

    @property
    def wants_states(self) -> bool:
        """Whether ``U†HU`` is to be diagonalised after the run, for several states or a spin."""
        return self.states is not None or self.spin_sq is not None

    @property
    def samples(self) -> bool:
        """Whether there is a real sampler."""
        return self.sampler is not None and not isinstance(self.sampler, str)

    @property
    def samples_weights(self) -> bool:
        """Whether that sampler measures the residual outside the ansatz."""
        if self.rule == "measured":
            return False
        needed = self.method == "spqe" or self.correction is not None
        return self.samples and (needed or not self.measures_on_sampler)

    @property
    def measures_on_sampler(self) -> bool:
        """Whether the way of measuring takes residuals and energies from a sampler's counts."""
        return self.measurement in SAMPLED

    @property
    def primitive(self) -> BaseEstimatorV2 | BaseSamplerV2 | None:
        """The primitive that measures residuals and energies; None for the exact simulator."""
        return self.sampler if self.measures_on_sampler else self.estimator

    @property
    def allotted_accuracy(self) -> float | None:
        """The error for which shots are allotted; None if ``precision`` alone sets them."""
        if self.primitive is None:
            return None
        if self.accuracy is None and (self.measures_on_sampler or self.mitigation):
            return self.precision or CHEMICAL_ACCURACY
        return self.accuracy

    @property
    def is_simulated(self) -> bool:
        """Whether a run sends no job at all."""
        return self.primitive is None and not self.samples

    @property
    def source(self) -> str:
        """Where the energy comes from: ``"simulator"``, ``"estimator"`` or ``"sampler"``."""
        if self.primitive is None:
            return "simulator"
        return "sampler" if self.estimator is None else "estimator"

    def simulated_energy(self) -> Diagnostic:
        """Say what a sampler is used for in a run whose energy is simulated."""
        if self.method == "spqe":
            use = "chooses the operators"
        else:
            use = "gives the correction" if self.correction else "gives the error radius"
        return Diagnostic(
            "simulated_energy",
            f"The energy comes from the built-in exact simulator: the sampler only {use}.",
            (Remedy("pass {} to measure the energy on the sampler", "measurement", "grouped"),),
        )

    def fingerprint(self) -> Json:
        """Return every option that shapes the measurements and is not at its default.

        Leaving defaults out lets a later release add options and still read today's files.
        """
        return {
            entry.name: _plain(getattr(self, entry.name))
            for entry in fields(self)
            if entry.metadata.get("fingerprint") and self._differs(entry.name)
        }

    def warn_of_idle(self, stacklevel: int = 2) -> None:
        """Warn of options that were given, but that this run does not use as one would expect."""
        if self.samples and self.primitive is None:
            self.simulated_energy().warn(stacklevel=stacklevel + 1)
        idle = []
        if self.primitive is None:
            idle += ["measurement", "precision"]
        if not self.samples_weights:
            idle += ["shots"]
            if self.measurement != "interference":
                idle += ["dt", "trotter_order", "trotter_steps"]
        if self.is_simulated:
            idle += ["transpiler", "transpiler_options", "max_circuits", "max_shots", "executor"]
        elif self.transpiler is None:
            idle += ["transpiler_options"]
        if names := ", ".join(f"`{name}`" for name in idle if self.given(name)):
            text = f"This run has no use for {names}, so it is ignored."
            Diagnostic("ignored_option", text).warn(stacklevel=stacklevel + 1)

    def _differs(self, name: str) -> bool:
        if name == "simulator":
            return self.simulator == "sparse"
        if name == "measurement" and self.measures_on_sampler:
            return True
        if name in PLAIN_DEFAULTS and (self.accuracy is None or name == "rule"):
            return getattr(self, name) != PLAIN_DEFAULTS[name]
        return self.given(name)

    def _check_values(self) -> None:
        for entry in fields(self):
            value = getattr(self, entry.name)
            if value is entry.default or not entry.metadata:
                continue
            if entry.name == "rule" and value == PLAIN_DEFAULTS["rule"]:
                continue  # Programs that spell out this former default may call PQE with it.
            if entry.metadata["only"] not in (None, self.method) and self.given(entry.name):
                raise of_other_method(entry.name, self.method)
            if check := entry.metadata["check"]:
                check(entry.name, value)

    def _resolve(self) -> None:
        """Give a value to each option that was left to be derived."""
        allots_shots = self.accuracy or self.mitigation or self.rule == "measured"
        on_sampler = allots_shots and self.samples and self.estimator is None
        by_energy = self.accuracy is not None and self.omega is None and self.rule != "seen"
        estimator_alone = self.estimator is not None and self.sampler is None
        derivable = {
            # A residual r moves an energy by at most r.
            "tol": self.accuracy or PLAIN_DEFAULTS["tol"],
            "omega": PLAIN_DEFAULTS["omega"],
            "measurement": "grouped" if on_sampler else PLAIN_DEFAULTS["measurement"],
            "growth": "fast" if by_energy else "paper",
            "rule": "measured" if self.method == "spqe" and estimator_alone else "cumulative",
        }
        values = {name: value for name, value in derivable.items() if getattr(self, name) is None}
        values["derived"] = self.derived.union(values)
        if self.num_particles is not None:
            values["num_particles"] = accept.as_electrons("num_particles", self.num_particles)
        if self.method == "spqe" and self.excitations in ("sd", "full"):
            values["excitations"] = []
        elif not isinstance(self.excitations, str | int):  # An iterator must last for many runs.
            values["excitations"] = list(self.excitations)
        vars(self).update(values)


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
