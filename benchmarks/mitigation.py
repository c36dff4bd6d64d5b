"""``mitigation="folded"`` on fake devices, beside what needs no device and simpler corrections."""

import warnings
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from qiskit.primitives import BaseSamplerV2
from qiskit.providers import BackendV2
from qiskit_ibm_runtime import fake_provider
from qiskit_nature.second_q.hamiltonians import ElectronicEnergy
from qiskit_nature.second_q.mappers import JordanWignerMapper, ParityMapper, QubitMapper
from qiskit_nature.second_q.problems import ElectronicStructureProblem

from benchmarks.molecules import chain, molecule, qubit_problem
from benchmarks.noise_kinds import Drifting, OverRotating, PartlyAmplified, Untwirled
from benchmarks.quick_sampler import QuickSampler
from benchmarks.shots import scientific
from benchmarks.tables import Table
from qiskit_pqe import RehearsalSampler, estimate_cost, solve
from qiskit_pqe.engines.budget import Budget
from qiskit_pqe.engines.checkpoint import Checkpoint
from qiskit_pqe.engines.primitives.expectation.protocol import Request
from qiskit_pqe.engines.primitives.mitigation.extrapolation import VARIANTS
from qiskit_pqe.engines.primitives.mitigation.reference import ReferenceMitigation
from qiskit_pqe.fake_devices import DeviceNoise
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.solvers.assembly import residual_engine
from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.solvers.result import PQEResult

ACCURACY = 1.6e-3
SEEDS = range(10)


class System(NamedTuple):
    """A molecule in STO-3G, or without atoms the Hubbard dimer at U = 4 t, with t = 0.1 hartree."""

    atom: str | None
    active: tuple[int | tuple[int, int], int] | None = None
    charge: int = 0
    tapered: bool = True
    spin: int = 0


class Outcome(NamedTuple):
    """One run. Errors are against noiseless PQE, in hartree."""

    error: float
    std: float
    raw_error: float
    fidelity: float
    shots: float
    warned: float


STRETCHED = {
    "H4, 1.5 Å": System(chain(4, 1.5)),
    "H4, 1.2 by 1.35 Å": System("H 0 0 0; H 0 0 1.2; H 0 1.35 0; H 0 1.35 1.2"),
    "Water (4,4), 1.9 Å": System("O 0 0 0; H 0 1.5 1.17; H 0 -1.5 1.17", (4, 4)),
}
#: No number of the method or of the shot schedule was chosen on any of these.
UNSEEN = {
    "H3-, 1.3 Å": System(chain(3, 1.3), charge=-1),
    "NaH (2,3), 3.2 Å": System("Na 0 0 0; H 0 0 3.2", (2, 3)),
    "H2S (4,4), 1.9 Å": System("S 0 0 0; H 0 1.37 1.32; H 0 -1.37 1.32", (4, 4)),
    "SH (5,4), 1.9 Å": System("S 0 0 0; H 0 0 1.9", ((3, 2), 4), spin=1),
    "Ozone (4,3)": System("O 0 0 0; O 0 1.089 0.667; O 0 -1.089 0.667", (4, 3)),
    "Ethylene (2,2), twisted by 60°, untapered": System(
        "C 0 0 0.67; C 0 0 -0.67; H 0 0.92 1.24; H 0 -0.92 1.24; "
        "H 0.797 0.46 -1.24; H -0.797 -0.46 -1.24",
        (2, 2),
        tapered=False,
    ),
}


@cache
def _device(name: str) -> BackendV2:
    return getattr(fake_provider, f"Fake{name}")()


@cache
def _noise(name: str, kind: type[DeviceNoise] = DeviceNoise) -> DeviceNoise:
    return kind(_device(name))


def boston(seed: int) -> RehearsalSampler:
    """Return a sampler with the noise of ``FakeBoston``."""
    return RehearsalSampler(_device("Boston"), seed=seed, noise=_noise("Boston"))


