"""Records what a release offers and stores, for the tests beside this file.

    python -m tests.released.record CHECKOUT tests/released/VERSION

Run it with the Python in which CHECKOUT, the released commit, is installed.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import safetensors.torch

from tests.released import samples, surface
from torchsnn_rl.jobs import storage
from torchsnn_rl.jobs.merging import build_batch
from torchsnn_rl.training.folder import RunFolder

TRAIN = """if True:
    import os, sys
    from torchsnn_rl.cli import train
    from torchsnn_rl.experiments import jobs
    from torchsnn_rl.training import loop
    jobs.draw, save = lambda *_: {}, loop._save
    if sys.argv.pop(1) == "stop":
        loop._save = lambda *arguments: (save(*arguments), os._exit(0))
    train.main()"""


def train(how, *arguments):
    command = [sys.executable, "-c", TRAIN, how, *arguments]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)


def save(tensors, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    safetensors.torch.save_file({name: x.contiguous() for name, x in tensors.items()}, path)


def record_folders(target):
    weights, metrics = {}, {}
    for name, command in samples.RUNS.items():
        folder = RunFolder(f"folders/{name}")
        code = [word for word in command.split() if word.startswith("code=")]
        train("stop", *command.split(), "seeds=2", f"hydra.run.dir={folder.path}")
        storage.import_code([word.removeprefix("code=") for word in code])
        config = storage.restore(folder, folder.read_config(), [])
        training, _ = build_batch([config], [folder.load().state])
        weights |= {f"{name}/{key}": x for key, x in samples.learnt(training).items()}
        train("end", f"resume={shutil.copytree(folder.path, f'ended/{name}')}", *code)
        metrics[name] = Path("ended", name, "metrics.csv").read_text()
    for name, command in samples.SWEEPS.items():
        train("stop", *command.split(), f"hydra.sweep.dir=folders/{name}")
    train(
        "end", *samples.SEARCH.split(), "hydra.sweeper.trials=2", "hydra.sweep.dir=folders/search"
    )
    unwanted = shutil.ignore_patterns(".lock", "*.png", "multirun.yaml")
    shutil.copytree("folders", target / "folders", ignore=unwanted)
    save(weights, target / "weights.safetensors")
    (target / "ended.json").write_text(json.dumps(metrics, indent=1) + "\n")


def record_states(target):
    for name in samples.RULES:
        sim = samples.simulation(name)
        samples.advance(sim, 30.0)
        save(sim.state_dict(), target / "states" / f"{name}.safetensors")
        save(samples.advance(sim, 15.0), target / "states" / f"{name}.later.safetensors")


def record_programs(checkout, target):
    shutil.copytree(checkout / "examples", target / "examples")
    (target / "manual").mkdir()
    for page in [checkout / "README.md", *(checkout / "docs").glob("*.md")]:
        blocks = page.read_text().split("```")[1::2]
        if blocks:
            text = "\n\n".join(f"```{block}```" for block in blocks)
            (target / "manual" / page.name).write_text(text + "\n")
    keys = {command: surface.keys(command) for command in surface.commands(checkout)}
    for name, listed in (("names", surface.names()), ("keys", keys)):
        lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in listed.items()]
        (target / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    checkout, target = (Path(argument).resolve() for argument in sys.argv[1:])
    record_programs(checkout, target)
    record_states(target)
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        shutil.copytree(target / "examples", "examples")
        samples.write_inputs()
        record_folders(target)
