"""The options that PQE and SPQE share."""

import math
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any, Literal

from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2
from qiskit_algorithms import MinimumEigensolver
from qiskit_algorithms.optimizers import Optimizer

from qiskit_pqe.arrays import Floats
from qiskit_pqe.engines.primitives.estimation import ANGLES
from qiskit_pqe.solvers.selection import CORRECTIONS
from qiskit_pqe.storage import FilePath
from qiskit_pqe.updates.diis import DIIS


@dataclass(eq=False, repr=False, kw_only=True)
class ProjectiveSolver(MinimumEigensolver):
    """The keywords of both :class:`~qiskit_pqe.PQE` and :class:`~qiskit_pqe.SPQE`.

    All are plain attributes, which may be changed between runs. Those about primitives have no
    effect on the exact simulator.

    Args:
        tol: Stop when the 2-norm of the residuals is below this. With noise, the run stops at the
            noise floor if that comes first.
        maxiter: The most residual vectors to evaluate; in SPQE, for each round.
        measurement: ``"three-point"``, the paper's formula, or ``"two-point"``, which has a third
            of its variance from as many circuits.
        precision: The estimator's precision in the end. Early iterations use fewer shots. By
            default, every job runs at the estimator's own default.
        initial_point: A vector as in VQE, ``"mp2"``, ``"ccsd"``, an earlier result, or a dict like
            :attr:`PQEResult.amplitudes`. By default zero. Symmetry-forbidden entries are ignored.
        callback: Called as ``callback(count, parameters, energy, metadata)`` after each residual
            vector. ``metadata`` has the fields of :class:`~qiskit_pqe.Iteration`.
        transpiler: A pass manager, as in VQE. Without one, circuits that the primitive's backend
            cannot run are transpiled for it at optimisation level 2.
        transpiler_options: Keywords for ``transpiler.run``.
        target: ``"lowest"`` seeks the lowest state of the reference's symmetry; ``"nearest"``
            takes the solution closest to the reference, which may be excited. The default is
            ``"nearest"`` if the reference leaves a lower orbital empty, else ``"lowest"``.
        correction: ``"epstein-nesbet"`` or ``"moller-plesset"``, to estimate what the ansatz leaves
            out. It is reported beside the energy.
        dt: The time step of the sampled residual state. By default 0.15, or 1 on a noisy sampler.
        shots: The samples of that state, at most 1e8 at a time.
        trotter_order: The order of its Trotter formula, 1 or even.
        trotter_steps: The number of Trotter steps.
        max_circuits: Stop, with the best point so far, before more circuits than this are run.
        max_shots: The same for shots, counted as :class:`~qiskit_pqe.Cost` counts them.
        checkpoint: A file that records every job, and from which the same call resumes.
        executor: Spreads the circuits of local primitives over its workers.
        progress: Show a progress bar on standard error (extra ``progress``).
    """

    tol: float = 1e-5
    maxiter: int = 300
    measurement: Literal["three-point", "two-point"] = "three-point"
    precision: float | None = None
    initial_point: Any = None
    callback: Callable[[int, Floats, float, dict[str, Any]], None] | None = None
    transpiler: Any = None
    transpiler_options: Mapping[str, Any] | None = None
    target: Literal["lowest", "nearest"] | None = None
    correction: Literal["epstein-nesbet", "moller-plesset"] | None = None
    dt: float | None = None
    shots: int | None = None
    trotter_order: int = 2
    trotter_steps: int = 1
    max_circuits: int | None = None
    max_shots: int | None = None
    checkpoint: FilePath | None = None
    executor: Executor | None = None
    progress: bool = False
    _ignored: Any = field(default=None, init=False)

    # The subclasses declare these, each in its own positional order.
    estimator = None  # type: Any
    sampler = None  # type: Any
    optimizer = None  # type: Any

    def __post_init__(self) -> None:
        self._validate()

    @classmethod
    def supports_aux_operators(cls) -> bool:
        """Return True: auxiliary operators are evaluated in the final state."""
        return True

    def _validate(self) -> None:
        """Check every option. This runs again before each run, as they may have been changed."""
        check_positive(self, Real, "tol")
        check_positive(self, Real, "dt", optional=True)
        check_positive(self, Integral, "maxiter", "trotter_order", "trotter_steps")
        check_positive(self, Integral, "shots", optional=True)
        check_positive(self, Real, "max_circuits", "max_shots", optional=True)
        if self.precision != 0:
            check_positive(self, Real, "precision", optional=True)
        check_choice(self, "measurement", *ANGLES)
        check_choice(self, "target", None, "lowest", "nearest")
        check_choice(self, "correction", None, *CORRECTIONS)
        if self.trotter_order > 1 and self.trotter_order % 2:
            raise ValueError(f"trotter_order must be 1 or even, got {self.trotter_order}.")
        if not (self.estimator is None or _is_primitive(self.estimator, BaseSamplerV2)):
            raise TypeError(
                "estimator must be a BaseEstimatorV2, or None for the exact simulator, got "
                f"{type(self.estimator).__name__}."
            )
        if not (self.sampler in (None, "exact") or _is_primitive(self.sampler, BaseEstimatorV2)):
            raise TypeError(
                f"sampler must be a BaseSamplerV2, 'exact' or None, got {self.sampler!r}."
            )
        for name, method in (
            ("transpiler", "run"),
            ("executor", "submit"),
            ("callback", "__call__"),
        ):
            value = getattr(self, name)
            if value is not None and not hasattr(value, method):
                raise TypeError(f"{name} needs a {method} method, which {value!r} lacks.")
        self._check_optimizer()

    def _check_optimizer(self) -> None:
        optimizer = self.optimizer
        if optimizer is None or isinstance(optimizer, DIIS) or optimizer is self._ignored:
            return
        if isinstance(optimizer, type) or not (
            isinstance(optimizer, Optimizer) or callable(optimizer)
        ):
            raise TypeError(f"optimizer must be DIIS() or None, got {optimizer!r}.")
        self._ignored = optimizer
        warnings.warn(
            f"PQE solves equations and minimises nothing, so the optimizer "
            f"{type(optimizer).__name__} is ignored and the default update is used. Leave it out "
            "to silence this warning.",
            stacklevel=5,
        )


def _is_primitive(value: Any, other_kind: type) -> bool:
    """Accept wrappers with a ``run`` method too, but not a backend or the other primitive."""
    return (
        hasattr(value, "run") and not isinstance(value, other_kind) and not hasattr(value, "target")
    )


def check_positive(owner: Any, kind: type, *names: str, optional: bool = False) -> None:
    """Require attributes to be finite positive numbers of a kind."""
    for name in names:
        value = getattr(owner, name)
        valid = isinstance(value, kind) and not isinstance(value, bool) and 0 < value < math.inf  # type: ignore[operator]
        if not valid and not (optional and value is None):
            noun = "integer" if kind is Integral else "number"
            raise ValueError(f"{name} must be a positive {noun}, got {value!r}.")


def check_choice(owner: Any, name: str, *choices: Any) -> None:
    """Require an attribute to be one of a few values."""
    if (value := getattr(owner, name)) not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}.")
