"""The training loop of every experiment."""

import time
from collections.abc import Callable, Sequence

import torch

from torchsnn_rl.lockstep.state import of_agents
from torchsnn_rl.training.base import Training
from torchsnn_rl.training.output import Output
from torchsnn_rl.training.signals import DeferredSignals

_SECONDS_BETWEEN_LOGS = 5.0


def train(
    training: Training,
    outputs: Sequence[Output],
    checkpoint_every: int,
    show_progress: Callable[[float], None],
) -> float:
    """Runs to the end, and returns the seconds that took. A run that diverges is left behind."""
    start = logged = time.perf_counter()
    made = int(training.decisions.max())
    with DeferredSignals() as signals, torch.no_grad():
        while (progress := training.progress()) < 1:
            training.advance()
            made += 1
            show_progress(progress)
            due = signals.pending or made % checkpoint_every == 0
            if due or time.perf_counter() - logged > _SECONDS_BETWEEN_LOGS:
                if not _log(training, outputs):
                    break
                logged = time.perf_counter()
            if due and training.progress() < 1:
                _save(training, outputs, time.perf_counter() - start)
                signals.deliver()
        _log(training, outputs, final=True)
        seconds = time.perf_counter() - start
        _save(training, outputs, seconds)
    return seconds


def _log(training: Training, outputs: Sequence[Output], final: bool = False) -> bool:
    """Tells whether any run is still sound."""
    diverged = training.diverged().cpu()
    for output in outputs:
        if output.failure is None and diverged[output.agents].any():
            agent = output.agents.start + int(diverged[output.agents].nonzero()[0])
            found = training.simulation.non_finite() if training.simulation else {}
            names = ", ".join(name for name, agents in found.items() if agents[agent])
            output.failure = (
                f"{names or 'the state'} of seed {training.batch.seeds[agent]} turned non-finite "
                f"by decision {training.decisions[agent]}; lower the learning rate, weights or dt"
            )
        if output.failure is None:
            output.publish(training.curve(output.agents, final))
    return any(output.failure is None for output in outputs)


def _save(training: Training, outputs: Sequence[Output], seconds: float) -> None:
    state = {name: tensor.cpu() for name, tensor in training.state_dict().items()}
    for output in outputs:
        if output.failure is None:
            output.save(of_agents(state, output.agents), seconds)
            output.folder.log(f"saved decision {training.decisions[output.agents].max()}")
