"""Connection rules against closed forms, and multapses under every rule and on every backend."""

import tracemalloc
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pytest
import torch
from scipy import stats

import torchsnn_rl as snn
from tests.engine.random_networks import assert_same_bits
from torchsnn_rl.engine import backends
from torchsnn_rl.engine.plan import Plan
from torchsnn_rl.engine.rules import large_stdp
from torchsnn_rl.engine.synapse_layout import SynapseLayout
from torchsnn_rl.lockstep import randomness
from torchsnn_rl.machine import memory


def wired(connectivity, size, weight=1.0, delay=1.0, seeds=(0,), ends=("cells", "cells"), **more):
    projection = snn.Projection(*ends, weight, delay, connectivity=connectivity)
    return snn.Simulation(snn.Network({"cells": snn.Lif(size)}, {"p": projection}, **more), seeds)


@pytest.mark.parametrize(("low", "high"), [(0.5, None), (None, 0.0), (2.0, 2.5)])
def test_a_bounded_normal_is_the_truncated_one(low, high):
    values = wired(snn.AllToAll(), 100, snn.Normal(1.0, 2.0, low=low, high=high)).weights("p")
    ends = (low or -np.inf, np.inf if high is None else high)
    truncated = stats.truncnorm(*((x - 1) / 2 for x in ends), 1.0, 2.0)
    assert stats.kstest(values.cpu().flatten(), truncated.cdf).pvalue > 0.01


def test_a_bounded_delay_reaches_its_bound_however_far_that_is_from_the_mean():
    delays = wired(snn.AllToAll(), 60, delay=snn.Normal(1.0, 0.5, low=2.0, high=2.4)).synapses("p")
    assert (delays.delay * 10).round().unique().tolist() == [20, 21, 22, 23, 24]


@pytest.mark.parametrize("multapses", [False, True])
def test_a_fixed_total_number_makes_all_pairs_but_the_barred_ones_equally_likely(multapses):
    rule = snn.FixedTotalNumber(14, autapses=False, multapses=multapses)
    counts = wired(rule, 7, seeds=range(400), ends=("cells[1:]", "cells[:5]")).weights("p").cpu()
    allowed = torch.arange(1, 7)[:, None] != torch.arange(5)
    assert (counts.sum((1, 2)) == 14).all() and not counts[:, ~allowed].any()
    assert (counts.max() > 1) == multapses
    assert stats.chisquare(counts.sum(0)[allowed].double()).pvalue > 0.01
    in_a_row = stats.binom(14, 4 / 26) if multapses else stats.hypergeom(26, 4, 14)
    assert counts[:, :4].sum(2).var().item() == pytest.approx(in_a_row.var(), rel=0.1)


def gaussian(d):
    return 0.8 * np.exp(-(d**2) / 8)


def distances(points, period=np.inf):
    apart = np.abs(points[:, None] - points)
    return np.linalg.norm(np.minimum(apart, period - apart), axis=2)


@pytest.mark.parametrize("wrap", [False, True])
def test_a_grid_gives_each_pair_its_probability_weight_and_delay(wrap):
    rule = snn.ByDistance(gaussian, 1.5, autapses=False)
    weight, delay = snn.ByDistance(lambda d: 2 - d), snn.ByDistance(lambda d: 0.3 + d / 0.7)
    grid = {"cells": snn.Grid(5, 8, spacing=0.5, wrap=wrap)}
    sim = wired(rule, 40, weight, delay, range(100), ("cells[3:]", "cells"), positions=grid)
    points = np.array([(r / 2, c / 2) for r in range(5) for c in range(8)])
    d = distances(points, np.array([2.5, 4.0]) if wrap else np.inf)[3:]
    joined, within = (sim.weights("p") != 0).sum(0).cpu().numpy(), (d > 0) & (d <= 1.5)
    assert np.array_equal(joined > 0, within)
    p = gaussian(d[within])
    errors = (joined[within] - 100 * p) / np.sqrt(100 * p * (1 - p))
    assert abs(errors.mean()) < 0.1 and 0.9 < errors.std() < 1.1
    pre, post, weights, delays = (x.cpu().numpy() for x in sim.synapses("p"))
    np.testing.assert_allclose(weights, 2 - d[pre, post], rtol=1e-6)
    np.testing.assert_allclose(delays, (0.3 + d[pre, post] / 0.7).round(1), rtol=1e-6)


@pytest.mark.parametrize("rule", [snn.AllToAll(), snn.FixedInDegree(9), snn.OneToOne()])
def test_delays_follow_scattered_positions_under_any_connectivity(rule):
    points = np.random.default_rng(0).normal(size=(30, 3))
    sim = wired(rule, 30, delay=snn.ByDistance(np.square), positions={"cells": points})
    pre, post, _, delays = (x.cpu().numpy() for x in sim.synapses("p"))
    expected = (distances(points)[pre, post] ** 2).round(1).clip(min=0.1)
    np.testing.assert_allclose(delays, expected, rtol=1e-6)


