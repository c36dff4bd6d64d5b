"""The string simulator on spaces large enough to be split among threads."""

import multiprocessing
import os
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest

from qiskit_pqe.ansatz.bits import parity, sign_of, to_mask
from qiskit_pqe.ansatz.excitations import fermion_pool
from qiskit_pqe.engines.dense.space import basis_vector
from qiskit_pqe.engines.dense.strings import StringSpace
from qiskit_pqe.engines.dense.strings.threads import Team, thread_count
from tests.engines.dense.test_strings import random_excitations, random_integrals

N = 11
REFERENCE = to_mask([*range(6), *range(N, N + 5)])
SYMMETRY = to_mask(range(1, N, 2)) * ((1 << N) + 1)


@pytest.fixture(autouse=True)
def four_cores(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(4), raising=False)
    for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)


@cache
def problem():
    rng = np.random.default_rng(0)
    space = StringSpace(random_integrals(N, rng), REFERENCE, [SYMMETRY])
    pool = fermion_pool(REFERENCE, N, [1, 2])
    excitations = [(i, a) for i, a in pool if not parity(to_mask(i + a) & SYMMETRY)]
    excitations += random_excitations(space, rng, 30)
    return space, excitations, space.compile(excitations), rng.normal(size=len(excitations))


def iteration(scale=1.0):
    space, _, program, amplitudes = problem()
    state = basis_vector(space, REFERENCE)
    space.rotate(state, program, scale * amplitudes, False)
    residual = space.multiply(state)
    space.rotate(residual, program, scale * amplitudes, True)
    properties = space.one_body_density(state).ravel(), [space.spin_square(state)]
    return np.concatenate([state, residual, *properties]).tobytes()


def test_stages_match_one_rotation_at_a_time():
    space, excitations, program, amplitudes = problem()
    assert {bool(stage.spectators) for stage in program.stages} == {False, True}
    determinants, expected = space.determinants(), basis_vector(space, REFERENCE)
    order = np.argsort(determinants)
    for (holes, particles), t in zip(excitations, amplitudes, strict=True):
        x = order[determinants[order] & to_mask(holes + particles) == to_mask(holes)]
        images, signs = determinants[x], 1.0
        for mode in holes + particles[::-1]:
            signs = signs * sign_of(parity(images & ((1 << mode) - 1)))
            images = images ^ 1 << mode
        y, cos, sin = space.index(images), np.cos(t), np.sin(t) * signs
        old_x, old_y = expected[x], expected[y]
        expected[x], expected[y] = cos * old_x - sin * old_y, cos * old_y + sin * old_x
    vector = basis_vector(space, REFERENCE)
    space.rotate(vector, program, amplitudes, False)
    np.testing.assert_allclose(vector, expected, atol=1e-13)
    space.rotate(vector, program, amplitudes, True)
    np.testing.assert_allclose(vector, basis_vector(space, REFERENCE), atol=1e-13)


def test_any_number_of_threads_gives_the_same_bits(monkeypatch):
    results = set()
    for count in (1, 2, 3):
        monkeypatch.setenv("NUMBA_NUM_THREADS", str(count))
        assert thread_count(problem()[0].size) == count
        results.add(iteration())
    assert len(results) == 1


def test_threads_share_a_space():
    scales = [0.1, 0.2, 0.3, 0.4]
    expected = list(map(iteration, scales))
    with ThreadPoolExecutor(4) as executor:
        assert list(executor.map(iteration, scales)) == expected


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")
def test_works_after_fork():
    expected = iteration()
    assert not [thread for thread in threading.enumerate() if "qiskit-pqe" in thread.name]
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as executor:
        assert executor.submit(iteration).result(timeout=120) == expected


@pytest.mark.parametrize(
    ("environment", "size", "expected"),
    [
        ({}, 10**7, 4),
        ({}, 10**3, 1),
        ({"OMP_NUM_THREADS": "2,1"}, 10**7, 2),
        ({"OMP_NUM_THREADS": "64"}, 10**7, 4),
        ({"OMP_NUM_THREADS": "1", "NUMBA_NUM_THREADS": "3"}, 10**7, 3),
        ({"OMP_NUM_THREADS": "many", "NUMBA_NUM_THREADS": "0"}, 10**7, 4),
    ],
)
def test_thread_count(monkeypatch, environment, size, expected):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    assert thread_count(size) == expected


def test_an_error_in_another_thread_reaches_the_caller():
    caller, both_started = threading.current_thread(), threading.Barrier(2, timeout=120)

    def task():
        both_started.wait()
        if threading.current_thread() is not caller:
            raise MemoryError

    with Team(2) as team, pytest.raises(MemoryError):
        team.run([task, task])
