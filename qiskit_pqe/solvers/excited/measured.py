"""The lowest states on primitives, from the measured elements of ``U†HU``.

One state is the run's own, ``U|Φ0>``. For the others, a classical screening names the sectors and
the determinants that matter. Their matrices are measured roughly, which shows which states are the
lowest and what they are made of. The sectors of those states are then measured again, with most
shots for the elements that their energies depend on.
"""

import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from qiskit_pqe.ansatz.product import pool
from qiskit_pqe.arrays import Floats
from qiskit_pqe.chemistry.problem import Problem
from qiskit_pqe.diagnostics import SHRINK_ACTIVE_SPACE, Diagnostic, Remedy
from qiskit_pqe.engines.budget import Budget, Spend
from qiskit_pqe.engines.checkpoint import Checkpoint
from qiskit_pqe.engines.dense.wavefunction import Expansion
from qiskit_pqe.engines.primitives.adapters import adapter_for
from qiskit_pqe.engines.primitives.fidelity import predicted_fidelity
from qiskit_pqe.engines.primitives.jobs.limits import qpu_minutes
from qiskit_pqe.engines.primitives.matrix_elements import MatrixElements, PairTemplate
from qiskit_pqe.engines.protocol import Excitations
from qiskit_pqe.solvers.assembly import residual_engine
from qiskit_pqe.solvers.cost import MARGIN, Cost
from qiskit_pqe.solvers.excited.eigenstate import Eigenstate, Spectrum
from qiskit_pqe.solvers.excited.matrix_noise import eigenvalue_errors, wanted_variances
from qiskit_pqe.solvers.excited.refusals import too_few_states
from qiskit_pqe.solvers.excited.screening import Sector, expectation_values, screen, spin_at
from qiskit_pqe.solvers.excited.subspace import leading
from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.updates.equations import OutOfBudget

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Tuning:
    """The tuned numbers of measured states. ``spectra.error_bars`` is their benchmark.

    Attributes:
        rough: The first measurement aims for this many times the final error.
        noise_share: The share of the accuracy that the final shot noise aims for.
        rough_budget: The share of a tight budget that the first measurement may take.
        final_budget: The same for the second, whose price is only an estimate.
        loosening: A goal that does not fit the budget is raised in steps of this factor.
        sigmas: A figure is taken to lie within this many of its standard errors.
        uncertain_share: The share of the classical correction that is taken as its error.
        spin_error: An ansatz that changes ⟨S²⟩ by more than this does not conserve the spin.
        top_rank_weight: With this weight in the highest rank, a state needs higher ones.
        bias_per_loss: The bias that a mitigation leaves, in units of the lost fidelity times the
            energy by which the ansatz moves the state.
    """

    rough: float = 4.0
    noise_share: float = 0.8
    rough_budget: float = 0.3
    final_budget: float = 0.8
    loosening: float = 1.2
    sigmas: float = 2.0
    uncertain_share: float = 0.5
    spin_error: float = 0.1
    top_rank_weight: float = 0.3
    bias_per_loss: float = 1.0


TUNING = _Tuning()
#: The code of the warning that the budget has left the states less accurate than was asked for.
BUDGET_LIMITS = "budget_limits_states"


class _Matrix:
    """What is known of one sector's matrix: at first its classical estimate, then measurements.

    Attributes:
        count: How many of its states may be among the lowest of all.
        energies: Its eigenvalues.
        vectors: Its eigenvectors, as columns over ``members``.
        errors: The shot noise of each eigenvalue that was in question when it was last measured.
    """

    def __init__(self, sector: Sector, count: int, elements: MatrixElements) -> None:
        self.sector, self.elements, self.members = sector, elements, elements.determinants
        self.energies, self.vectors = sector.eigenstates(self.members)
        self.count = min(count, len(self.energies))
        self.errors = np.zeros(self.count)

    def price(self, goal: float | None) -> Spend:
        """Return about what :meth:`measure` would spend."""
        return self.elements.price(self._variances(goal))

    def measure(self, amplitudes: Floats, goal: float | None) -> None:
        """Measure afresh, to an error in the eigenvalues, or else at the estimator's precision."""
        logger.info("Measuring %d states among %d determinants", self.count, len(self.members))
        matrix, variances = self.elements.measure(amplitudes, self._variances(goal))
        self.energies, self.vectors = self.sector.eigenstates(self.members, matrix)
        self.errors = eigenvalue_errors(self.energies, self.vectors, variances, self.count)

    def _variances(self, goal: float | None) -> Floats | None:
        if goal is None:
            return None
        return wanted_variances(self.energies, self.vectors, self.count, goal)