@cache
def set_up(system: System) -> tuple[ElectronicStructureProblem, QubitMapper, PQEResult]:
    """Return the problem, its mapper and its noiseless solution."""
    if system.atom is None:
        # In the bonding and the antibonding orbital, (pq|rs) is U/2 unless parity forbids it.
        repulsion = 0.2 * (np.indices((2, 2, 2, 2)).sum(axis=0) % 2 == 0)
        energy = ElectronicEnergy.from_raw_integrals(np.diag([-0.1, 0.1]), repulsion)
        problem = ElectronicStructureProblem(energy)
        problem.num_particles = (1, 1)
    else:
        problem = molecule(
            system.atom, "sto3g", charge=system.charge, spin=system.spin, active=system.active
        )
    mapper = JordanWignerMapper()
    if system.tapered:
        mapper = problem.get_tapered_mapper(ParityMapper(problem.num_particles))
    return problem, mapper, solve(problem, mapper=mapper).raw_result


def _run(system: System, sampler: BaseSamplerV2) -> Outcome:
    problem, mapper, exact = set_up(system)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        options = {"sampler": sampler, "accuracy": ACCURACY, "mitigation": "folded"}
        result = solve(problem, mapper=mapper, **options).raw_result
    error, raw = (
        e - exact.total_energy for e in (result.total_energy, result.raw_energy or np.nan)
    )
    warned = bool(result.diagnostics)
    return Outcome(error, result.energy_std, raw, result.fidelity or 1.0, result.shots, warned)


def _columns(runs: list[Outcome]) -> Outcome:
    return Outcome(*np.array(runs, dtype=float).T)


def _peers(system: System, shots: float) -> Iterator[str]:
    """Yield the errors of the other ways to an energy, which are given the noiseless amplitudes.

    Subtraction and extrapolation each get all the shots of a run, in our bases, with twirled gates
    and a corrected readout. Extrapolation folds every gate, and fits an exponential.
    """
    problem, mapper, exact = set_up(system)
    operator, ansatz = qubit_problem(problem, mapper)
    hamiltonian = Hamiltonian(operator, ansatz.ansatz.reference)
    excitations, amplitudes = tuple(exact.amplitudes), np.array([*exact.amplitudes.values()])
    options = RunOptions(sampler=boston(0), accuracy=ACCURACY, mitigation="folded")
    engine = residual_engine(options, hamiltonian, Budget(), Checkpoint())
    engine.check_before(excitations, amplitudes)
    expectations, template = engine.expectations, engine.template(excitations)
    sets = ReferenceMitigation(expectations, engine.findings, ACCURACY)
    start = hamiltonian.reference_energy
    for classical in (start, sets.combination(excitations, amplitudes, None).offsets[0]):
        yield f"{1e3 * (classical - exact.eigenvalue):.1f}"

    def measure(weights: list[float]) -> tuple[np.ndarray, np.ndarray]:
        """Measure the four circuits with all the shots, split by the squares of their factors."""
        rows = np.concatenate([template.rows(amplitudes * k, []) for k in (1, 0, 1, 0)])
        partners = np.full(4, hamiltonian.reference.determinant, np.uint64)
        squares = 1e4 * (np.square(weights) + 1e-4)
        rough = Request(rows, partners, squares, variants=VARIANTS)
        expectations.measure(template, rough)
        squares *= shots / expectations.price(rough).shots
        found = expectations.measure(template, Request(rows, partners, squares, variants=VARIANTS))
        return found.values[0], found.stds[0]

    (plain, reference, _, _), stds = measure([1, 1, 0, 0])
    yield _with_error(start + plain - reference - exact.eigenvalue, np.hypot(*stds[:2]))
    values, stds = measure([1.5, 0, 0.7, 0])
    mixed = expectations.mixed_energy
    plain, folded = values[::2] - mixed
    signal = plain * np.sqrt(plain / folded)
    std = signal * np.hypot(1.5 * stds[0] / plain, 0.5 * stds[2] / folded)
    yield _with_error(mixed + signal - exact.eigenvalue, abs(std))


def _with_error(value: float, std: float) -> str:
    return f"{1e3 * value:.1f} ± {1e3 * std:.1f}"


