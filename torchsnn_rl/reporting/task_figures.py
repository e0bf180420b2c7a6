"""Figures of what an agent has learnt about its task."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from torchsnn_rl.checking.values import Array
from torchsnn_rl.reporting import film
from torchsnn_rl.reporting.curves import Curve
from torchsnn_rl.reporting.figures import mark_events, panels


def policy(cells: Array, pull: Array, shade: Array, label: str, title: str) -> Figure:
    """An arrow along `pull`, [cells, 2] as (row, column), on each cell of a map."""
    figure, axes = panels(size=(5.4, 4.8))
    axis, unvisited = axes[0, 0], np.isin(cells, ["#", "G"])
    axis.set_facecolor("0.25")
    image = axis.imshow(np.ma.masked_where(unvisited, shade.reshape(cells.shape)), cmap="YlGnBu_r")
    figure.colorbar(image, label=label)
    row, column = (~unvisited).nonzero()
    pull = pull[~unvisited.ravel()]
    down, right = (pull / np.hypot(*pull.T).clip(min=1e-12)[:, None]).T
    style = {"color": "white", "edgecolor": "black", "linewidth": 0.6, "pivot": "middle"}
    axis.quiver(column, row, right, down, angles="xy", units="xy", scale=1.7, width=0.06, **style)
    for letter, color, offset in (("G", "white", 0.0), ("X", "red", -0.33)):
        for y, x in np.argwhere(cells == letter):
            axis.text(
                x + offset, y + offset, letter, color=color, ha="center", va="center", size=14
            )
    axis.locator_params(integer=True)
    axis.set(title=title, xlabel="column", ylabel="row")
    figure.supxlabel(
        "An arrow is the sum of the four moves, each weighted by its strength.\n"
        "It is diagonal where two moves are about equally strong.",
        size=9,
    )
    return figure


def weights_over_time(curve: Curve, states: Sequence[int], title: str) -> Figure:
    """The first agent's weights from some states to each action, above its dopamine rate."""
    figure, axes = panels(len(states) + 1, 1, (7.5, 2.0), sharex=True)
    for axis, state, weights in zip(
        axes[:, 0], states, curve.values["weights"][0].swapaxes(0, 1), strict=False
    ):
        for action, line in enumerate(weights.T):
            near = abs(action - state) <= 2
            style = {"label": f"action {action}"} if near else {"color": "0.75", "zorder": 1}
            axis.plot(curve.steps, line, linewidth=2.2 if action == state else 1, **style)
        axis.set_ylabel(f"from state {state} (pA)")
        axis.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    dopamine = curve.values.get("mean_dopamine", curve.values["dopamine_rate"])[0]
    axes[-1, 0].plot(curve.steps, dopamine, color="0.2", linewidth=1)
    axes[-1, 0].set(xlabel=curve.axis, ylabel="dopamine (Hz), mean\nsince the last point")
    for index, axis in enumerate(axes[:, 0]):
        mark_events(axis, curve, named=index == 0)
    figure.suptitle(title)
    return figure


def pong(ball: Array, paddle: Array, court: float, paddle_length: float, radius: float) -> bytes:
    """A GIF, from the ball's [frames, 2] and the paddle's [frames] positions."""
    sizes = court, paddle_length, radius
    frames = (film.court(own, middle, *sizes) for own, middle in zip(ball, paddle, strict=True))
    return film.animated(list(map(Image.fromarray, frames)), 30)


def confusion(counts: Array, classes: Sequence[str], title: str) -> Figure:
    side = min(3.2 + 0.35 * len(classes), 14)
    figure, axes = panels(size=(side + 0.8, side))
    axis, shares = axes[0, 0], counts / counts.sum(1, keepdims=True).clip(min=1)
    axis.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (true, guess), count in np.ndenumerate(counts) if len(classes) <= 30 else ():
        color = "white" if shares[true, guess] > 0.5 else "black"
        axis.text(guess, true, str(count), ha="center", va="center", color=color)
    names = [name[:24] for name in classes]
    axis.set_xticks(range(len(classes)), names, rotation=30, ha="right")
    axis.set_yticks(range(len(classes)), names)
    axis.set(xlabel="predicted", ylabel="true", title=title)
    return figure