def measured_states(
    problem: Problem, options: RunOptions, result: PQEResult, budget: Budget, checkpoint: Checkpoint
) -> Spectrum:
    """Measure the states that the options ask for, with the ansatz of a result.

    Raises:
        Halt: The budget does not cover a rough measurement, or the device is too noisy.
        ValueError: The determinants hold no state of the spin that was asked for.
    """
    amplitudes, count = np.array([*result.amplitudes.values()], float), options.states or 1
    own = _own_state(problem, result)
    known = [own] * _is_wanted(problem, options, own.spin_square)
    screened = screen(problem, options, result, with_reference=bool(known))
    matrices = _matrices(problem, options, screened, tuple(result.excitations), budget, checkpoint)
    if not known and not any(matrix.count for matrix in matrices):
        raise too_few_states(options, 0).error(ValueError)
    for matrix in matrices:
        matrix.elements.engine.findings.fidelity = result.fidelity

    goal = _goal(options)
    reached = goal and _affordable(matrices, TUNING.rough * goal, budget, TUNING.rough_budget)
    for matrix in matrices:
        matrix.measure(amplitudes, reached)
    doubts = []
    levels = [(result.eigenvalue, result.energy_std)] * len(known)
    if goal and reached and (close := _narrowed(matrices, levels, count)):
        reached = _refine(close, amplitudes, goal, reached, budget)
        doubts += [_shortfall(reached, goal)] * (reached > goal)

    spin_change = _spin_change(problem, result)
    found = [state for matrix in matrices for state in _states(problem, result, matrix)]
    if spin_change > TUNING.spin_error:
        found = [replace(state, spin_square=None, properties={}) for state in found]
    states = sorted([*known, *found], key=lambda state: state.energy)[:count]
    doubts += _doubts(options, states, matrices, spin_change)
    lowest = states[0].energy
    return Spectrum([replace(s, excitation_energy=s.energy - lowest) for s in states], [], doubts)


def with_cost_of_states(problem: Problem, options: RunOptions, cost: Cost) -> Cost:
    """Add to the cost of a run about what :func:`measured_states` would spend after it."""
    hamiltonian, reference = problem.hamiltonian, problem.reference
    # The ansatz only sets the depth of the circuits, so any of the right size will do.
    excitations = [*pool(reference, "sd"), *pool(reference, options.excitations)]
    allowed = compress(excitations, hamiltonian.allows(reference.excited(excitations)))
    ansatz = tuple(dict.fromkeys(allowed))[: cost.num_amplitudes]
    with_reference = _is_wanted(problem, options, _reference_spin(problem))
    screened = screen(problem, options, None, with_reference=with_reference)
    matrices = _matrices(problem, options, screened, ansatz, Budget(), Checkpoint())
    seconds = 0.0
    for matrix in matrices:
        engine, circuit = matrix.elements.engine, matrix.elements.template.circuit
        seconds = max(seconds, engine.compiler.adapter.shot_seconds(circuit))
        if (predicted := predicted_fidelity(circuit, engine.compiler.adapter)) is not None:
            engine.findings.fidelity, engine.expectations.loss = predicted, (1 - predicted) / 2
    goal = _goal(options)
    spend = _price(matrices, goal and TUNING.rough * goal)
    if goal:
        levels = [(hamiltonian.reference_energy, 0.0)] * with_reference
        spend += _price(_narrowed(matrices, levels, options.states or 1), goal)
    return replace(
        cost,
        final_shots=cost.final_shots + spend.shots,
        run_shots=cost.run_shots + spend.shots,
        run_jobs=cost.run_jobs + spend.jobs,
        run_qpu_minutes=cost.run_qpu_minutes + qpu_minutes(spend.jobs, spend.shots, seconds),
        budget=cost.budget + MARGIN * spend.shots,
    )


def _goal(options: RunOptions) -> float | None:
    """Return the shot noise to aim for, or None if the estimator's precision sets the shots."""
    accuracy = options.allotted_accuracy
    return accuracy and TUNING.noise_share * accuracy


