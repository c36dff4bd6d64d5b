"""A stand-in for IBM's service, into which faults are injected. Its jobs outlive a process."""

import json
from pathlib import Path

import numpy as np
from qiskit.primitives import DataBin, PrimitiveResult, PubResult, StatevectorEstimator
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import EstimatorV2, IBMRuntimeError, RuntimeJobNotFound
from qiskit_ibm_runtime.api.exceptions import RequestsApiError

SIMULATOR = AerSimulator()


def http(code):
    """An error as Runtime wraps it."""
    error = IBMRuntimeError(f"Failed: {code}")
    error.__context__ = RequestsApiError(str(code), code)
    return error


class Cloud:
    """Keeps jobs in a folder. ``faults[step, n]`` is raised, or called, at a step's n-th call.

    The steps are ``send``, ``reply`` (the job has arrived), ``find``, ``fetch`` and ``poll``.
    """

    def __init__(self, folder, faults=None):
        self.folder, self.faults, self.calls = Path(folder), faults or {}, {}
        self.folder.mkdir(exist_ok=True)

    def step(self, name):
        self.calls[name] = self.calls.get(name, 0) + 1
        if (fault := self.faults.get((name, self.calls[name]))) is not None:
            raise fault if isinstance(fault, BaseException) else fault()

    @property
    def received(self):
        return {path.stem: json.loads(path.read_text()) for path in sorted(self.folder.iterdir())}

    def accept(self, pub, precision, tags):
        self.step("send")
        evs = StatevectorEstimator().run([pub]).result()[0].data.evs
        # Noise that depends on the request alone lets runs be compared.
        evs = evs + 1e-3 * np.sin(np.sum(pub[2]) + precision + np.arange(evs.size)).reshape(
            evs.shape
        )
        job_id = f"job{len(self.received):03}"
        (self.folder / job_id).write_text(json.dumps({"evs": evs.tolist(), "tags": tags}))
        self.step("reply")
        return Job(self, job_id)

    def job(self, job_id):
        self.step("fetch")
        if job_id not in self.received:
            raise RuntimeJobNotFound(job_id)
        return Job(self, job_id)

    def jobs(self, limit, job_tags):
        self.step("find")
        found = [name for name, job in self.received.items() if set(job_tags) <= set(job["tags"])]
        return [Job(self, name) for name in found[:limit]]


class Job:
    def __init__(self, cloud, job_id):
        self.cloud, self.id = cloud, job_id

    def job_id(self):
        return self.id

    def result(self):
        self.cloud.step("poll")
        evs = np.array(self.cloud.received[self.id]["evs"])
        return PrimitiveResult([PubResult(DataBin(evs=evs, stds=0 * evs + 1e-3, shape=evs.shape))])


class CloudEstimator(EstimatorV2):
    """Runtime's estimator, with its options, in front of a :class:`Cloud`."""

    def __init__(self, cloud):
        super().__init__(SIMULATOR, {"environment": {"job_tags": ["mine"]}})
        self._service = cloud

    def run(self, pubs, *, precision=None):
        return self._service.accept(*pubs, precision, self.options.environment.job_tags)
