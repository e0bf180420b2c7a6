"""Counts a quiet step of one 4x4 agent in the compiled GPU code: python -m benchmarks.instructions

That agent runs in one warp, and a step without spikes is one turn of the kernel's outer loop with
no loop inside it. So the step is the shortest way from the loop's first ballot back to it. A branch
that leaves out only a few instructions may part the threads, and so counts as not taken.
"""

import argparse
import heapq
import json
import re
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from importlib.metadata import files
from pathlib import Path
from typing import NamedTuple

from torchsnn_rl.agents import Encoding
from torchsnn_rl.agents.actor_critic import ActorCritic
from torchsnn_rl.engine import backends
from torchsnn_rl.engine.plan import Plan
from torchsnn_rl.engine.table import Table, Variant
from torchsnn_rl.envs.gridworld import Gridworld

KERNELS = Path(__file__).parents[1] / "cuda_kernels"
BALLOTS = 4
"""In each step: two for the history, one for the clocks and one for the taps."""
FEW = 40


class Instruction(NamedTuple):
    address: str
    text: str


def nvcc(*arguments: str) -> subprocess.CompletedProcess[str]:
    options = f"--options-file={KERNELS}/cuda/nvcc.options", f"-I{KERNELS}"
    return subprocess.run(
        ["nvcc", *options, *arguments], check=True, capture_output=True, text=True
    )


@cache
def ptx(generation: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "kernels.ptx")
        nvcc("-ptx", f"-arch={generation}", "-o", str(file), f"{KERNELS}/cuda/gpu.cu")
        return file.read_text()


def compiled(architecture: str) -> tuple[str, str]:
    """The assembly of the kernels, and what nvcc says of their resources."""
    # Before Blackwell, the kernels' PTX is the same for all.
    generation = "compute_75" if int(architecture[3:].rstrip("af")) < 100 else architecture
    with tempfile.TemporaryDirectory() as folder:
        (source := Path(folder, "kernels.ptx")).write_text(ptx(generation))
        cubin = f"{folder}/kernels.cubin"
        done = nvcc("--resource-usage", "-cubin", f"-arch={architecture}", "-o", cubin, str(source))
        return subprocess.check_output([disassembler(), "-c", cubin], text=True), done.stderr


def disassembler() -> str:
    if found := shutil.which("nvdisasm"):
        return found
    return str(
        next(f for f in files("nvidia-cuda-nvdisasm") or () if f.name == "nvdisasm").locate()
    )


def parsed(assembly: str) -> tuple[list[Instruction], dict[str, int]]:
    """The warp kernel's instructions, and the index that each label stands for."""
    section = next(s for s in assembly.split("\n.text.")[1:] if "warp_window" in s.split()[0])
    code: list[Instruction] = []
    labels = {}
    for line in section.splitlines():
        if label := re.match(r"(\S+):$", line):
            labels[label[1]] = len(code)
        elif found := re.match(r"\s+/\*(\w+)\*/\s+(.*?)\s*;", line):
            code.append(Instruction(*found.groups()))
    return code, labels


def successors(code: list[Instruction], labels: dict[str, int], index: int) -> list[int]:
    text = code[index].text
    certain = not text.startswith("@") and not re.search(r"BRA\S* !?U?P\d|BRA\.DIV", text)
    if re.search(r"\b(EXIT|RET|BRX)\b", text):
        return [] if certain else [index + 1]
    # A call is a jump only in a leaf's own code. Any other is on no quiet path, and ends this one.
    if not (jump := re.search(r"\b(?:BRA|CALL)\S*.*`\((\S+)\)", text)):
        return [index + 1]
    target = labels[jump[1]]
    if certain:
        return [target]
    skipped = code[index + 1 : target]
    short = 0 <= target - index < FEW and not any("BRA" in line.text for line in skipped)
    return [index + 1] if short and target > index else [index + 1, target]


def quiet_path(code: list[Instruction], labels: dict[str, int]) -> list[int]:
    start = next(index for index, line in enumerate(code) if "VOTE" in line.text)
    queue, before = [(1, start + 1, start)], {}
    while start not in before:
        length, index, previous = heapq.heappop(queue)
        if index not in before:
            before[index] = previous
            for following in successors(code, labels, index):
                heapq.heappush(queue, (length + 1, following, index))
    path = [before[start]]
    while path[-1] != start:
        path.append(before[path[-1]])
    path.reverse()
    first = path.index(min(path))
    return path[first:] + path[:first]


def measure(architecture: str) -> tuple[list[str], dict[str, int]]:
    """The assembly of a step without spikes, and the counts of its instructions and resources."""
    spaces = Gridworld().spaces
    encoder = Encoding().build(spaces.observation, backends.device_of("cpu"))
    plan = Plan(ActorCritic().network(encoder, spaces.actions))
    if backends.native().launch_geometry(Table(plan, Variant()).words.tolist()) != (32, 0):
        sys.exit("the 4x4 agent does not run in the warp kernel")
    assembly, resources = compiled(architecture)
    code, labels = parsed(assembly)
    path = quiet_path(code, labels)
    if sum("VOTE" in code[index].text for index in path) < BALLOTS:
        sys.exit("the path that was found misses a ballot, so it is not a whole step")
    lines = []
    for index, following in zip(path, [*path[1:], path[0]], strict=True):
        note = f"   // taken, past {following - index - 1}" * (following > index + 1)
        lines.append(f"{code[index].address:>6}  {code[index].text}{note}")
    counts = {
        "instructions": len(path),
        "barriers": sum(bool(re.search(r"\bBAR\b", line.text)) for line in code),
        "spills": sum(map(int, re.findall(r"(\d+) bytes spill", resources))),
    }
    return lines, counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("architecture", nargs="?", default="sm_89")
    lines, counts = measure(parser.parse_args().architecture)
    print(*lines, json.dumps(counts), sep="\n")


if __name__ == "__main__":
    main()
