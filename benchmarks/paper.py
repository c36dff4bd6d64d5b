"""Stair and Evangelista, PRX Quantum 2, 030301 (2021): our figures, then theirs in brackets."""

from collections.abc import Callable, Sequence
from itertools import islice, zip_longest

import numpy as np
from qiskit_aer.primitives import SamplerV2
from qiskit_nature.second_q.problems import ElectronicStructureProblem

from benchmarks import molecules, published
from benchmarks.adapt import grow, ladder_gates
from benchmarks.model import Model
from benchmarks.molecules import chain, fci_energies, h4, molecule
from benchmarks.published import Beside, claimed, compared
from benchmarks.tables import Table, agree, kept
from benchmarks.vqe import bfgs
from qiskit_pqe import DIIS, PQEResult, solve
from qiskit_pqe.ansatz.excitations import Excitation, excitation_to
from qiskit_pqe.solvers.selection import left_out, select

_SEEDS = range(1, 6)
#: An error up to this many times another counts as being as good.
_AS_GOOD = 1.25


def _spqe(problem: ElectronicStructureProblem, omega: float, **options: object) -> PQEResult:
    return solve(problem, "spqe", omega=omega, optimizer=DIIS(), **options).raw_result


def _settled(energies: Sequence[float]) -> int:
    """Return how many evaluations it took for the energy to stay within 1 µEh of its last value."""
    return int(np.flatnonzero(np.abs(np.subtract(energies, energies[-1])) > 1e-6)[-1]) + 1


@kept
def convergence() -> Table:
    """Figs. 3 and 7: evaluations of all residuals for PQE, and of the gradient for VQE."""
    methods = ("PQE", "VQE", "VQE with Δ")
    goals = (f"{method} to {goal}" for goal in ("1 µEh", "the end") for method in methods)
    yield ("Chain", "r (Å)", *goals, "PQE − VQE (µEh)")
    for distance, theirs in published.H10_EVALUATIONS.items():
        for count in (4, 6, 8, 10):
            problem = molecule(chain(count, distance))
            result, model = solve(problem, optimizer=DIIS()).raw_result, Model(problem)
            plain, scaled = (bfgs(model, scaled=s, norm=2).energies for s in (False, True))
            paths = ([row.energy for row in result.history], plain, scaled)
            difference = agree(f"H{count}", result.total_energy - plain[-1], -1e-8, 1e-4)
            quick = zip_longest(map(_settled, paths), theirs if count == 10 else ())
            cells = (*(Beside(*pair) for pair in quick), *map(len, paths))
            yield (f"H{count}", distance, *cells, f"{1e6 * difference:z.2f}")


@kept
def noise_study() -> Table:
    """Fig. 4: H4 dUCCSDTQ with Gaussian noise on each element, as means of 50 runs."""
    methods = ("PQE", "VQE", "VQE with Δ")
    yield ("σ (Eh)", *(f"{m}: {what}" for what in ("error (Eh)", "evaluations") for m in methods))
    model, exact = Model(h4(), "sdtq"), fci_energies(h4())

    def paths(noise: float, seed: int) -> list[list[float]]:
        _, path = model.solve(DIIS(), tol=1e-12, maxiter=20, noise=noise, seed=seed)
        descents = (bfgs(model, scaled=s, norm=2, noise=noise, seed=seed) for s in (False, True))
        return [[row.energy + model.offset for row in path], *(d.energies for d in descents)]

    for noise in (1e-5, 1e-4, 1e-3):
        runs = list(zip(*(paths(noise, seed) for seed in range(50)), strict=True))
        errors = [np.mean([run[-1] for run in method]) - exact for method in runs]
        goal = exact + 3 * max(errors)
        counts = [
            np.mean([next((k for k, e in enumerate(run) if e < goal), len(run)) for run in method])
            for method in runs
        ]
        yield (f"{noise:.0e}", *(f"{e:.1e}" for e in errors), *np.round(counts, 1))


