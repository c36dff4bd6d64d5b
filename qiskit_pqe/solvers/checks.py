"""The checks that the energy of every run passes, by classical means that stay cheap."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from qiskit_pqe.ansatz.bits import set_bits
from qiskit_pqe.ansatz.given import GivenReference
from qiskit_pqe.ci.perturbation import brillouin_wigner_shift
from qiskit_pqe.ci.selected import krylov_bound
from qiskit_pqe.ci.slater_condon import connections, neighbours
from qiskit_pqe.ci.spins import classical_states
from qiskit_pqe.diagnostics import USE_SPQE, USE_TAPERING, Diagnostic, Remedy
from qiskit_pqe.engines.protocol import Excitations
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.solvers.advice import advise
from qiskit_pqe.solvers.endings import FAILURES, SUCCESSES
from qiskit_pqe.solvers.options import CHEMICAL_ACCURACY, RunOptions
from qiskit_pqe.solvers.run import Run
from qiskit_pqe.updates.equations import SIGMAS
from qiskit_pqe.updates.ground import SLACK

#: An ansatz has not lowered its state if it gains less than this share of what it leaves out.
_LEAST_GAIN = 0.1
#: SPQE can add any operator, so where it finds no root, the reference is the likely cause.
_OTHER_REFERENCE = (
    Remedy("try {}", "search", True),
    Remedy("choose another reference with {}", "occupied"),
)


class Verdict(NamedTuple):
    """How a run ended, what else there is to say of it, and the reasons not to trust it."""

    ending: Diagnostic
    notes: list[Diagnostic]
    doubts: list[Diagnostic]

    @property
    def converged(self) -> bool:
        """Whether the equations were solved, for the state that was asked for."""
        return self.ending.code in SUCCESSES

    @property
    def remarks(self) -> list[Diagnostic]:
        """Everything, in the order in which it is told."""
        return [self.ending, *self.notes, *self.doubts]

    @property
    def diagnostics(self) -> list[Diagnostic]:
        """What the user is warned of."""
        return self.doubts if self.converged else [self.ending, *self.doubts]


class Lower(NamedTuple):
    """What lies below an answer, and whether it has the reference's symmetry."""

    note: Diagnostic
    allowed: bool


def judge(
    run: Run,
    excitations: Excitations,
    energy: float,
    energy_std: float,
    termination: str,
    notes: list[Diagnostic],
    doubts: list[Diagnostic],
) -> Verdict:
    """Check the final energy of a run, and add the findings to what the run itself has noticed."""
    options, hamiltonian = run.options, run.hamiltonian
    ending = (SUCCESSES | FAILURES)[termination]
    # An engine that halts a run gives its reason under the code of the ending.
    ending, notes = _absorb(ending, notes, termination)
    if termination in ("no_root", "excited_state") and options.method == "spqe" and run.lowest:
        ending = replace(ending, remedies=(*_OTHER_REFERENCE, *ending.remedies))
    if termination in SUCCESSES and (weak := weak_ansatz(run, excitations, energy)):
        doubts = [*doubts, weak]
    above = above_reference(options, energy - hamiltonian.reference_energy, energy_std)
    if above and (run.lowest or hamiltonian.reference.is_aufbau):
        above, doubts = _absorb(above, doubts, "device_bias")
        doubts = [*doubts, above]
    if run.lowest and (
        lower := lower_determinant(
            hamiltonian, energy, energy_std, options.tol, options.within_irrep
        )
    ):
        if termination == "excited_state" or (lower.allowed and termination in SUCCESSES):
            ending = FAILURES["excited_state"].joined(lower.note)
        else:
            doubts = [*doubts, lower.note]
    advised = partial(advise, options=options, hamiltonian=hamiltonian)
    return Verdict(advised(ending), [*map(advised, notes)], [*map(advised, doubts)])


def _absorb(
    first: Diagnostic, others: list[Diagnostic], code: str
) -> tuple[Diagnostic, list[Diagnostic]]:
    """Join to one diagnostic those that have a code, and return it with the remaining ones."""
    for other in others:
        if other.code == code:
            first = first.joined(other)
    return first, [other for other in others if other.code != code]


