import numpy as np
import pytest
import scipy.stats

from torchsnn_rl.reporting.curves import Curve
from torchsnn_rl.reporting.statistics import probability_of_improvement, summarise

VALUES = np.random.default_rng(0).normal(size=(2, 30)).round(1)


def test_the_summary_agrees_with_scipy():
    summary = summarise("accuracy", VALUES[0])
    assert summary["iqm"] == pytest.approx(scipy.stats.trim_mean(VALUES[0], 0.25))
    expected = scipy.stats.bootstrap(VALUES[:1], np.median, method="percentile", rng=0)
    assert summary["ci95"] == pytest.approx(list(expected.confidence_interval), abs=0.11)


def test_the_probability_of_improvement_is_mann_whitneys():
    share = scipy.stats.mannwhitneyu(*VALUES).statistic / 900
    assert probability_of_improvement("accuracy", *VALUES) == pytest.approx(share)
    assert probability_of_improvement("relative_steps", *VALUES) == pytest.approx(1 - share)


def test_a_seed_that_never_solved_ranks_worst():
    assert summarise("episodes_to_solve", np.array([100, 200, np.nan]))["median"] == 200
    assert summarise("episodes_to_solve", np.array([100, np.nan, np.nan]))["median"] is None


def test_quartiles_leave_out_undefined_values():
    values = np.where(VALUES.T > 1, np.nan, VALUES.T)
    expected = np.nanquantile(values, [0.25, 0.5, 0.75], axis=0)
    np.testing.assert_allclose(Curve("decision", [1, 2], {"x": values}).quartiles("x"), expected)