def _matrices(
    problem: Problem,
    options: RunOptions,
    screened: list[tuple[Sector, int]],
    excitations: Excitations,
    budget: Budget,
    checkpoint: Checkpoint,
) -> list[_Matrix]:
    """Choose the determinants of each sector, and build what measures them."""
    precision = None if options.estimator is None else options.precision
    noise = adapter_for(options.primitive).default_precision if precision is None else precision
    tolerance = options.allotted_accuracy or noise or options.tol
    matrices = []
    for sector, count in screened:
        members = sector.select(count, tolerance)
        hamiltonian = problem.at(int(members[0])).hamiltonian
        engine = residual_engine(options, hamiltonian, budget, checkpoint)
        template = PairTemplate(problem.reference, excitations, members, engine.compiler)
        matrices.append(
            _Matrix(sector, count, MatrixElements(engine, template, members, precision))
        )
    return matrices


def _refine(
    matrices: list[_Matrix], amplitudes: Floats, goal: float, reached: float, budget: Budget
) -> float:
    """Measure again, as well as the budget allows, and return the error that was aimed for."""
    # The earlier figures stand if the budget allows no better ones.
    with suppress(OutOfBudget):
        if (final := _affordable(matrices, goal, budget, TUNING.final_budget)) < reached:
            for matrix in matrices:
                matrix.measure(amplitudes, final)
            reached = final
            # The shots were planned from rough variances, which may have been far too small.
            for matrix in matrices:
                if TUNING.noise_share * (excess := float(matrix.errors.max()) / final) > 1:
                    matrix.measure(amplitudes, final / excess)
    return reached


def _price(matrices: list[_Matrix], goal: float | None) -> Spend:
    return sum((matrix.price(goal) for matrix in matrices), Spend())


def _affordable(matrices: list[_Matrix], goal: float, budget: Budget, share: float) -> float:
    """Return the least error from ``goal`` upwards that takes only a share of the shots left.

    Raises:
        OutOfBudget: Not even the roughest measurement fits.
    """
    left = math.inf if budget.max_shots is None else budget.max_shots - budget.shots
    spend = _price(matrices, goal)
    while spend.shots > share * left:
        looser = _price(matrices, goal * TUNING.loosening)
        if looser.shots >= spend.shots:
            break
        goal, spend = goal * TUNING.loosening, looser
    budget.require(spend.circuits, spend.shots)
    return goal


def _narrowed(
    matrices: list[_Matrix], others: Sequence[tuple[float, float]], count: int
) -> list[_Matrix]:
    """Keep in question only the states that may be among the lowest, and return their sectors.

    ``others`` holds the energy and the error of each state that is in none of the matrices.
    """
    tops = [energy + TUNING.sigmas * error for energy, error in others]
    for matrix in matrices:
        tops += list(matrix.energies[: matrix.count] + TUNING.sigmas * matrix.errors)
    ceiling = max(sorted(tops)[:count], default=-math.inf)
    for matrix in matrices:
        floors = matrix.energies[: matrix.count] - TUNING.sigmas * matrix.errors
        matrix.count = int(np.flatnonzero(floors <= ceiling).max(initial=-1)) + 1
    return [matrix for matrix in matrices if matrix.count]


def _is_wanted(problem: Problem, options: RunOptions, spin_square: float | None) -> bool:
    """Tell whether the ansatz's own state has the irrep and the spin that were asked for."""
    if problem.system.irrep not in (None, problem.irrep_of(problem.determinant)):
        return False
    return options.spin_sq is None or spin_square is None or abs(spin_square - options.spin_sq) < 1


def _reference_spin(problem: Problem) -> float | None:
    spin = spin_at(problem)
    return None if spin is None else spin.reference_energy


def _measured(result: PQEResult) -> dict[str, tuple[float, float]]:
    """Return the value and the error of each auxiliary operator in the ansatz's own state."""
    values = result.aux_operators_evaluated
    items = values.items() if isinstance(values, dict) else ()
    return {str(name): (value, metadata["std"]) for name, (value, metadata) in items}


def _spin_change(problem: Problem, result: PQEResult) -> float:
    """Return by how much the ansatz is seen to change the reference's ⟨S²⟩, beyond shot noise."""
    if (before := _reference_spin(problem)) is None:
        return 0.0
    after, std = _measured(result).get("AngularMomentum", (before, 0.0))
    return abs(after - before) - TUNING.sigmas * std


