"""Whether a design beats an existing functional on the holdout set, and how sure that is."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from xcforge.datasets import Database
from xcforge.workflows.design.holdout import of_holdout_set
from xcforge.workflows.planning import Point
from xcforge.workflows.results import ErrorRatio

_RESAMPLES = 10_000
_INTERVAL = (0.025, 0.975)


def holdout_ratio(own: Mapping[Point, float], other: Mapping[Point, float], database: Database) -> ErrorRatio | None:
    """The mean over the holdout datasets of one functional's mean absolute error divided by another's.

    Parameters
    ----------
    own, other
        The errors of the two. Only the points that both have count.
    database
        Where it has a metric for a dataset, as GSCDB has, that weighs the points.

    Returns
    -------
    None if they share no dataset on which `other` has an error. The interval comes from resampling whole datasets,
    since the errors within one are far from independent.
    """
    other_by_name = {point.name: error for point, error in other.items()}  # a final grid makes new points
    by_dataset = defaultdict(list)
    for point in of_holdout_set(own):
        if point.name in other_by_name:
            by_dataset[point.reaction.dataset].append(point)
    ratios = {}
    for name, points in by_dataset.items():
        factors = database.metrics[name].factors if name in database.metrics else {}
        weights = np.array([factors.get(point.name, 1.0) for point in points])
        if theirs := weights @ np.abs([other_by_name[point.name] for point in points]):
            ratios[name] = float(weights @ np.abs([own[point] for point in points]) / theirs)
    if not ratios:
        return None
    values = np.array(list(ratios.values()))
    means = np.random.default_rng(0).choice(values, (_RESAMPLES, len(values))).mean(axis=1)
    low, high = np.quantile(means, _INTERVAL).tolist()
    return ErrorRatio(mean=float(values.mean()), interval=(low, high) if len(values) > 1 else None, datasets=ratios)
