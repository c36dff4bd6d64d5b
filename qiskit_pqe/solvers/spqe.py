"""The selected projective quantum eigensolver, which grows its own ansatz."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_pqe.ansatz.excitations import Excitation
from qiskit_pqe.circuits.ducc import AnsatzCircuit
from qiskit_pqe.circuits.recognition import read_reference
from qiskit_pqe.diagnostics import SHRINK_ACTIVE_SPACE, USE_TAPERING, Diagnostic, Remedy
from qiskit_pqe.engines.budget import Budget
from qiskit_pqe.engines.checkpoint import Checkpoint
from qiskit_pqe.engines.dense.limits import check_memory
from qiskit_pqe.engines.protocol import Excitations, Weights
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.solvers.answer import finish
from qiskit_pqe.solvers.assembly import measured_selection, residual_engine
from qiskit_pqe.solvers.cost import Cost, cost_of
from qiskit_pqe.solvers.growth import RULES
from qiskit_pqe.solvers.growth.rule import GrowthRule, Progress, Step
from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.solvers.resume import run_or_resume
from qiskit_pqe.solvers.rounds import START, Rounds
from qiskit_pqe.solvers.run import SOLVED, Run
from qiskit_pqe.solvers.simulators import with_simulator
from qiskit_pqe.solvers.start import named_amplitudes, previous_result

_STOPPED_BY_NOISE = Diagnostic(
    "noise_limits_ansatz",
    "The ansatz stopped growing short of its goal: further operators are lost in noise, or would "
    "add more of it than they gain.",
    (
        Remedy("pass {}", "mitigation", "folded"),
        Remedy("use {}", "growth", "compact"),
        USE_TAPERING,
        SHRINK_ACTIVE_SPACE,
    ),
)


def run_spqe(
    options: RunOptions, circuit: QuantumCircuit | None, operator: object, aux_operators: Any
) -> tuple[PQEResult, Hamiltonian]:
    """Grow an ansatz on the reference state of a circuit, and solve for its amplitudes."""
    hamiltonian, guesses, lent = _prepare(
        options, circuit, operator, RULES[options.growth](options)
    )
    options = with_simulator(options, hamiltonian)
    if not (options.samples or options.rule == "measured" or options.simulator == "sparse"):
        check_memory(hamiltonian, selecting=True)

    def solve(run: Run) -> PQEResult:
        # A rule learns from the rounds that it sees, so each attempt has its own.
        rule = RULES[options.growth](options)
        growing = Rounds(run, rule, guesses)
        termination, doubts = growing.follow(lent)
        ansatz, root = growing.ansatz, growing.root
        missing, barred = growing.missing_energy()
        if termination in SOLVED and barred > max(rule.energy_goal, options.tol):
            doubts += (_STOPPED_BY_NOISE,)
        result = finish(
            run,
            ansatz,
            AnsatzCircuit(ansatz),
            ansatz.signs * root.amplitudes,
            excitations=ansatz.excitations,
            root=root,
            termination=termination,
            weights=growing.weights,
            rounds=run.rounds,
            notes=[_measured(missing)] if growing.measured else [],
            doubts=doubts,
        )
        if growing.measured is None:
            return result
        # Measured weights are those of the candidates alone.
        radius = result.error_radius
        return result.replace(
            energy_std=math.hypot(result.energy_std, missing),
            error_radius=None if radius is None else math.hypot(radius, result.residual_norm),
        )

    resolution = RULES[options.growth](options).resolution
    result = run_or_resume(solve, options, hamiltonian, aux_operators, resolution=resolution)
    return result, hamiltonian


def spqe_cost(
    options: RunOptions, circuit: QuantumCircuit | None, operator: object, aux_operators: Any
) -> Cost:
    """Count the circuits, shots and gates of the first round, without submitting anything."""
    kind = RULES[options.growth]
    hamiltonian, _, batch = _prepare(options, circuit, operator, kind(options))
    if not batch:
        # At zero amplitudes the residual is a column of H, so the first choice is known.
        reference = hamiltonian.reference
        states, values = hamiltonian.pauli.column(reference.state)
        determinants = reference.encoding.decode(states)
        keep = hamiltonian.allows(determinants) & (states != reference.state)
        weights = Weights(determinants[keep], values[keep] ** 2)
        rule = kind(replace(options, rule="cumulative") if options.rule == "seen" else options)
        engine = residual_engine(options, hamiltonian, Budget(), Checkpoint())
        if options.growth == "compact" and measured_selection(options, engine, Checkpoint()):
            # It reaches about this ansatz in a few rounds, and its first says little of the cost.
            rule = RULES["fast"](options)
        step = rule.advance(Progress(hamiltonian, (), START, weights, 0))
        batch = step.excitations if isinstance(step, Step) else ()
    return cost_of(options, hamiltonian, batch, aux_operators, kind(options).resolution)


def _measured(missing: float) -> Diagnostic:
    text = "The operators were chosen by measuring their residuals."
    if missing:
        text += f" Those left out are worth about {missing:.2g}, which the error bar includes."
    return Diagnostic("measured_selection", text)


def _prepare(
    options: RunOptions, circuit: QuantumCircuit | None, operator: object, rule: GrowthRule
) -> tuple[Hamiltonian, Mapping[Excitation, float], Excitations]:
    """Check the input; return the starting amplitudes and the operators to start with."""
    reference = rule.adapt(read_reference(circuit))
    hamiltonian = Hamiltonian(operator, reference)
    guesses = named_amplitudes(options.initial_point, hamiltonian)
    if guesses is None:
        raise Diagnostic(
            "bad_initial_point",
            "SPQE has no fixed ansatz, so a vector cannot be its `initial_point`.",
            (
                Remedy(
                    "pass an earlier result, a dict of amplitudes by excitation, 'mp2' or 'ccsd'"
                ),
            ),
        ).error(ValueError)
    lends = previous_result(options.initial_point) or options.seeded
    lent = list(guesses) if lends else []
    determinants = reference.excited(lent)
    usable = hamiltonian.allows(determinants)
    usable &= reference.ranks(determinants) <= (options.max_rank or np.inf)
    batch = tuple(lent[k] for k in np.flatnonzero(usable))
    return hamiltonian, guesses, batch[-(options.max_operators or len(batch)) :]
