"""Excited states on primitives, beside the simulator's and the classical screening's own."""

from dataclasses import replace
from functools import cache, partial
from unittest.mock import patch

import numpy as np
from pyscf import fci
from qiskit_aer.primitives import EstimatorV2, SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeBoston

from benchmarks.molecules import beh2, chain, molecule
from benchmarks.shots import WATER, scientific
from benchmarks.tables import Table
from qiskit_pqe import PQEResult, RehearsalSampler
from qiskit_pqe.arrays import Floats
from qiskit_pqe.chemistry.problem import Problem
from qiskit_pqe.ci.perturbation import determinant_shifts
from qiskit_pqe.engines.budget import Budget
from qiskit_pqe.engines.checkpoint import Checkpoint
from qiskit_pqe.engines.dense.wavefunction import Expansion
from qiskit_pqe.engines.primitives.matrix_elements import MatrixElements
from qiskit_pqe.interop.problems import to_problem
from qiskit_pqe.solvers.excited.measured import measured_states
from qiskit_pqe.solvers.excited.screening import screen
from qiskit_pqe.solvers.excited.subspace import sectors
from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.workflows.mappers import Mapper
from qiskit_pqe.workflows.reference import prepare
from qiskit_pqe.workflows.solve import estimate_cost, find_state

#: The atoms, the active space and 2S, all in STO-3G.
MOLECULES = {
    "LiH (2,3)": ("Li 0 0 0; H 0 0 1.6", (2, 3), 0),
    "H4": (chain(4, 1.0), None, 0),
    "H4, 1.8 Å": (chain(4, 1.8), None, 0),
    "H5": (chain(5, 1.0), None, 1),
    "H6": (chain(6, 1.0), None, 0),
    "LiH": ("Li 0 0 0; H 0 0 1.6", None, 0),
    "Water (8,6)": (WATER, (8, 6), 0),
    "BeH2 (4,6)": (beh2(1.33), (4, 6), 0),
    "N2 (6,6)": ("N 0 0 0; N 0 0 1.1", (6, 6), 0),
}
#: The seeds of each molecule on Aer, where one run of H4 takes over a minute.
SEEDS = {"LiH (2,3)": 20, "H4": 2}
ACCURACY = 3e-3
_OPTIONS = RunOptions(mapper=Mapper("parity", taper=True), states=3)


@cache
def _problem(name: str) -> Problem:
    atom, active, spin = MOLECULES[name]
    return to_problem(molecule(atom, "sto3g", spin=spin, active=active))


def _energies(result: PQEResult) -> Floats:
    return np.array([state.energy for state in result.states])


def _classical(name: str, options: RunOptions) -> Floats:
    """Return the screening's energies with no measurement, the first to second order."""
    problem = prepare(_problem(name), options)
    hamiltonian = problem.hamiltonian
    (shift,) = determinant_shifts(hamiltonian, np.array([problem.determinant], np.uint64))[0]
    others = [sector.estimates for sector, _ in screen(problem, options, None, with_reference=True)]
    energies = np.sort(np.concatenate([[hamiltonian.reference_energy - shift], *others]))
    return energies[: options.states] + problem.offset


def error_bars() -> Table:
    """Three states on Aer's sampler, over seeds. Errors are from the simulator's, in mEh."""
    yield (
        *("Molecule", "State", "Screening alone", "RMS error", "Mean error bar"),
        *("Within two error bars", "Shots of the run", "Estimated"),
    )
    for name, seeds in SEEDS.items():
        simulated = find_state(_problem(name), _OPTIONS)
        exact = _energies(simulated)
        runs = [
            RunOptions(
                mapper=_OPTIONS.mapper, states=3, accuracy=ACCURACY, sampler=SamplerV2(seed=seed)
            )
            for seed in range(seeds)
        ]
        results = [find_state(_problem(name), options) for options in runs]
        errors = np.array([_energies(result) for result in results]) - exact
        bars = np.array([[state.energy_std for state in result.states] for result in results])
        shots = (
            np.median([r.shots for r in results]),
            estimate_cost(_problem(name), runs[0]).run_shots,
        )
        for k, alone in enumerate(_classical(name, _OPTIONS) - exact):
            figures = alone, np.sqrt(np.mean(errors[:, k] ** 2)), bars[:, k].mean()
            yield (
                *(name, f"{k}, {simulated.states[k].label}"),
                *(f"{1e3 * figure:.1f}" for figure in figures),
                f"{np.sum(abs(errors[:, k]) <= 2 * bars[:, k])} of {seeds}",
                *(map(scientific, shots) if k == 0 else ("", "")),
            )