def weak_ansatz(run: Run, excitations: Excitations, energy: float) -> Diagnostic | None:
    """Doubt an ansatz that lacks what the Hamiltonian does to the reference.

    The equations of such an ansatz are solved, often at zero amplitudes, while the residual outside
    it is large. At the reference that residual is a column of ``H``, and second order tells what
    it is worth. It counts if the ansatz lacks a whole rank of it, or lacks its largest element and
    has hardly lowered the energy.
    """
    options, hamiltonian = run.options, run.hamiltonian
    if options.method == "pqe" and options.circuit is None and options.excitations == []:
        return None  # The reference itself was asked for.
    if options.correction is not None:
        return None  # The result reports what is left out.
    reference = hamiltonian.reference
    (targets,), (values,) = connections(hamiltonian, np.array([reference.determinant], np.uint64))
    targets, squares = targets[values != 0], values[values != 0] ** 2
    reached = reference.excited(excitations)
    if (inside := np.isin(targets, reached)).all():
        return None
    gaps = np.abs(hamiltonian.diagonal(targets) - hamiltonian.reference_energy)

    def worth(chosen: np.ndarray) -> float:
        return float(brillouin_wigner_shift(squares[chosen], gaps[chosen]))

    gain = max(abs(hamiltonian.reference_energy - energy), worth(inside))
    ranks = reference.ranks(targets)
    if squares[~inside].max() > 2 * squares[inside].max(initial=0) and gain < _LEAST_GAIN * worth(
        ~inside
    ):
        missing = ~inside
    elif isinstance(reference, GivenReference):  # Its qubits tell nothing of ranks.
        return None
    else:
        missing = ranks > reference.ranks(reached).max(initial=0)
    if (lost := worth(missing)) <= max(options.accuracy or 0.0, CHEMICAL_ACCURACY):
        return None
    rank = int(ranks[missing][squares[missing].argmax()])
    kind = f"excitations of rank {rank}" if reference.shells else f"flips of {rank} qubits at once"
    text = (
        f"The ansatz cannot lower the state as far as it should go. It lacks {kind}, "
        f"and the residual that it leaves out is worth about {lost:.2g} in energy."
    )
    remedies = [Remedy(f"include rank {rank} in {{}}", "excitations"), USE_SPQE]
    remedies.append(
        Remedy("raise {}", "max_rank") if options.max_rank else Remedy("lower {}", "omega")
    )
    return Diagnostic("weak_ansatz", text, tuple(remedies))


def above_reference(options: RunOptions, excess: float, energy_std: float) -> Diagnostic | None:
    """Doubt a measured energy that exceeds the reference's by more than chance explains.

    The ansatz holds the reference, at zero amplitudes, so its ground state cannot lie higher. The
    reference's energy is known without measuring, which makes this a test of the device.
    """
    if options.primitive is None or excess <= SIGMAS * energy_std + options.tol:
        return None
    remedies = [USE_TAPERING, Remedy("use a better device")]
    if options.mitigation is None and options.measurement != "interference":
        remedies.insert(0, Remedy("pass {}", "mitigation", "folded"))
    return Diagnostic(
        "above_reference",
        f"The measured energy lies {excess:.2g} above that of the reference, beyond its error "
        "bar, so it is not the ground state's. The usual cause is a device's noise.",
        tuple(remedies),
    )


def lower_determinant(
    hamiltonian: Hamiltonian,
    energy: float,
    energy_std: float,
    tol: float,
    within_irrep: bool,
) -> Lower | None:
    """Look below an answer for a single or double excitation, and for spins a classical state."""
    start, reference = hamiltonian.reference_energy, hamiltonian.reference
    # Capped by the reference's energy, which no device has biased.
    upper = min(energy - SIGMAS * energy_std, start)
    ceiling = upper - tol - SLACK * (start - upper)
    # The qubits of a circuit that was only recognised are no spins: most flips leave its space.
    own = getattr(reference, "excitations", None)
    others = neighbours(hamiltonian) if own is None else reference.excited(own)
    energies = hamiltonian.diagonal(others)
    lower = energies < ceiling
    if own is None and not reference.shells:
        best = classical_states(hamiltonian.pauli)[0]
        if best != reference.determinant and (bound := krylov_bound(hamiltonian, best)) < ceiling:
            note = Diagnostic(
                "lower_determinant",
                "This is not the ground state: a state of other spins lies at least "
                f"{upper - bound:.2g} lower.",
                (Remedy("start from {}", "occupied", set_bits(int(best))),),
            )
            return Lower(note, bool(hamiltonian.allows(others[lower]).any()))
    if not lower.any():
        return None
    drops, allowed = upper - energies[lower], hamiltonian.allows(others[lower])
    if within_irrep:
        drops, allowed = drops[allowed], allowed[allowed]
        if not len(drops):
            return None
    same = bool(allowed[drops.argmax()])
    note = Diagnostic(
        "lower_determinant",
        f"This is not the ground state: a determinant of {'its' if same else 'another'} "
        f"symmetry lies {drops.max():.2g} lower.",
        (Remedy("choose another reference with {}", "occupied"),),
    )
    return Lower(note, same)
