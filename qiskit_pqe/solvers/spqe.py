"""The selected projective quantum eigensolver, which grows its own ansatz."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_pqe.ansatz.excitations import Excitation
from qiskit_pqe.circuits.ducc import AnsatzCircuit
from qiskit_pqe.circuits.recognition import read_reference
from qiskit_pqe.diagnostics import Diagnostic, Remedy
from qiskit_pqe.engines.dense.limits import check_memory
from qiskit_pqe.engines.protocol import Excitations, Weights
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.solvers.answer import finish
from qiskit_pqe.solvers.cost import Cost, cost_of
from qiskit_pqe.solvers.growth import RULES
from qiskit_pqe.solvers.growth.rule import GrowthRule, Progress, Step
from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.solvers.resume import run_or_resume
from qiskit_pqe.solvers.rounds import START, Rounds
from qiskit_pqe.solvers.run import Run
from qiskit_pqe.solvers.simulators import with_simulator
from qiskit_pqe.solvers.start import named_amplitudes, previous_result


def run_spqe(
    options: RunOptions, circuit: QuantumCircuit | None, operator: object, aux_operators: Any
) -> tuple[PQEResult, Hamiltonian]:
    """Grow an ansatz on the reference state of a circuit, and solve for its amplitudes."""
    hamiltonian, guesses, lent = _prepare(
        options, circuit, operator, RULES[options.growth](options)
    )
    options = with_simulator(options, hamiltonian)
    if not options.samples and options.simulator != "sparse":
        check_memory(hamiltonian, selecting=True)

    def solve(run: Run) -> PQEResult:
        # A rule learns from the rounds that it sees, so each attempt has its own.
        growing = Rounds(run, RULES[options.growth](options), guesses)
        termination, doubts = growing.follow(lent)
        ansatz, root = growing.ansatz, growing.root
        return finish(
            run,
            ansatz,
            AnsatzCircuit(ansatz),
            ansatz.signs * root.amplitudes,
            excitations=ansatz.excitations,
            root=root,
            termination=termination,
            weights=growing.weights,
            rounds=run.rounds,
            doubts=doubts,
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
        rule = kind(replace(options, rule="cumulative"))
        step = rule.advance(Progress(hamiltonian, (), START, weights, 0))
        batch = step.excitations if isinstance(step, Step) else ()
    return cost_of(options, hamiltonian, batch, aux_operators, kind(options).resolution)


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
