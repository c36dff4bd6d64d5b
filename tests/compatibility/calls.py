"""The calls whose checkpoints are stored for each release, and the means to watch their jobs.

``scripts/store_checkpoints.py`` makes these calls with the release at hand, and
``test_stored_checkpoints.py`` repeats them on the stored files. So a call must never change once
it is stored: add another. Only the public API is used, and the integrals come from FCIDUMP files,
whose orbitals are the same on every machine.
"""

import io
import json
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, redirect_stdout
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit_aer.primitives import EstimatorV2, SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_nature.second_q.mappers import ParityMapper

from qiskit_pqe import RehearsalEstimator, RehearsalSampler, read_fcidump, scan, solve
from qiskit_pqe.cli import main

FIXTURES = Path(__file__).parents[1] / "fixtures"


@dataclass(frozen=True)
class Call:
    """A way to use a checkpoint.

    Attributes:
        run: Takes the checkpoint's path, and returns the numbers that a user would see.
        on_fake_device: Whether new jobs come from the package's own simulation of a device, whose
            draws and noise model may change from one release to the next.
        cut_after_iteration: Cut the run off from its callback, and not at its middle job.
    """

    run: Callable[..., dict]
    on_fake_device: bool = False
    cut_after_iteration: int | None = None


def fcidump(name):
    return FIXTURES / "integrals" / f"{name}.fcidump"


def problem(name):
    return read_fcidump(fcidump(name), keep_orbitals=True)


def parity(problem):
    return ParityMapper(problem.num_particles)


def tapered(problem):
    return problem.get_tapered_mapper(parity(problem))


def aer_estimator(precision=0.0):
    options = {"default_precision": precision, "run_options": {"seed_simulator": 1}}
    return EstimatorV2(options=options)


def aer_sampler():
    return SamplerV2(seed=1)


manila = cache(FakeManilaV2)


def fake_estimator():
    return RehearsalEstimator(manila(), seed=1)


def fake_sampler():
    return RehearsalSampler(manila(), seed=1)


def numbers(*results):
    return {
        "energy": [result.total_energy for result in results],
        "std": [result.energy_std for result in results],
        "shots": [result.shots for result in results],
        "converged": [result.converged for result in results],
    }


def solved(name, path, estimator=None, sampler=None, **options):
    """Solve a problem with new primitives, as a new process would."""
    primitives = {"estimator": estimator and estimator(), "sampler": sampler and sampler()}
    options = {"mapper": parity} | primitives | options
    return solve(problem(name), checkpoint=path, **options).raw_result


def solving(name, **options):
    return lambda path, **more: numbers(solved(name, path, **options, **more))


def corrected(path):
    options = {"excitations": "s", "correction": "epstein-nesbet", "shots": 50_000}
    result = solved("heh+", path, aer_estimator, aer_sampler, precision=1e-3, **options)
    return numbers(result) | {"correction": [result.correction]}


def with_executor(path, **more):
    with ThreadPoolExecutor(1) as executor:
        options = {"precision": 1e-3, "executor": executor}
        return numbers(solved("heh+", path, aer_estimator, **options, **more))


def with_density(path):
    result = solved("heh+", path, aer_estimator, precision=1e-3)
    return numbers(result) | {"rdm1": result.rdm1().ravel().tolist()}


def scanned(path):
    options = {"mapper": parity, "estimator": aer_estimator(), "precision": 1e-3}
    names = {0.6: "heh+-short", 0.8: "heh+", 1.0: "heh+-long"}
    curve = scan(lambda distance: problem(names[distance]), names, checkpoint=path, **options)
    return numbers(*curve.results)


def command(flags, path):
    common = ["--keep-orbitals", "--mapper", "parity", "--seed", "1", "--json", "--quiet"]
    with redirect_stdout(io.StringIO()) as output:
        status = main([str(fcidump("heh+")), *common, *flags.split(), "--checkpoint", str(path)])
    if status == 130:
        raise KeyboardInterrupt
    assert status == 0, output.getvalue()
    record = json.loads(output.getvalue())
    keys = {"energy": "total_energy", "std": "energy_std", "shots": "shots"}
    return {name: [record[key]] for name, key in (keys | {"converged": "converged"}).items()}


# HeH+ has 3 amplitudes on 2 qubits. Tapered, the chain H3 has 3 on 3, and H3+ has 4 on 3.
on_estimator = partial(solving, "heh+", estimator=aer_estimator)
selecting = partial(solving, "h3+", method="spqe", mapper=tapered, sampler=aer_sampler)
fake = partial(Call, on_fake_device=True)