def devices() -> Table:
    """Errors in mEh against noiseless PQE, on ``FakeBoston``. Ours are means over the seeds."""
    yield (
        *("Molecule", "Hartree–Fock, our classical part", 'Classical part of `"reference"`'),
        *("Subtraction", "Extrapolation", "Raw", "Folded", "Its absolute error", "Its error bar"),
        *("Warned", "Fidelity", "Shots", "Most shots", "QPU minutes"),
    )
    for name, system in STRETCHED.items():
        runs = _columns([_run(system, boston(seed)) for seed in SEEDS])
        problem, mapper, _ = set_up(system)
        options = {"sampler": boston(0), "accuracy": ACCURACY, "mitigation": "folded"}
        cost, shots = estimate_cost(problem, mapper=mapper, **options), runs.shots.mean()
        yield (
            *(name, *_peers(system, shots), f"{1e3 * runs.raw_error.mean():.0f}"),
            _with_error(runs.error.mean(), runs.error.std(ddof=1) / len(SEEDS) ** 0.5),
            *(f"{1e3 * abs(runs.error).mean():.1f}", f"{1e3 * runs.std.mean():.1f}"),
            *(f"{runs.warned.sum():.0f} of {len(SEEDS)}", f"{runs.fidelity.mean():.2f}"),
            *(scientific(shots), scientific(runs.shots.max())),
            f"{shots * cost.run_qpu_minutes / cost.run_shots:.0f}",
        )


_COVERAGE = (
    *("Runs", "Absolute error", "Error bar", "Within one bar", "Within two"),
    *("Warned", "Far off, unwarned"),
)


def _coverage(outcomes: list[Outcome]) -> tuple[object, ...]:
    """Far off is by more than three error bars and more than twice the accuracy."""
    runs = _columns(outcomes)
    errors = abs(runs.error)
    silent = (errors > np.maximum(3 * runs.std, 2 * ACCURACY)) & (runs.warned == 0)
    return (
        *(len(errors), f"{1e3 * errors.mean():.1f}", f"{1e3 * runs.std.mean():.1f}"),
        *(int(np.sum(errors < bars * runs.std)) for bars in (1, 2)),
        *(int(runs.warned.sum()), int(silent.sum())),
    )


def simplest() -> Table:
    """H2 at five lengths from 0.5 to 2.5 Å, and the Hubbard dimer, with errors in mEh."""
    yield "System", "Sampler", *_COVERAGE
    molecules = [chain(2, length) for length in (0.5, 1.0, 1.5, 2.0, 2.5)]
    families = {
        "H2, tapered": [System(atom) for atom in molecules],
        "H2": [System(atom, tapered=False) for atom in molecules],
        "Hubbard dimer": [System(None, tapered=False)],
    }
    for name, systems in families.items():
        for kind, build in {"Boston": boston, "Noiseless": QuickSampler}.items():
            runs = [
                _run(system, build(100 * number + seed))
                for number, system in enumerate(systems)
                for seed in SEEDS
            ]
            yield name, kind, *_coverage(runs)


def unseen() -> Table:
    """Six other molecules on two other devices, under noise that breaks the method's premises."""
    kinds: dict[str, Callable[[str, int], RehearsalSampler]] = {
        "Over-rotation": lambda name, seed: RehearsalSampler(
            _device(name), seed=seed, noise=_noise(name, OverRotating)
        ),
        "Drift": lambda name, seed: Drifting(_device(name), seed=seed),
        "A fifth does not amplify": lambda name, seed: PartlyAmplified(_device(name), seed=seed),
        "Over-rotation, without twirling": lambda name, seed: Untwirled(
            _device(name), seed=seed, noise=_noise(name, OverRotating)
        ),
    }
    cases = [(system, name) for system in UNSEEN.values() for name in ("Aachen", "Fez")]
    yield "Noise", *_COVERAGE
    for number, (kind, build) in enumerate(kinds.items()):
        runs = [
            _run(system, build(name, 10_000 * number + 100 * case + seed))
            for case, (system, name) in enumerate(cases)
            for seed in SEEDS
        ]
        yield kind, *_coverage(runs)