@kept
def beh2_growth() -> Table:
    """Fig. 5, at the geometry for which the text gives numbers."""
    yield ("Method", "Threshold", "Amplitudes", "Error (µEh)", "Residual or gradient elements")
    problem = molecule(molecules.beh2(1.65))
    exact, (residuals, gradients) = fci_energies(problem), published.BEH2_ELEMENTS
    for name, omega, result, theirs in (
        ("dUCCSD-PQE", "", solve(problem, optimizer=DIIS()).raw_result, None),
        ("SPQE", 0.1, _spqe(problem, 0.1), None),
        ("SPQE", 0.01, _spqe(problem, 0.01), residuals),
    ):
        error = f"{1e6 * (result.total_energy - exact):.0f}"
        elements = Beside(result.residual_element_evals, theirs)
        yield (name, omega, len(result.excitations), error, elements)
    for name, threshold, recycle, theirs in (
        ("ADAPT-VQE", 0.1, False, None),
        ("ADAPT-VQE", 0.001, False, gradients),
        ("ADAPT-VQE, keeping its Hessian", 0.001, True, None),
    ):
        stages = grow(problem, generalized=True, recycle=recycle)
        last = next(stage for stage in stages if stage.pool_norm <= threshold)
        error, elements = f"{1e6 * (last.energy - exact):.0f}", last.gradient_elements
        yield (name, threshold, len(last.operators), error, Beside(elements, theirs))


@kept
def h6() -> Table:
    """Table I, SPQE."""
    yield ("Ω", "r (Å)", "Error (µEh)", "Amplitudes", "Rank ≥ 3", "Ladder CX", "Residual elements")
    for (omega, distance), (error, *counts) in published.SPQE_H6.items():
        problem = molecule(chain(6, distance))
        result = _spqe(problem, omega)
        agree("H6", result.total_energy - fci_energies(problem) - error, -2e-6, 2e-6)
        ours = (
            1e6 * (result.total_energy - fci_energies(problem)),
            len(result.excitations),
            sum(len(holes) >= 3 for holes, _ in result.excitations),
            ladder_gates(result.excitations, 6),
            result.residual_element_evals,
        )
        yield (omega, distance, *map(Beside, ours, (1e6 * error, *counts)))


@kept
def h6_adapt() -> Table:
    """Table I, ADAPT-VQE with as many amplitudes as SPQE."""
    columns = ("error (µEh)", "ladder CX", "gradient elements")
    yield ("r (Å)", "Amplitudes", *(f"{pool}: {c}" for pool in ("GSD", "SD") for c in columns))
    for (omega, distance), pools in published.ADAPT_H6.items():
        problem, size, cells = (
            molecule(chain(6, distance)),
            published.SPQE_H6[omega, distance][1],
            [],
        )
        for generalized, (error, *counts) in zip((True, False), pools, strict=True):
            *_, last = islice(grow(problem, generalized=generalized), size)
            gates = ladder_gates(last.operators, 6)
            ours = (1e6 * (last.energy - fci_energies(problem)), gates, last.gradient_elements)
            cells += map(Beside, ours, (1e6 * error, *counts))
        yield (distance, size, *cells)


@kept
def h10() -> Table:
    """Fig. 6: the amplitudes for 1 mEh, between two runs of SPQE on either side of that error."""
    yield (
        "Shape",
        "FCI (Eh)",
        "Ω",
        "Amplitudes",
        "Error (mEh)",
        "With Epstein–Nesbet",
        "Amplitudes for 1 mEh",
    )
    for shape, omegas in (
        ("chain", (0.04, 0.035)),
        ("sheet", (0.045, 0.04)),
        ("pyramid", (0.045, 0.04)),
    ):
        field = molecules.h10(shape, 1.5)
        # The pyramid has more symmetry than PySCF uses, and a single root ends in the wrong irrep.
        exact, problem = molecules.symmetric_fci(field, nroots=4), molecules.problem_of(field)
        options = {"correction": "epstein-nesbet"}
        results = [solve(problem, "spqe", omega=omega, **options).raw_result for omega in omegas]
        sizes = [len(result.excitations) for result in results]
        errors = [1e3 * (result.total_energy - exact) for result in results]
        agree(f"The {shape}'s two errors and 1 mEh", 1.0, errors[1], errors[0])
        needed = np.exp(np.interp(0.0, np.log(errors[::-1]), np.log(sizes[::-1])))
        corrected = [1e3 * (result.corrected_energy - exact) for result in results]
        pairs = (omegas, sizes, *([f"{e:.2f}" for e in pair] for pair in (errors, corrected)))
        cells = (" / ".join(map(str, pair)) for pair in pairs)
        yield (shape, f"{exact:.6f}", *cells, Beside(needed, published.H10_AMPLITUDES[shape]))


