"""Hands batches to other processes through submitit: a Slurm array, or one for each local GPU."""

import os
import sys
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import submitit
import torch

from torchsnn_rl.errors import InputError, counted
from torchsnn_rl.experiments.base import Experiment
from torchsnn_rl.experiments.jobs import Job, batches, run_jobs
from torchsnn_rl.experiments.schema import parse, plain
from torchsnn_rl.experiments.storage import import_code
from torchsnn_rl.sweeps.options import LaunchOptions
from torchsnn_rl.training.folder import RunFolder


class Shard(submitit.helpers.Checkpointable):
    """Its progress is in the run folders, so after a pre-emption it is simply called again.

    It holds plain values: the classes of users' code exist only once that has been imported.
    """

    def __init__(self, jobs: Sequence[Job], code: Sequence[str], max_agents: int | None) -> None:
        self._jobs = [(plain(j.config), j.folder.path, j.figures, j.hparams) for j in jobs]
        self._code, self._max_agents, self._directory = list(code), max_agents, Path.cwd()

    def __call__(self) -> list[tuple[dict[str, Any] | None, str | None]]:
        os.chdir(self._directory)
        torch.set_num_threads(1)
        import_code(self._code)
        jobs = [
            Job(parse(Experiment, values), RunFolder(path), True, figures, hparams)
            for values, path, figures, hparams in self._jobs
        ]
        run_jobs(jobs, self._max_agents)
        return [(job.summary, job.error) for job in jobs]


def run_in_shards(
    jobs: Sequence[Job], code: Sequence[str], logs: Path, options: LaunchOptions
) -> None:
    gpus = torch.cuda.device_count() if options.executor == "local" else 0
    by_default = max(gpus, 1) if options.executor == "local" else None
    parts = _shared_out(jobs, options.shards or by_default)
    shards = [Shard(part, code, options.max_agents) for part in parts]
    if options.executor == "slurm":
        submitted = _to_slurm(shards, logs, options.timeout_min, options.slurm)
    else:
        submitted = []
        for index, shard in enumerate(shards):
            executor = submitit.LocalExecutor(logs)
            devices = {"gpus_per_node": 1, "visible_gpus": [_gpu(index % gpus)]} if gpus else {}
            executor.update_parameters(timeout_min=options.timeout_min, **devices)
            submitted.append(executor.submit(shard))
    sent = f"{counted(len(jobs), 'job')} went to {counted(len(shards), 'shard')}"
    print(f"{sent}; the logs are in {logs}", flush=True)

    try:
        for part, remote in zip(parts, submitted, strict=True):
            try:
                outcomes = remote.result()
            except submitit.core.utils.UncompletedJobError as error:
                print(error, file=sys.stderr)
                outcomes = [(None, f"shard {remote.job_id} ended early; launch again")] * len(part)
            for job, outcome in zip(part, outcomes, strict=True):
                job.summary, job.error = outcome
    except BaseException:
        for remote in submitted if options.executor == "local" else ():
            remote.cancel(check=False)
        raise


def _shared_out(jobs: Sequence[Job], shards: int | None) -> list[list[Job]]:
    """One shard for each structure, or `shards` of about equal size."""
    groups = batches(jobs)
    if shards is None:
        return groups
    ordered = [job for group in groups for job in group]
    cuts = [len(ordered) * index // shards for index in range(shards + 1)]
    return [ordered[a:b] for a, b in pairwise(cuts) if b > a]


def _to_slurm(
    shards: Sequence[Shard], logs: Path, minutes: int, parameters: Mapping[str, Any]
) -> list[Any]:
    try:
        executor = submitit.SlurmExecutor(logs, max_num_timeout=100)
        executor.update_parameters(**{"job_name": "torchsnn", "time": minutes, **parameters})
        return executor.submit_array(shards)
    except (RuntimeError, ValueError) as error:
        raise InputError(f"hydra.launcher.executor=slurm: {error}") from None


def _gpu(index: int) -> int:
    visible = os.environ.get("CUDA_VISIBLE_DEVICES", "").split(",")
    return int(visible[index]) if all(map(str.isdigit, visible)) else index
