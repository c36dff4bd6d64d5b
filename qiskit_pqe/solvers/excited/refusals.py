"""What ``states`` and ``spin_sq`` cannot be asked of. It is refused before any run."""

from qiskit_pqe.chemistry.problem import Problem
from qiskit_pqe.ci.selected import is_spin_free
from qiskit_pqe.diagnostics import Diagnostic, Remedy
from qiskit_pqe.engines.dense.limits import check_room, required_bytes, uses_strings
from qiskit_pqe.engines.dense.strings import count_determinants
from qiskit_pqe.solvers.excited.subspace import sectors, symmetries
from qiskit_pqe.solvers.options import RunOptions

#: The bytes for each determinant of a sector: its mask, its energy, and selection's copies.
_SECTOR_BYTES = 48
#: How many vectors over its determinants a block holds for each state, in Davidson's method.
_VECTORS = 24
_LEAVE_OUT = Remedy("leave it out")


def check_states(problem: Problem, options: RunOptions) -> None:
    """Raise a ``ValueError`` if a prepared problem has no such states within reach."""
    name = "`states`" if options.states is not None else "`spin_sq`"
    if problem.kind in ("spins", "vibrations"):
        raise _misfit(
            f"{name} is for electrons, and this problem is of {problem.kind}.", _LEAVE_OUT
        )
    if problem.hamiltonian.integrals is None:
        text = f"{name} needs a Hamiltonian of real one- and two-electron integrals."
        raise _misfit(text, _LEAVE_OUT)
    if options.primitive is None and not uses_strings(problem.hamiltonian):
        text = f"On the simulator, {name} needs an ansatz of fermionic excitations."
        raise _misfit(text, Remedy("leave out {}", "qubit_excitations"))
    if options.spin_sq is not None:
        _check_spin(problem, options.spin_sq)
    if not (found := sectors(problem, options)):
        raise too_few_states(options, 0).error(ValueError)
    if problem.is_tied_to_sector and not all(
        problem.reference.encoding.holds(int(members[0])) for members in found
    ):
        raise Diagnostic(
            "conflicting_options",
            f"{name} leaves the sector that the mapper keeps, but an operator is given on that "
            "sector's qubits.",
            (Remedy("give it as a FermionicOp"), Remedy("use an unreduced mapper")),
        ).error(ValueError)
    if options.primitive is None:
        masks, size = symmetries(problem), problem.num_orbitals
        total = sum(count_determinants(size, int(members[0]), masks) for members in found)
        tables = required_bytes(problem.hamiltonian) + _SECTOR_BYTES * total
        check_vectors(options.states or 1, max(map(len, found)), tables)


def check_vectors(count: int, size: int, besides: int = 0) -> None:
    """Refuse to seek ``count`` states among ``size`` determinants if memory is too short."""
    check_room(besides + 8 * _VECTORS * (min(count, size) + 2) * size, "the search for the states")


def too_few_states(options: RunOptions, count: int) -> Diagnostic:
    """Say that the determinants of a run hold only ``count`` states."""
    amount = f"only {count:,} state{'s' * (count > 1)}" if count else "no state"
    kind = "" if options.spin_sq is None else f" with `spin_sq={options.spin_sq:g}`"
    remedies = [Remedy("choose a larger active space", "active_space")]
    if options.method == "pqe" and options.excitations != "full":
        remedies.insert(0, Remedy("use a higher rank", "excitations"))
    elif options.max_rank is not None:
        remedies.insert(0, Remedy("raise {}", "max_rank"))
    text = f"The determinants of this run hold {amount}{kind}."
    return Diagnostic("too_few_states", text, tuple(remedies))


def _check_spin(problem: Problem, square: float) -> None:
    if not is_spin_free(problem.hamiltonian.integrals):
        text = "`spin_sq` needs the same orbitals and integrals for both spins."
        raise _misfit(text, Remedy("use restricted orbitals"), _LEAVE_OUT)
    size, (alpha, beta) = problem.num_orbitals, problem.reference.num_particles
    highest = min(alpha + beta, 2 * size - alpha - beta)
    squares = [spin * (spin + 2) / 4 for spin in range(abs(alpha - beta), highest + 1, 2)]
    if square not in squares:
        raise _misfit(
            f"{alpha} α and {beta} β electrons in {size} orbitals have no state with "
            f"`spin_sq={square:g}`. Its values are {', '.join(f'{s:g}' for s in squares)}."
        )


def _misfit(text: str, *remedies: Remedy) -> ValueError:
    return Diagnostic("options_do_not_fit_problem", text, remedies).error(ValueError)