def test_wiring_by_distance_looks_at_no_pair_beyond_the_cutoff():
    asked = []
    near = snn.ByDistance(lambda d: asked.append(len(d)) or 1.0, 0.1)
    sim = wired(near, 22_500, positions={"cells": snn.Grid(150, 150, 0.1, wrap=True)})
    assert sim.weights("p", sparse=True).shape[1] == 5 * 22_500
    assert sum(asked) <= 3 * 5 * 22_500


LINE = {"positions": {"cells": snn.Grid(1, 4)}}
RANDOM = np.random.default_rng(0)


def test_a_cutoff_that_only_the_weight_has_cuts_nothing_and_warns():
    near = snn.ByDistance(gaussian, 1.0)
    with pytest.warns(UserWarning, match="ignores its cutoff of 1,"):
        assert wired(snn.AllToAll(), 4, near, **LINE).weights("p").all()
    with warnings.catch_warnings(action="error"):
        wired(near, 4, near, near, **LINE)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: snn.Normal(0.0, 1.0, low=9.0), "hardly a draw"),
        (lambda: snn.Normal(snn.PerAgent([1, -1]), 0.0, low=0.0), "hardly a draw around -1"),
        (lambda: snn.Normal(0.0, 1.0, low=1.0, high=0.0), "must not exceed high"),
        (lambda: snn.FixedTotalNumber(2.5), "n must be a whole number"),
        (lambda: wired(snn.FixedTotalNumber(17), 4), "17 of 16 pairs.*multapses=True"),
        (lambda: wired(snn.FixedTotalNumber(13, False), 4), "13 of 12 pairs"),
        (lambda: wired(snn.FixedInDegree(1, False, multapses=True), 1), "1 of 0 neurons$"),
        (lambda: wired(snn.ByDistance(gaussian, 1.0), 4), 'needs to know where "cells" lies'),
        (lambda: wired(snn.AllToAll(), 5, **LINE), "a 1 x 4 grid for 5 neurons"),
        (lambda: wired(snn.AllToAll(), 4, positions={"cell": [0] * 4}), "positions: .*cell"),
        (lambda: wired(snn.ByDistance(np.abs), 4, **LINE), r'"p".*f\(2\) is 2; it must lie from'),
        (lambda: wired(snn.ByDistance(lambda d: d < 1 or 0), 4, **LINE), "must turn a NumPy array"),
        (lambda: wired(snn.ByDistance(lambda d: d / d.max()), 4, **LINE), "two values for one"),
        (lambda: wired(snn.AllToAll(), 4, snn.ByDistance(RANDOM.normal), **LINE), "two values"),
        (lambda: wired(snn.OneToOne(), 4, snn.ByDistance(lambda d: np.nan), **LINE), "be finite"),
        (lambda: wired(snn.AllToAll(), 4, 1.0, snn.ByDistance(np.negative), **LINE), "is -1"),
        (lambda: wired(snn.FixedTotalNumber(2**30, multapses=True), 4), "needs 8.6 GB.* 8.0 GB"),
        (lambda: wired(snn.AllToAll(), 40_000), "has 1,600,000,000 synapses"),
    ],
)
def test_wiring_that_cannot_be_is_refused(build, message):
    with pytest.raises(snn.InputError, match=message):
        build()


def test_a_sheet_with_too_many_synapses_is_refused_before_they_are_counted():
    near, sheet = snn.ByDistance(lambda d: 0.5, 50.0), {"cells": snn.Grid(800, 800, wrap=True)}
    with pytest.raises(snn.InputError, match=r"needs 2\d\.\d GB"):  # 8 bytes each, in half a disc
        wired(near, 800**2, delay=snn.ByDistance(np.sqrt), positions=sheet)


def test_multapses_share_what_a_matrix_gives_their_pair():
    sim = wired(snn.FixedInDegree(40, multapses=True), 3, seeds=[0, 1])
    matrix = torch.arange(9.0).view(3, 3)
    sim.set_weights("p", matrix)
    sim.change_weights("p", matrix)
    torch.testing.assert_close(sim.weights("p").cpu(), 2 * matrix.expand(2, 3, 3))


@dataclass(frozen=True, kw_only=True)
class Tiring(snn.SynapseModel):
    def state(self):
        return {"x": snn.Trace(5.0)}

    def on_pre(self, s):
        s.x = s.x + 1
        return s.w / s.x

    def on_post(self, s):
        s.w = s.w + 0.1 * s.x