@kept
def beh2() -> Table:
    """Table II."""
    yield (
        "Be–H (Å)",
        "Iteration",
        "PQE (Eh)",
        "Residual norm",
        "VQE (Eh)",
        "Gradients",
        "Gradient norm",
    )
    for distance, theirs in published.PQE_BEH2.items():
        model = Model(molecule(molecules.beh2(distance)))
        _, path = model.solve(DIIS(), tol=1e-5, maxiter=20)
        agree("BeH2", path[-1].energy + model.offset - theirs[-1][0], -1e-8, 1e-8)
        # The paper lists the energy after the plain step, before DIIS extrapolates it.
        pqe = [
            (
                Beside(model.energy(row.amplitudes + row.residuals / model.denominators), e, ".8f"),
                Beside(row.norm, norm, ".2e"),
            )
            for row, (e, norm) in zip(path, theirs, strict=True)
        ]
        descent = bfgs(model)
        vqe = [
            (
                Beside(descent.energies[count - 1], energy, ".8f"),
                Beside(count, gradients),
                Beside(descent.norms[count - 1], norm, ".2e"),
            )
            for count, (energy, gradients, norm) in zip(
                descent.iterations, published.VQE_BEH2[distance], strict=True
            )
        ]
        for count, (left, right) in enumerate(zip_longest(pqe, vqe, fillvalue=("", "")), 1):
            yield (distance, count, *left, *right)


@kept
def selection() -> Table:
    """Fig. 8: H6 at 1.0 Å with exact residuals, and operators chosen from Aer's samples."""
    yield ("Ω", "Selection", "Shots a round", "Amplitudes", "Error (mEh)", "Least", "Largest")
    problem = molecule(chain(6, 1.0))
    for omega in (0.1, 0.05):
        options = {"rule": "seen", "dt": 0.05}
        sampled = [_spqe(problem, omega, sampler=SamplerV2(seed=s), **options) for s in _SEEDS]
        for name, results in (("exact", [_spqe(problem, omega)]), ("fixed shots", sampled)):
            errors = [1e3 * (result.total_energy - fci_energies(problem)) for result in results]
            size = np.median([len(result.excitations) for result in results])
            spread = (Beside(f(errors), None, ".2f") for f in (np.median, min, max))
            yield (omega, name, results[0].rounds[0].shots or "", int(size), *spread)


def _reversed_spqe(problem: ElectronicStructureProblem, omega: float) -> PQEResult:
    """Run SPQE with new operators acting last, largest residual first, as in ADAPT-VQE."""
    model = Model(problem, [])
    excitations: tuple[Excitation, ...] = ()
    amplitudes: dict[Excitation, float] = {}
    while True:
        point = np.array([amplitudes[excitation] for excitation in excitations])
        outside = left_out(model.engine.weights(excitations, point), model.reference, excitations)
        chosen = select(model.reference, *outside, omega**2)[::-1].tolist()
        excitations += tuple(excitation_to(model.reference.determinant, d) for d in chosen)
        options = {"excitations": excitations, "initial_point": amplitudes, "optimizer": DIIS()}
        result = solve(problem, **options).raw_result
        if not chosen:
            return result
        amplitudes = result.amplitudes


@kept
def order() -> Table:
    """The paper's order of SPQE's operators against its reverse, on H6."""
    columns = ("error (µEh)", "amplitudes", "converged")
    yield ("Ω", "r (Å)", *(f"{way}: {c}" for way in ("Paper's", "Reversed") for c in columns))
    for omega in (0.1, 0.01):
        for distance in (1.0, 1.5, 2.0, 2.5):
            problem, cells = molecule(chain(6, distance)), []
            for result in (_spqe(problem, omega), _reversed_spqe(problem, omega)):
                error = round(1e6 * (result.total_energy - fci_energies(problem)))
                cells += [error, len(result.excitations), "yes" if result.converged else "no"]
            yield (omega, distance, *cells)


