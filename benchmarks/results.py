"""Runs the rows of docs/all_results.md: python -m benchmarks.results FOLDER [WORD ...]

Each row is one train.py command on 16 seeds from 1000, unless it says otherwise. Rows that FOLDER
holds already are only read. The papers' examples follow. With words, it runs only what contains
one of them, and the page keeps its other rows.
"""

import io
import re
import sys
from contextlib import chdir, redirect_stdout
from itertools import groupby
from pathlib import Path

import torch

from benchmarks import results_page
from benchmarks.mazes import maze
from benchmarks.papers import PAPERS
from torchsnn_rl.cli.command import compose_experiment
from torchsnn_rl.reporting.tables import in_short
from torchsnn_rl.runs.folder import RunFolder
from torchsnn_rl.runs.jobs import Job, run_jobs

GRID, PONG = "relative_steps optimal_actions", "reward hit_rate survival_time"
HAZARDS, GYM = "hazard_visits goals", "return episodes_to_solve"
DELAYS = "delay_mean delay_sd snr_before snr_after"
MAZES = 1000, 1001, 1002
GRID_4X4 = "maze env.rows=null env.size=4"
TASKS = {
    "Acrobot-v1": (400, 16),
    "CartPole-v1": (1000, 16),
    "MountainCar-v0": (1500, 16),
    "Pendulum-v1": (1000, 16),
    "LunarLander-v3": (1500, 16),
}
"""The episodes and the seeds."""
OTHER_TASKS = {
    "MountainCarContinuous-v0": ("episodes=200", "episodes=20"),
    "FrozenLake-v1": ("episodes=6000", "episodes=100"),
    "CliffWalking-v1": ("episodes=1000 decisions=50000", "episodes=20"),
    "Blackjack-v1": ("episodes=20000 log_every=100", "episodes=100"),
}
TABLES = "iris", "wine", "breast_cancer", "digits"
ROWS = {
    **{
        f"control env.id={task} episodes={episodes} seeds={seeds}": GYM
        for task, (episodes, seeds) in TASKS.items()
    },
    **{f"control env.id={task} episodes=20 learning=false seeds=5": "return" for task in TASKS},
    **{
        f"control env.id={task} {length}{more} seeds=5": "return"
        for task, lengths in OTHER_TASKS.items()
        for length, more in zip(lengths, ("", " learning=false"), strict=True)
    },
    **{f"maze env.map=maze_{seed}.txt": GRID for seed in MAZES},
    "maze env.map=maze_1000.txt decisions=2000 learning=false": GRID,
    f"{GRID_4X4} decisions=9000 +schedule.move={{at:3000,key:env.goal,to:[0,0]}}": GRID,
    f"{GRID_4X4} decisions=3000 agent.selection=first_spike agent.gamma=0.8": GRID,
    "frozenlake agent=basal_ganglia": GYM,
    "cartpole agent=basal_ganglia episodes=500": "return",
    "cartpole agent=basal_ganglia episodes=20 learning=false": "return",
    **{f"classify_tuned data.source={table}": "accuracy baseline_accuracy" for table in TABLES},
    **{f"classify_tuned data.source={t} learning=false epochs=1": "accuracy" for t in TABLES},
    "gridworld": GRID,
    "gridworld learning=false": GRID,
    "gridworld env.goal=[1,2]": GRID,
    "gridworld env.goal=[0,1]": GRID,
    "gridworld env.size=6 decisions=12000": GRID,
    "gridworld agent.selection=first_spike": GRID,
    "gridworld agent.population=16": GRID,
    "gridworld agent=q_learning": GRID,
    "gridworld agent=tabular_actor_critic": GRID,
    "gridworld_thesis": GRID,
    "gridworld_thesis learning=false": GRID,
    "gridworld_no_critic": GRID,
    "association": "accuracy",
    "association learning=false": "accuracy",
    "association_thesis": "accuracy",
    "pong": PONG,
    "pong learning=false": PONG,
    "pong_thesis": PONG,
    "pong agent=q_learning agent.gamma=0": PONG,
    "aversive": HAZARDS,
    "aversive agent.aversive_critic=false": HAZARDS,
    "aversive learning=false": HAZARDS,
    "history": "success",
    "history agent.recurrent=false": "success",
    "history learning=false": "success",
    "history agent=q_learning": "success",
    **{f"classify data.source={source}": "accuracy" for source in ("iris", "wine", "xor")},
    **{
        f"classify data.source={s} learning=false epochs=1": "accuracy"
        for s in ("iris", "wine", "xor")
    },
    **{f"delay_selection delay.mean={mean}": DELAYS for mean in (6, 10, 15)},
    "delay_selection learning=false decisions=20": DELAYS,
    "distal_reward": "chosen_weight mean_weight",
    "distal_reward learning=false seconds=120": "chosen_weight mean_weight",
    "cartpole": f"{GYM} episodes_to_perfect",
    "cartpole learning=false": GYM,
    "cartpole agent=actor_critic_cartpole": GYM,
    "frozenlake": GYM,
    "frozenlake learning=false episodes=200": GYM,
    "frozenlake agent=actor_critic_frozenlake": GYM,
    "frozenlake agent=q_learning": GYM,
    "acrobot": GYM,
    "acrobot learning=false episodes=20": GYM,
}


def rounded(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"


def job_of(arguments: str) -> Job:
    config = compose_experiment(f"seed=1000 seeds=16 experiment={arguments}".split())
    run = RunFolder(re.sub(r"\W+", "_", arguments))
    return Job(config, run, may_continue=True, figures=False)


def result_of(arguments: str, job: Job) -> str:
    if job.summary is None:
        sys.exit(job.error)
    cells = []
    for name in ROWS[arguments].split():
        metric = job.summary["metrics"][name]
        values = [value for value in metric["per_seed"] if value is not None]
        spread = f" ({rounded(min(values))} to {rounded(max(values))})" if values else ""
        if 0 < len(values) < job.config.seeds:
            spread = f"{spread[:-1]}, in {len(values)} seeds)"
        cells.append(f"{name} **{in_short(metric['median'])}**{spread}")
    return "; ".join(cells)


def main() -> None:
    torch.set_num_threads(1)
    folder, *words = sys.argv[1:]
    Path(folder).mkdir(parents=True, exist_ok=True)
    results = results_page.read()
    with chdir(folder):
        for seed in MAZES:
            Path(f"maze_{seed}.txt").write_text(maze(seed))
        chosen = [row for row in ROWS if not words or any(word in row for word in words)]
        for _, alike in groupby(chosen, lambda row: row.split(" agent.")[0]):
            jobs = {arguments: job_of(arguments) for arguments in alike}
            with redirect_stdout(io.StringIO()):
                run_jobs(list(jobs.values()))
            for arguments, job in jobs.items():
                results[arguments] = result_of(arguments, job)
                print(f"{arguments}: {results[arguments]}", flush=True)
            results_page.write(results, ROWS)
        results_page.draw(results)
        for name, run in PAPERS.items():
            if not words or name in words:
                run()


if __name__ == "__main__":
    main()