CALLS = {
    "three_point_precision": Call(on_estimator(precision=1e-3)),
    "two_point_precision": Call(on_estimator(precision=1e-3, measurement="two-point")),
    "three_point_default": Call(on_estimator(estimator=partial(aer_estimator, 2e-3))),
    "two_point_default": Call(
        on_estimator(estimator=partial(aer_estimator, 2e-3), measurement="two-point")
    ),
    "three_point_noiseless": Call(on_estimator(), cut_after_iteration=2),
    "three_point_accuracy": Call(on_estimator(accuracy=2e-3)),
    "two_point_accuracy": Call(on_estimator(accuracy=2e-3, measurement="two-point")),
    "grouped": Call(solving("h3", mapper=tapered, sampler=aer_sampler, accuracy=0.01)),
    "grouped_precision": Call(
        solving("heh+", sampler=aer_sampler, measurement="grouped", precision=0.01)
    ),
    "interference": Call(
        solving("heh+", sampler=aer_sampler, measurement="interference", accuracy=0.01)
    ),
    "fake_mitigated_sampler": fake(
        solving("heh+", sampler=fake_sampler, mitigation="reference", accuracy=5e-3)
    ),
    "fake_mitigated_estimator": fake(
        solving("heh+", estimator=fake_estimator, mitigation="reference", accuracy=5e-3)
    ),
    "fake_unmitigated_sampler": fake(solving("heh+", sampler=fake_sampler, accuracy=5e-3)),
    "fake_unmitigated_estimator": fake(solving("heh+", estimator=fake_estimator, precision=5e-3)),
    "fake_default_precision": fake(solving("heh+", estimator=fake_estimator)),
    "fake_spqe": fake(
        solving("heh+", method="spqe", sampler=fake_sampler, mitigation="reference", accuracy=0.01)
    ),
    "fake_command_accuracy": fake(partial(command, "--backend fake_manila --accuracy 0.005")),
    "fake_command_precision": fake(partial(command, "--backend fake_manila --precision 0.005")),
    "spqe_paper": Call(selecting(growth="paper", omega=0.1, accuracy=0.01)),
    "spqe_fast": Call(selecting(growth="fast", accuracy=0.01)),
    "spqe_compact": Call(selecting(growth="compact", accuracy=0.01)),
    "spqe_estimator": Call(
        selecting(estimator=aer_estimator, precision=1e-3, shots=3000, omega=0.05)
    ),
    "spqe_seen": Call(selecting(estimator=aer_estimator, precision=1e-3, rule="seen", omega=0.1)),
    "spqe_sampler_only": Call(selecting(omega=0.05, shots=3000)),
    "correction": Call(corrected),
    "search": Call(solving("h3-triangle", estimator=aer_estimator, precision=1e-3, search=True)),
    "search_goes_on": Call(solving("h3-excited", estimator=aer_estimator, precision=1e-3)),
    "scan": Call(scanned),
    "executor": Call(with_executor, cut_after_iteration=2),
    "rdm1": Call(with_density),
    "exact_pqe": Call(solving("h3"), cut_after_iteration=2),
    "exact_spqe": Call(solving("h3+", method="spqe"), cut_after_iteration=4),
}


@contextmanager
def watched_jobs(cut_at=None):
    """Yield a list that gets a summary of each job that any primitive is given.

    The job with the index ``cut_at`` is not run: it is interrupted as if by Ctrl-C.
    """
    jobs = []

    def watching(run, pub_class):
        def watched(self, pubs, **options):
            if len(jobs) == cut_at:
                raise KeyboardInterrupt
            pubs = list(pubs)
            jobs.append(_summary([pub_class.coerce(pub, *options.values()) for pub in pubs]))
            return run(self, pubs, **options)

        return watched

    with ExitStack() as stack, warnings.catch_warnings():
        # A release may warn of more than the one before, such as of a device's bias.
        warnings.simplefilter("ignore")
        for classes, pub_class in (
            ((EstimatorV2, RehearsalEstimator), EstimatorPub),
            ((SamplerV2, RehearsalSampler), SamplerPub),
        ):
            for primitive in classes:
                watched = watching(primitive.run, pub_class)
                stack.enter_context(patch.object(primitive, "run", watched))
        yield jobs


def _summary(pubs):
    """Return the number of circuits in a job, and their mean shots or precision."""
    sizes = [pub.parameter_values.size for pub in pubs]
    efforts = [pub.shots if isinstance(pub, SamplerPub) else pub.precision or 0 for pub in pubs]
    return [sum(sizes), float(np.average(efforts, weights=sizes))]


def read_files(folder):
    """Return the text of each file: a search or a scan keeps several beside its checkpoint."""
    return {path.name: path.read_text() for path in sorted(folder.iterdir())}


def run_on(files, folder, call, **options):
    """Put the files of a checkpoint in a folder, and make the call on them."""
    for name, text in files.items():
        (folder / name).write_text(text)
    return call.run(folder / "run.json", **options)
