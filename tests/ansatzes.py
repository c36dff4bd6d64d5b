"""Nature's ansätze in the forms that scripts give them."""

import io

from qiskit import qpy, transpile
from qiskit.circuit.library import evolved_operator_ansatz
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap
from qiskit_nature.second_q.circuit.library import UCCSD, HartreeFock


def shape(problem, mapper):
    return problem.num_spatial_orbitals, problem.num_particles, mapper


def built(problem, mapper, kind=UCCSD, **options):
    return kind(
        *shape(problem, mapper), initial_state=HartreeFock(*shape(problem, mapper)), **options
    )


def line(width, gate="cz", noisy=False):
    return GenericBackendV2(
        width,
        basis_gates=[gate, "rz", "sx", "x"],
        coupling_map=CouplingMap.from_line(width, bidirectional=gate != "ecr"),
        seed=1,
        noise_info=noisy,
    )


def transpiled(circuit, backend, level=2, **options):
    return transpile(circuit, backend, optimization_level=level, seed_transpiler=3, **options)


def through_qpy(circuit):
    qpy.dump(circuit, buffer := io.BytesIO())
    return qpy.load(io.BytesIO(buffer.getvalue()))[0]


def _flattened(problem, mapper):
    ansatz = built(problem, mapper)
    ansatz.flatten = True
    return ansatz


def _evolved(problem, mapper):
    body = evolved_operator_ansatz(built(problem, mapper).operators)
    return body.compose(HartreeFock(*shape(problem, mapper)), front=True)


FORMS = {
    "composed": lambda p, m: HartreeFock(*shape(p, m)).compose(UCCSD(*shape(p, m))),
    "composed-in-front": lambda p, m: UCCSD(*shape(p, m)).compose(
        HartreeFock(*shape(p, m)), front=True
    ),
    "flattened": _flattened,
    "decomposed": lambda p, m: built(p, m).decompose(),
    "decomposed-thrice": lambda p, m: built(p, m).decompose(reps=3),
    "evolved": _evolved,
    "qpy": lambda p, m: through_qpy(built(p, m)),
    "transpiled": lambda p, m: transpiled(built(p, m), line(10)),
    # This level spells Clifford blocks with angles that are not Clifford.
    "transpiled-hard": lambda p, m: transpiled(built(p, m), line(10, "ecr"), 3),
}
