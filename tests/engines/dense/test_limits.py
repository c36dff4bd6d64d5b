"""The memory check, against limits that the tests lay out and against what a run allocates."""

import resource
import tracemalloc

import pytest

from qiskit_pqe import memory, solve
from qiskit_pqe.engines.dense import limits
from qiskit_pqe.interop.integrals import from_nature
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from tests.molecules import chain, h4, molecule


def lay_out(monkeypatch, folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    monkeypatch.setattr(memory, "_CGROUPS", folder / "groups")
    monkeypatch.setattr(memory, "_PROCESS", folder / "self")


@pytest.mark.parametrize(
    "files",
    [
        {"groups/memory.max": "2000\n"},
        {"groups/memory/memory.limit_in_bytes": "2000\n"},
        {
            "self/cgroup": "0::/jobs/7/step\n",
            "groups/jobs/7/step/memory.max": "max\n",
            "groups/jobs/7/memory.max": "2000\n",
        },
        {
            "self/cgroup": "5:cpu,cpuacct:/other\n4:memory:/jobs/7\n",
            "groups/memory/memory.limit_in_bytes": "9223372036854771712\n",
            "groups/memory/jobs/7/memory.limit_in_bytes": "2000\n",
        },
    ],
)
def test_sees_control_groups(monkeypatch, tmp_path, files):
    lay_out(monkeypatch, tmp_path, files)
    assert limits.memory_limit() == 1000
    with pytest.raises(ValueError, match="too large.*control group"):
        solve(h4(), simulator="dense")


@pytest.mark.parametrize(
    ("kind", "flag"), [(resource.RLIMIT_AS, "-v"), (resource.RLIMIT_DATA, "-d")]
)
def test_sees_what_ulimit_leaves(monkeypatch, tmp_path, kind, flag):
    lay_out(monkeypatch, tmp_path, {"self/statm": "10 1 1 1 0 10 0\n"})
    soft = {kind: 10 * resource.getpagesize() + 2000}
    monkeypatch.setattr(resource, "getrlimit", lambda k: (soft.get(k, resource.RLIM_INFINITY), -1))
    assert limits.memory_limit() == 1000
    with pytest.raises(ValueError, match=f"ulimit {flag} leaves"):
        solve(h4(), simulator="dense")


def hamiltonian_of(problem):
    reference = solve(problem, excitations=[]).raw_result.ansatz.reference
    return Hamiltonian(from_nature(problem.hamiltonian.electronic_integrals), reference)


def test_refuses_a_selection_that_does_not_fit_beside_the_vectors(monkeypatch, tmp_path):
    room = 2 * limits.required_bytes(hamiltonian_of(h4())) + 2
    lay_out(monkeypatch, tmp_path, {"groups/memory.max": str(room)})
    assert solve(h4(), simulator="dense").raw_result.converged
    with pytest.raises(ValueError, match="SPQE needs"):
        solve(h4(), "spqe", simulator="dense")


@pytest.mark.parametrize("options", [{"omega": 0.15}, {"accuracy": 0.02}])
def test_the_estimate_covers_a_selection(options):
    problem = molecule(chain(12, 0.75))
    solve(molecule(chain(8, 0.75)), "spqe", accuracy=1e-3)  # Loading kernels takes memory too.
    estimate = limits.required_bytes(hamiltonian_of(problem), selecting=True)
    tracemalloc.start()
    try:
        solve(problem, "spqe", tol=0.05, **options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 0.9 <= estimate / peak <= 2