def _column(table: Callable[[], list[Sequence[object]]], heading: str) -> list:
    header, *rows = table()
    return [row[header.index(heading)] for row in rows]


def summary() -> Table:
    """A row or more for each figure and table of the paper, from the tables above."""
    yield ("In the paper", "Quantity", "Ours", "Paper's", "Match")
    model = Model(h4(1.5))
    point = model.solve(DIIS(), tol=1e-5, maxiter=20)[0].amplitudes
    error = model.energy(point) - fci_energies(h4(1.5))
    radius = np.sqrt(model.engine.weights(model.excitations, point).values).sum()
    what = "H₄ dUCCSD at 1.5 Å: error, and the residual's 1-norm (mEh)"
    ours = f"{1e3 * error:.2f}, {1e3 * radius:.0f}"
    yield claimed("Fig. 1", what, ours, "1.39, no less", round(error, 5) == 0.00139 <= radius)
    yield compared("Fig. 2", "SPQE's steps: amplitudes chosen for H₆", _column(h6, "Amplitudes"))
    for method in ("PQE", "VQE"):
        cells = (c for c in _column(convergence, f"{method} to 1 µEh") if c.published)
        yield compared("Fig. 3", f"H₁₀, {method}'s evaluations to 1 µEh", cells)
    ratios = np.divide(*(_column(noise_study, f"{m}: evaluations") for m in ("VQE", "PQE")))
    ours, holds = f"{ratios.min():.1f} to {ratios.max():.1f}", all((ratios >= 2) & (ratios <= 3))
    yield claimed("Fig. 4", "Noisy H₄, VQE's evaluations over PQE's", ours, "2 to 3", holds)
    elements = [c for c in _column(beh2_growth, "Residual or gradient elements") if c.published]
    for what, cell in zip(("SPQE's residual", "ADAPT-VQE's gradient"), elements, strict=True):
        yield compared("Fig. 5", f"BeH₂, {what} elements", [cell])
    for heading in ("Error (µEh)", "Ladder CX", "Residual elements"):
        yield compared("Table I", f"SPQE: {heading[0].lower()}{heading[1:]}", _column(h6, heading))
    for heading in ("error (µEh)", "ladder CX", "gradient elements"):
        cells = (c for pool in ("GSD", "SD") for c in _column(h6_adapt, f"{pool}: {heading}"))
        yield compared("Table I", f"ADAPT-VQE: {heading}", cells)
    for shape, cell in zip(
        _column(h10, "Shape"), _column(h10, "Amplitudes for 1 mEh"), strict=True
    ):
        yield compared("Fig. 6", f"H₁₀ {shape}, amplitudes for 1 mEh", [cell])
    for heading in ("PQE (Eh)", "VQE (Eh)", "Gradients"):
        yield compared("Table II", f"BeH₂: {heading}", filter(None, _column(beh2, heading)))
    fewer = np.less(*(_column(convergence, f"{m} to the end") for m in ("PQE", "VQE")))
    what = "Chains on which PQE reaches a norm of 1e-5 first"
    yield claimed("Fig. 7", what, f"{fewer.sum()} of {len(fewer)}", "as in Fig. 3", fewer.all())
    errors = np.reshape([cell.ours for cell in _column(selection, "Error (mEh)")], (-1, 2))
    for omega, (exact, seen) in zip(_column(selection, "Ω")[::2], errors, strict=True):
        what = f"Ω = {omega}: error from fixed shots, and from exact selection (mEh)"
        yield claimed(
            "Fig. 8", what, f"{seen:.2f}, {exact:.2f}", "as good", seen <= _AS_GOOD * exact
        )
    ahead = np.less(*(_column(order, f"{way}: error (µEh)") for way in ("Paper's", "Reversed")))
    solved = [_column(order, f"{way}: converged").count("yes") for way in ("Paper's", "Reversed")]
    ours = f"lower in {ahead.sum()} of {len(ahead)}; converges in {solved[0]} against {solved[1]}"
    holds = ahead.mean() > 0.5 and solved[0] > solved[1]
    what = "SPQE's order against its reverse"
    yield claimed("Sec. II", what, ours, "more accurate and robust", holds)
