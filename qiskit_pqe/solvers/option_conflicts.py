"""The options that cannot go together."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from qiskit_pqe.diagnostics import Diagnostic, Remedy

if TYPE_CHECKING:
    from qiskit_pqe.solvers.options import RunOptions

_LEAVE_OUT = (Remedy("leave it out"),)
_LEAVE_OUT_ONE = (Remedy("leave out one of them"),)


def refuse_conflicts(options: "RunOptions") -> None:
    """Raise a ``ValueError`` for the first combination of options that makes no run."""
    for conflict in (*_state_conflicts(options), *_measurement_conflicts(options)):
        raise conflict.error(ValueError)


def _state_conflicts(options: "RunOptions") -> Iterator[Diagnostic]:
    """Yield what contradicts itself in the choice of the state and the ansatz."""
    if options.method == "spqe" and options.excitations != []:
        remedy = Remedy("limit their rank with {}", "max_rank")
        yield _conflict("SPQE chooses its own excitations.", remedy)
    listed = options.method == "pqe" and options.excitations != "sd"
    if options.circuit is not None and (
        listed or options.qubit_excitations or options.given("occupied")
    ):
        yield _conflict(
            f"{'ansatz' if options.method == 'pqe' else 'reference'}= is a finished circuit, so "
            "`excitations`, `occupied` and `qubit_excitations` would have no effect.",
            Remedy("leave them out"),
        )
    if options.search and options.tie:
        yield _conflict(
            f"`search=True` chooses the reference, which {options.tie} fixes.", *_LEAVE_OUT_ONE
        )
    if options.search and options.spin_sq is not None:
        yield _conflict("`search=True` chooses the spin, which `spin_sq` fixes.", *_LEAVE_OUT_ONE)
    if options.wants_states and options.simulator == "sparse":
        yield _conflict(
            "`states` and `spin_sq` need the dense simulator.",
            Remedy("use {}", "simulator", "dense"),
        )
    if options.wants_states and options.correction is not None:
        yield _conflict(
            "`correction` is for the ansatz's own state, and not for `states` or `spin_sq`.",
            Remedy("leave out {}", "correction"),
        )
    if options.search and options.target == "nearest":
        yield _conflict(
            "`search=True` seeks the lowest state, and `target='nearest'` does not.",
            *_LEAVE_OUT_ONE,
        )


def _measurement_conflicts(options: "RunOptions") -> Iterator[Diagnostic]:
    """Yield what cannot be measured with the primitives that were given."""
    sampled, measurement = (
        options.measures_on_sampler,
        f"`measurement={options.measurement!r}`",
    )
    pass_sampler = Remedy("pass {}", "sampler")
    if options.simulator == "sparse" and not options.is_simulated:
        yield _conflict(
            "`simulator='sparse'` makes the whole run, and goes with no estimator or sampler.",
            *_LEAVE_OUT_ONE,
        )
    if sampled and not options.samples:
        yield _conflict(f"{measurement} runs on a sampler.", pass_sampler)
    if sampled and options.estimator is not None:
        yield _conflict(f"{measurement} uses the sampler alone.", Remedy("leave out the estimator"))
    if options.mitigation is not None and options.primitive is None:
        yield _conflict(
            "`mitigation` removes a device's bias, and the exact simulator has none.",
            Remedy("pass {}", "estimator"),
            pass_sampler,
            *_LEAVE_OUT,
        )
    if options.mitigation is not None and options.measurement == "interference":
        yield _conflict(
            f"{measurement} has a circuit that is too deep for `mitigation` to calibrate.",
            Remedy("use {}", "measurement", "grouped"),
        )
    if sampled and options.precision == 0:
        yield _conflict(
            "`precision=0` asks for exact values, which a sampler cannot give.",
            Remedy("set {}", "accuracy"),
        )
    if options.correction_rank is not None and options.correction is None:
        yield _conflict(
            "`correction_rank` limits the correction.", Remedy("pass {} as well", "correction")
        )
    if options.rule == "measured" and (options.primitive is None or options.sampler == "exact"):
        yield _conflict(
            "`rule='measured'` chooses operators on the primitive that measures the energy, and "
            "not on the built-in simulator.",
            Remedy("leave out {}", "rule"),
            Remedy("use an estimator or a sampler alone"),
        )
    alone = options.method == "spqe" and options.estimator is not None and options.sampler is None
    if alone and options.rule == "cumulative":
        yield _conflict(
            "With `rule='cumulative'`, SPQE with an estimator needs a sampler to choose operators.",
            Remedy("leave out {}", "rule"),
            pass_sampler,
            Remedy("choose them on the built-in simulator with {}", "sampler", "exact"),
        )
    if options.rule == "seen" and not options.samples:
        yield _conflict("`rule='seen'` counts shots, so it needs a sampler.", pass_sampler)


def _conflict(text: str, *remedies: Remedy) -> Diagnostic:
    return Diagnostic("conflicting_options", text, remedies)


def of_other_method(name: str, method: str) -> TypeError:
    """Return the error for a keyword that only the other method takes."""
    text = f"`{name}` does not go with `method={method!r}`."
    return _conflict(text, *_LEAVE_OUT).error(TypeError)
