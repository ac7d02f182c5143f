from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import bootstrap

from xcforge.datasets import Database, Dataset, Reaction
from xcforge.workflows.design.error_ratio import holdout_ratio
from xcforge.workflows.planning import Point


def point(name, dataset, role="holdout"):
    return Point(SimpleNamespace(reaction=Reaction(name, dataset, (), 0.0)), Dataset(role=role), ())


def test_the_interval_is_scipys_and_only_shared_holdout_points_count():
    ratios = np.random.default_rng(3).lognormal(sigma=0.4, size=23)
    other = {point(f"{number}{sign}", f"set {number}"): 2.0 * sign for number in range(23) for sign in (1, -1)}
    own = {each: -error * ratio for (each, error), ratio in zip(other.items(), ratios.repeat(2), strict=True)}
    trained = point("trained", "set 0", "train")
    found = holdout_ratio(own | {trained: 50, point("alone", "set 1"): 50}, other | {trained: 1}, Database("any"))
    assert list(found.datasets.values()) == pytest.approx(ratios)
    assert found.mean == pytest.approx(ratios.mean())
    expected = bootstrap([ratios], np.mean, method="percentile", rng=1).confidence_interval
    assert found.interval == pytest.approx(tuple(expected), abs=0.01)


def test_a_databases_metric_weighs_the_points_and_one_dataset_has_no_interval():
    first, second = point("a", "set"), point("b", "set")
    database = Database("any", metrics={"set": SimpleNamespace(factors={"a": 3.0, "b": 1.0})})
    found = holdout_ratio({first: 1, second: 5}, {first: 1, second: 1}, database)
    assert (found.mean, found.interval) == (2, None)
    assert holdout_ratio({first: 1}, {first: 0}, database) is None


def test_the_report_begins_with_the_ratio(project):
    project.append('one,first,holdout,"1,H2",-730\ntwo,second,holdout,"1,LiH",-5050', "db/reactions.csv")
    project.append('[compare]\nfunctionals = ["LDA,VWN"]\n[self_consistency]\nmax_cycles = 0')
    ratio = project.run(report=True)["compared_functionals"][0]["holdout_ratio"]
    summary, _ = project.read("out/report.html").split("<nav>")
    assert f"to LDA,VWN's is {ratio['mean']:.2f} (95% interval" in summary
