"""One episode as a GIF: the task on the left, and the network's recent spikes on the right."""

from contextlib import closing, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from torchsnn_rl.checking.errors import InputError
from torchsnn_rl.checking.values import Array
from torchsnn_rl.envs.gridworld import Gridworld
from torchsnn_rl.envs.gym import Gym
from torchsnn_rl.envs.pong import LENGTH, RADIUS, Pong
from torchsnn_rl.reporting import film
from torchsnn_rl.training.base import Training
from torchsnn_rl.training.drawing import listening

_LONGEST = 1000


def episode(training: Training) -> bytes:
    """Of a training with one agent."""
    task, agent, sim = getattr(training, "task", None), training.learner, training.simulation
    if isinstance(task, Gym):
        if "rgb_array" not in task.render_modes:
            raise InputError(f'video: env.id "{task.id}" does not render as an rgb_array')
        task = replace(task, kwargs={**task.kwargs, "render_mode": "rgb_array"})
    elif not isinstance(task, Gridworld | Pong):
        raise InputError("video needs a gridworld, Pong, or a Gymnasium task that renders")

    sizes = {name: own.size for name, own in sim.network.populations.items()} if sim else {}
    recorded: Any = (
        listening(sim, [f"{name}.spike_times" for name in sizes]) if sim else nullcontext([])
    )
    scenes, earned = list[film.Scene](), 0.0
    agent.forget_episode()
    with (
        closing(task.build(training.batch.seeds, training.batch.device, "evaluation")) as env,
        recorded as windows,
    ):
        while len(scenes) < _LONGEST:
            picture = _picture(task, env)
            step = env.step(agent.act(env.last))
            spikes = {
                name: [x.cpu().numpy() for x in windows[-1].spike_times(name)] for name in sizes
            }
            now = float(sim.time[0]) if sim else 0.0
            scenes.append(film.Scene(film.shrunk(picture), spikes, now, earned))
            windows.clear()
            earned += float(step.reward)
            if step.terminated or step.truncated:
                break
        if isinstance(task, Gridworld):
            last = film.grid(task.cells, int(step.final_observation))
            scenes.append(scenes[-1]._replace(picture=film.shrunk(last), spikes={}))
    scenes[-1] = scenes[-1]._replace(earned=earned)  # the last reward is often the largest
    return film.gif(scenes, sizes, slow=len(scenes) < 60)


def _picture(task: Any, env: Any) -> Array:
    if isinstance(task, Gridworld):
        return film.grid(task.cells, int(env.last.observation))
    if isinstance(task, Pong):
        return film.court(
            env.ball[0].tolist(), float(env.paddle), LENGTH, task.paddle_length, RADIUS
        )
    return np.asarray(env.render())