def device() -> Table:
    """One run of three states on ``FakeBoston``. Errors are from the simulator's, in mEh."""
    yield "Molecule", "Method", "State 0", "State 1", "State 2", "Shots"
    # Folded circuits of H4 take too long to rehearse.
    mitigations = {"LiH (2,3)": (None, "reference", "folded"), "H4": (None, "reference")}
    for name, choices in mitigations.items():
        exact = _energies(find_state(_problem(name), _OPTIONS))
        alone = _classical(name, _OPTIONS) - exact
        yield name, "Screening alone", *(f"{1e3 * error:.1f}" for error in alone), ""
        for mitigation in choices:
            sampler = RehearsalSampler(FakeBoston(), seed=0)
            keywords = {"accuracy": 5e-3, "sampler": sampler, "mitigation": mitigation}
            options = RunOptions(mapper=_OPTIONS.mapper, states=3, **keywords)
            result = find_state(_problem(name), options)
            cells = (
                f"{1e3 * (state.energy - energy):.1f} ± {1e3 * state.energy_std:.1f}"
                for state, energy in zip(result.states, exact, strict=True)
            )
            yield name, f"`mitigation={mitigation!r}`", *cells, scientific(result.shots)


def _exact_matrix(
    ground: PQEResult, sizes: list[int], elements: MatrixElements, *_: object
) -> tuple[Floats, Floats]:
    """Stand in for the measurement, with PySCF's product of the Hamiltonian and each column."""
    reference, integrals = ground.ansatz.reference, elements.engine.hamiltonian.integrals
    shape = reference.num_orbitals, reference.num_particles
    operator = fci.direct_spin1.absorb_h1e(
        integrals.one_body[0], integrals.two_body[0], *shape, 0.5
    )
    columns = [
        Expansion(reference, ground.amplitudes, determinant, np.ones(1)).ci_vector().ravel()
        for determinant in elements.determinants[:, None]
    ]
    images = [fci.direct_spin1.contract_2e(operator, column, *shape).ravel() for column in columns]
    sizes.append(len(columns))
    return np.array(columns) @ np.array(images).T, np.zeros((len(columns),) * 2)


def screening() -> Table:
    """What the screening costs five states at an accuracy of 1 mEh, with exact matrix elements."""
    yield (
        *("Molecule", "Singles and doubles", "Measured", "Circuits", "Screening alone"),
        *("Largest error", "Largest error bar"),
    )
    options = replace(_OPTIONS, states=5)
    measuring = RunOptions(mapper=options.mapper, states=5, estimator=EstimatorV2(), precision=1e-3)
    for name in MOLECULES:
        problem, sizes = prepare(_problem(name), options), list[int]()
        exact = _energies(find_state(_problem(name), options))
        ground = find_state(_problem(name), replace(options, states=None))
        stand_in = partial(_exact_matrix, ground, sizes)
        with patch.object(MatrixElements, "measure", lambda *given, use=stand_in: use(*given)):
            states = measured_states(problem, measuring, ground, Budget(), Checkpoint()).states
        figures = (
            abs(_classical(name, options) - exact)[1:].max(),
            abs([state.energy for state in states] - exact).max(),
            max(state.energy_std for state in states),
        )
        candidates = sum(map(len, sectors(problem, options))) - 1
        counts = candidates, sum(sizes), sum(size**2 for size in sizes)
        yield name, *counts, *(f"{1e3 * figure:.1f}" for figure in figures)