def crowded(rule, delay, size=40):
    """Each pair has about three synapses."""
    cells = snn.Lif(size, i_e=900.0, initial={"v": snn.Uniform(-70.0, -55.0)})
    pairs = snn.FixedTotalNumber(3 * 9 * size, multapses=True)
    projection = snn.Projection(
        "in", "cells", snn.Uniform(-9.0, 12.0), delay, connectivity=pairs, plasticity=rule
    )
    return snn.Network({"in": snn.PoissonSource(9, 900.0), "cells": cells}, {"p": projection})


PAIRS = {"a_plus": 0.1, "a_minus": 0.1, "w_min": -20.0, "w_max": 20.0}
RULES = None, snn.Stdp(**PAIRS), snn.DopamineStdp(dopamine="in", **PAIRS), snn.Tsodyks(), Tiring()


@pytest.mark.parametrize("delay", [0.3, snn.Uniform(0.1, 0.4)], ids=["one delay", "delays"])
@pytest.mark.parametrize("rule", [*RULES, snn.Hedonistic()], ids=lambda x: type(x).__name__)
def test_multapses_run_alike_on_every_backend_and_resume_in_another_wiring(
    rule, delay, monkeypatch
):
    monkeypatch.setattr(large_stdp, "FEWEST_SLOTS", 0)
    ours, emulated, plain = (
        snn.Simulation(crowded(rule, delay), [1], name) for name in ("cpu", "emulator", "torch")
    )
    ours.run(1.5)
    resumed = snn.Simulation(ours.network, [2], "cpu")
    resumed.load_state_dict(ours.state_dict())
    resumed.run(1.5), emulated.run(3.0), plain.run(3.0)
    assert_same_bits(resumed.state_dict(), emulated.state_dict())
    for name in ("cells.v", "cells.i_ex", "cells.i_in", "p.weights"):
        torch.testing.assert_close(resumed.read(name), plain.read(name), rtol=1e-4, atol=1e-3)


def test_packed_delays_give_the_bits_of_plain_ones_on_any_threads_and_vectors(monkeypatch):
    def state(threads):
        sim = snn.Simulation(network, [1], "cpu", threads)
        sim.run(1.3), sim.run(2.7)
        return sim.state_dict()

    network = crowded(None, snn.Normal(0.6, 0.4, low=0.05), size=1600)
    with monkeypatch.context() as patch:
        patch.setattr(SynapseLayout, "fits_a_word", False)
        plain, size = state(1), snn.Simulation.bytes_per_agent(network)
    assert snn.Simulation.bytes_per_agent(network) <= size - 12 * 3 * 9 * 1600
    for name in backends.native().instruction_sets():
        monkeypatch.setenv("TORCHSNN_INSTRUCTION_SET", name)
        assert_same_bits(plain, state(1))
        assert_same_bits(plain, state(3))


@pytest.mark.parametrize("rule", [None, Tiring()], ids=["fixed", "model"])
def test_synapses_may_lie_at_the_far_end_of_the_largest_agent(rule, monkeypatch):
    def after_a_gap(plan, place=Plan._place_projections):
        plan._space.reserve(1_990_000_000)  # never touched, so it takes no memory
        place(plan)

    near = snn.Simulation(crowded(rule, snn.Uniform(0.1, 0.4)), backend="cpu")
    monkeypatch.setattr(Plan, "_place_projections", after_a_gap)
    monkeypatch.setattr(memory, "available", lambda device: 2**40)
    far = snn.Simulation(near.network, backend="cpu")
    assert_same_bits(
        *(sim.run(9.0, record=["p.weights", "cells.v"]).recorded for sim in (near, far))
    )


@pytest.mark.parametrize("rule", [None, snn.Tsodyks()])
@pytest.mark.parametrize("pattern", [snn.AllToAll(), snn.FixedInDegree(500, multapses=True)])
def test_a_large_projection_is_drawn_and_stored_as_if_all_at_once(pattern, rule):
    weight, delay = snn.Normal(1.0, 1.0, low=0.0), snn.Uniform(0.1, 2.0)
    projection = snn.Projection("cells", "cells", weight, delay, connectivity=pattern)
    network = snn.Network({"cells": snn.Lif(530)}, {"p": replace(projection, plasticity=rule)})
    random = randomness.generator(3, "synapses of p")
    pre, post = pattern.pairs(530, 530, True, random)
    steps = (random.uniform(0.1, 2.0, len(pre)) / 0.1).round()
    weights = random.normal(1.0, 1.0, 2 * len(pre))
    order = np.lexsort((steps, post, pre))
    first, second = (snn.Simulation(network, [seed], "cpu") for seed in (3, 4))
    state = first.state_dict(compact=False)
    assert np.array_equal(state["p.delay_steps"].flatten(), steps[order])
    assert np.array_equal(state["p.weights"].flatten(), weights[weights >= 0][order].astype("f"))
    second.load_state_dict(state)
    assert all(map(torch.equal, first.synapses("p"), second.synapses("p")))


