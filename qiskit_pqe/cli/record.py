"""What was solved and what came out, as plain data. The JSON, the CSV and the text all show it."""

from argparse import Namespace
from dataclasses import asdict, dataclass

import numpy as np
from pyscf.data.nist import AU2DEBYE

from qiskit_pqe.ansatz.bits import set_bits
from qiskit_pqe.chemistry.active_problem import OrbitalSet
from qiskit_pqe.chemistry.problem import Problem
from qiskit_pqe.chemistry.properties import DIPOLES, dipole_moment
from qiskit_pqe.chemistry.system import System
from qiskit_pqe.cli.inputs import Input
from qiskit_pqe.cli.wording import diagnostic_record, render
from qiskit_pqe.operators.integrals import Integrals
from qiskit_pqe.solvers.excited.eigenstate import Eigenstate
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.storage import Json

#: The attributes of a result that the JSON has under the same names.
_FIELDS = (
    *("total_energy", "converged", "termination", "method", "energy_std"),
    *("corrected_energy", "raw_energy", "classical_energy", "fidelity", "error_radius"),
    *("residual_norm", "residual_evals", "circuit_evals", "shots", "variational_energy"),
)
#: The same for each of several states.
_STATE_FIELDS = (
    *("energy_std", "excitation_energy", "excitation_ev", "spin", "spin_square", "irrep", "label"),
    *("oscillator_strength", "error_radius"),
)
#: How close ⟨S²⟩ must be to S(S + 1) for the state to be called one of that spin.
_PURE_SPIN = 0.05


@dataclass(frozen=True)
class Subject:
    """What a frame asks for.

    Attributes:
        system: The description that its problem carries.
        num_particles: Its active α and β electrons.
        unit: The unit that its geometry was read in, or None for an FCIDUMP.
        sources: Whether charge, spin and unit are from a flag, the file or a default.
    """

    system: System
    num_particles: tuple[int, int]
    unit: str | None
    sources: dict[str, str]

    @classmethod
    def of(cls, source: Input, number: int, problem: Problem) -> "Subject":
        """Describe the problem of a frame."""
        unit = source.geometries[number - 1].file_unit if source.geometries else None
        return cls(problem.system, problem.num_particles or (0, 0), unit, source.sources(number))

    def record(self) -> Json:
        """Describe the state that is asked for."""
        system, (alpha, beta) = self.system, self.num_particles
        active = system.active_orbitals or ()
        names = ("formula", "charge", "basis", "ecp", "orbitals", "point_group", "irrep")
        return {name: getattr(system, name) for name in names} | {
            "spin": abs(alpha - beta),
            "active_space": [alpha + beta, len(active)],
            "active_orbitals": list(active),
            "num_frozen": system.num_frozen,
            "unit": self.unit,
            "sources": self.sources,
        }


def result_record(result: PQEResult, subject: Subject, arguments: Namespace) -> Json:
    """Describe a result, with the spin and the irrep of the state that was reached."""
    reference, content = result.ansatz.reference, subject.record()
    size = reference.num_orbitals
    alpha = set_bits(reference.determinant & reference.shells[0])
    beta = set_bits(reference.determinant >> size)
    aux = result.aux_operators_evaluated if isinstance(result.aux_operators_evaluated, dict) else {}
    square = float(aux["AngularMomentum"][0]) if "AngularMomentum" in aux else None
    spin = abs(len(alpha) - len(beta))
    # A determinant can lead to any higher spin too. Under noise, trust the screening over ⟨S²⟩.
    if result.shots:
        spin = next(
            (state.spin for state in result.candidates if state.chosen and state.spin), spin
        )
    elif square is not None:
        higher = range(spin, size + 1, 2)
        spin = next((s for s in higher if abs(s * (s + 2) / 4 - square) < _PURE_SPIN), spin)
    irrep = subject.system.irrep_of(alpha, beta)
    if result.states:
        first = result.states[0]
        spin, irrep = spin if first.spin is None else first.spin, first.irrep
        square = first.spin_square
    if spin != content["spin"]:
        content["sources"] = subject.sources | {"spin": "result"}
    return (
        {name: getattr(result, name) for name in _FIELDS}
        | content
        | {
            "message": " ".join(render(remark, arguments) for remark in result.remarks),
            "energy_source": result.source,
            "num_determinants": result.truncation and result.truncation.num_determinants,
            "reference_energy": result.reference_energy + result.energy_offset,
            "num_amplitudes": len(result.excitations),
            "num_qubits": result.optimal_circuit.num_qubits,
            "spin": spin,
            "irrep": irrep,
            "occupied": [list(alpha), list(beta)],
            "spin_square": square,
            "spin_square_std": _std(result, "AngularMomentum"),
            "candidates": [asdict(state) | {"label": state.label} for state in result.candidates],
            "states": [_state_record(state) for state in result.states],
            "warnings": [render(each, arguments) for each in result.diagnostics],
            "diagnostics": [diagnostic_record(each, arguments) for each in result.diagnostics],
        }
    )


def _state_record(state: Eigenstate) -> Json:
    dipole = state.transition_dipole
    return {
        "total_energy": state.energy,
        **{name: getattr(state, name) for name in _STATE_FIELDS},
        "transition_dipole": None if dipole is None else dipole.tolist(),
        "leading": [
            {"occupied": list(map(list, occupied)), "coefficient": coefficient}
            for occupied, coefficient in state.leading
        ],
    }


def property_record(problem: Problem, result: PQEResult) -> Json:
    """Describe the dipole, and the natural occupations where they cost no job."""
    aux = result.aux_operators_evaluated if isinstance(result.aux_operators_evaluated, dict) else {}
    dipole = dipole_moment(
        problem.mean_field, {name: aux[name][0] for name in DIPOLES if name in aux}
    )
    restricted = isinstance(problem.operator, Integrals) and problem.operator.is_restricted
    known = restricted and not result.on_primitives
    return {
        "dipole_debye": None if dipole is None else dipole.tolist(),
        "dipole_debye_std": AU2DEBYE * max(_std(result, name) for name in DIPOLES),
        "natural_occupations": np.linalg.eigvalsh(result.rdm1())[::-1].tolist() if known else None,
    }


def _std(result: PQEResult, name: str) -> float:
    aux = result.aux_operators_evaluated
    return float(aux[name][1]["std"]) if isinstance(aux, dict) and name in aux else 0.0


def orbital_records(orbitals: OrbitalSet, characters: list[str]) -> list[Json]:
    """Describe each orbital, by its α part if the spins differ."""
    space, irreps, names = orbitals.space, orbitals.irreps, orbitals.system.irrep_names
    filled = [count + len(space.frozen) for count in space.num_particles]
    return [
        {
            "index": k,
            "active_index": space.active.index(k) if k in space.active else None,
            "occupation": sum(k < count for count in filled),
            "energy": float(orbitals.levels[0, k]),
            "irrep": None if irreps is None else names[irreps[0, k]],
            "character": character,
        }
        for k, character in enumerate(characters)
    ]