def _own_state(problem: Problem, result: PQEResult) -> Eigenstate:
    """Return ``U|Φ0>``, with what the run has measured in it."""
    determinants, ones = np.array([problem.determinant], np.uint64), np.ones(1)
    properties = {name: value for name, (value, _) in _measured(result).items()}
    return Eigenstate(
        energy=result.total_energy,
        energy_std=result.energy_std,
        excitation_energy=0.0,
        spin_square=properties.get("AngularMomentum", _reference_spin(problem)),
        irrep=problem.irrep_of(problem.determinant),
        error_radius=result.error_radius,
        transition_dipole=None,
        leading=leading(problem, determinants, ones),
        properties=properties,
        on_primitives=True,
        expansion=Expansion(result.ansatz.reference, result.amplitudes, determinants, ones),
    )


def _states(problem: Problem, result: PQEResult, matrix: _Matrix) -> Iterator[Eigenstate]:
    """Yield the measured states of a sector, lowered by what the screening has left out."""
    sector, members, engine = matrix.sector, matrix.members, matrix.elements.engine
    energies, vectors = matrix.energies[: matrix.count], matrix.vectors[:, : matrix.count]
    left_out, squares = sector.left_out(members, vectors), sector.spin_squares(members, vectors)
    moved = energies - expectation_values(sector.hamiltonian, members, vectors)
    loss = abs(1 - (engine.findings.fidelity or 1.0)) * engine.mitigation.removes_bias
    biases, order = TUNING.bias_per_loss * loss * moved, np.argsort(members)
    for k, vector in enumerate(vectors.T):
        vector = vector * np.sign(leading(problem, members, vector)[0][1])
        yield Eigenstate(
            energy=float(energies[k] - left_out[k]) + problem.offset,
            energy_std=math.hypot(
                matrix.errors[k], TUNING.uncertain_share * left_out[k], biases[k]
            ),
            excitation_energy=0.0,
            spin_square=None if squares is None else float(squares[k]),
            irrep=problem.irrep_of(int(members[0])),
            error_radius=None,
            transition_dipole=None,
            leading=leading(problem, members, vector),
            properties={} if squares is None else {"AngularMomentum": float(squares[k])},
            on_primitives=True,
            expansion=Expansion(
                result.ansatz.reference, result.amplitudes, members[order], vector[order]
            ),
        )


def _doubts(
    options: RunOptions, states: list[Eigenstate], matrices: list[_Matrix], spin_change: float
) -> Iterator[Diagnostic]:
    """Yield the reasons why the states may be worse than their error bars, or than the accuracy."""
    if options.spin_sq is not None and spin_change > 5 * TUNING.spin_error:
        yield Diagnostic(
            "spin_not_conserved",
            f"The ansatz, or the device's noise, changes <S²> by {spin_change:.2g}, so these "
            "states may not have the spin of `spin_sq`.",
            (Remedy("leave out {}", "spin_sq"),),
        )
    reference = states[0].expansion.reference
    highest = sum(min(count, reference.num_orbitals - count) for count in reference.num_particles)
    top = max([2, *(len(holes) for holes, _ in pool(reference, options.excitations))])
    weights = [
        np.sum(
            state.expansion.coefficients**2,
            where=reference.ranks(state.expansion.determinants) >= top,
        )
        for state in states
    ]
    if top < highest and (
        numbers := [str(k) for k, weight in enumerate(weights) if weight > TUNING.top_rank_weight]
    ):
        yield Diagnostic(
            "state_needs_higher_rank",
            f"Excitations of rank {top} or more make up much of state "
            f"{', '.join(numbers)}. Such a state may be too high by 0.01 or more, which its error "
            "bar leaves out.",
            (Remedy("use a higher rank", "excitations"),) * (options.method == "pqe"),
        )
    if (accuracy := options.allotted_accuracy) and any(m.sector.is_cut_short for m in matrices):
        yield Diagnostic(
            "screening_limits_states",
            f"An accuracy of {accuracy:g} would take more determinants than are measured. The "
            "others enter by a classical estimate, which widens the error bars.",
            (Remedy("raise {}", "accuracy"), SHRINK_ACTIVE_SPACE),
        )


def _shortfall(reached: float, goal: float) -> Diagnostic:
    return Diagnostic(
        BUDGET_LIMITS,
        f"The budget leaves the states a shot noise of {reached:.2g}, short of the accuracy.",
        (Remedy(f"raise {{}} for {(reached / goal) ** 2:.2g} times their shots", "max_shots"),),
    )