@pytest.mark.parametrize("delay", [0.3, snn.Uniform(0.1, 0.9)], ids=["one delay", "delays"])
@pytest.mark.parametrize(
    "pattern",
    [snn.FixedProbability(0.8), snn.FixedInDegree(300, multapses=True), snn.AllToAll(False)],
)
def test_a_compact_state_takes_eight_bytes_a_synapse_and_resumes_elsewhere(pattern, delay):
    cells = {"others": snn.Lif(3), "cells": snn.Lif(300, noise=snn.PoissonNoise(9e3, 900.0))}
    projection = snn.Projection("cells", "cells[2:]", snn.Normal(0, 9), delay, connectivity=pattern)
    first = snn.Simulation(snn.Network(cells, {"p": projection}), [1, 2], "cpu")
    second = snn.Simulation(
        snn.Network(dict(reversed(cells.items())), {"p": projection}), [3, 4], "cpu"
    )
    assert first.run(3.0).counts["cells"].any()
    state = first.state_dict(compact=True)
    size = sum(x[0].nbytes for name, x in state.items() if name.startswith("p."))
    assert size < 8.2 * len(first.synapses("p").pre)
    second.load_state_dict(state)
    first.run(1.0), second.run(1.0)
    assert_same_bits(first.state_dict(), second.state_dict())


def test_by_default_only_a_large_projection_that_no_release_could_wire_is_compact():
    patterns = {
        "total": snn.FixedTotalNumber(60_000),
        "small": snn.FixedTotalNumber(600, multapses=True),
        "released": snn.FixedInDegree(200),
    }
    projections = {name: snn.Projection("a", "a", connectivity=x) for name, x in patterns.items()}
    network = snn.Network({"a": snn.Lif(300)}, projections)
    first, second = (snn.Simulation(network, [seed], "cpu") for seed in (1, 2))
    state = first.state_dict()
    assert [name for name in patterns if f"{name}.pre" in state] == ["small", "released"]
    second.load_state_dict(state)
    assert_same_bits(first.state_dict(compact=False), second.state_dict(compact=False))


@pytest.mark.parametrize(
    ("key", "index", "value"),
    [
        ("targets", 0, -1),
        ("targets", 15, 4),
        ("targets", 1, 0),
        ("row_start", 0, 1),
        ("row_start", 2, 3),
        ("row_start", 4, 17),
    ],
)
def test_a_compact_state_with_a_synapse_out_of_place_is_refused(key, index, value):
    sim = wired(snn.FixedOutDegree(4), 4)
    state = sim.state_dict(compact=True)
    state[f"p.{key}"][0, index] = value
    with pytest.raises(snn.InputError, match='projection "p": row_start and targets must'):
        sim.load_state_dict(state)


def test_a_fixed_synapse_with_its_weight_and_delay_takes_under_ten_bytes_while_it_is_wired():
    many = snn.FixedTotalNumber(5_000_000, multapses=True)
    tracemalloc.start()
    wired(many, 1000, snn.Uniform(0.0, 1.0), snn.Uniform(0.1, 3.0))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 8 < peak / many.n < 10


@pytest.mark.parametrize(
    ("positions", "rule"),
    [
        (torch.cartesian_prod(*[torch.arange(10)] * 2) * 0.1, snn.ByDistance(lambda d: 1, 0.1)),
        (snn.Grid(10, 10, 0.1), snn.ByDistance(lambda d: d <= 0.1)),
        (snn.Grid(10, 10, 0.1), snn.ByDistance(lambda d: np.where(d > 0.1, -1, 1), 0.1)),
    ],
)
def test_rounding_takes_no_neighbour_from_a_lattice(positions, rule):
    weight = snn.ByDistance(lambda d: 1.0 * (d <= 0.3))
    sim = wired(rule, 100, weight, positions={"cells": positions})
    assert sim.weights("p").sum() == 100 + 4 * 90


@pytest.mark.parametrize("small", [snn.Grid(1, 4, 2.0, wrap=True), np.arange(0.0, 8, 2)[:, None]])
def test_rings_of_different_sizes_can_be_joined(small):
    near, weight = snn.ByDistance(lambda d: 1, 3.0), snn.ByDistance(lambda d: 1 + d)
    network = snn.Network(
        {"e": snn.Lif(8), "i": snn.Lif(4)},
        {"p": snn.Projection("e", "i", weight, connectivity=near)},
        positions={"e": snn.Grid(1, 8, wrap=True), "i": small},
    )
    assert snn.Simulation(network).weights("p")[0, 0].tolist() == [1, 3, 0, 3]
