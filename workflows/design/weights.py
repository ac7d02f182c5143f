"""Weights that put points of any unit on one scale: from a database's standard errors, or from the guess's errors."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from statistics import fmean

from xcforge.workflows.config import DesignStudy
from xcforge.workflows.errors import StudyError
from xcforge.workflows.planning import Measured, Plan, Point

# A dataset is taken to have so many further points, so that a very small one counts less.
_FURTHER_POINTS = 3
# An error of the guess counts as at least this share of its dataset's typical one.
_SMALLEST_SHARE = 0.5


def with_standard_errors(plan: Plan[DesignStudy]) -> Plan[DesignStudy]:
    """The plan with the weights of `[weights] standard_errors`; without that key, the same plan.

    A point's error is divided by the one that counts as a standard error for it. Its square then has the weight 1/n,
    where n is the size of its whole dataset, so whole datasets count alike. One common factor makes the training RMSD
    one if every error is one standard error. A weight that the study gives a dataset multiplies all this.

    Raises
    ------
    InputError
        If a dataset has neither a standard error nor a weight in the study.
    """
    if not plan.study.weights.standard_errors:
        return plan
    database = plan.data.database
    standard_errors = database.standard_errors()
    shares = {name: 1 / len(metric.factors) for metric in database.metrics.values() for name in metric.factors}
    training_shares = [shares[point.name] for point in plan.having("train") if point.name in standard_errors]
    if not training_shares:
        cause = "the database gives no standard error for any of the training data; GSCDB has them"
        raise plan.origin.error(["weights", "standard_errors"], cause)
    mean_share = fmean(training_shares)

    def weight_of(point: Point) -> float:
        dataset = point.reaction.dataset
        own_weight = _own_weight(plan.study, point)
        if point.name not in standard_errors:
            if not own_weight:
                cause = f"{point.name} has no standard error: give {dataset} a weight, or leave it out"
                raise plan.origin.error(["weights", "standard_errors"], cause)
            return own_weight
        standard_error = standard_errors[point.name] / point.observable.bonds
        return (own_weight or 1.0) * shares[point.name] / mean_share / standard_error**2

    return _with_weights(plan, {point: weight_of(point) for point in plan.points})


def relative_to_guess(plan: Plan[DesignStudy], by_guess: Measured) -> Plan[DesignStudy]:
    """The plan with the weights of `[weights] relative_to_guess`; without that key, the same plan.

    With them, least squares lowers the sum over datasets of the mean absolute error divided by the guess's.

    Parameters
    ----------
    plan
        With the weights that the study has otherwise. Holdout points keep them, and the guess keeps its training RMSD.
    by_guess
        The training and test points in the guess's own SCFs.

    Raises
    ------
    StudyError
        If the guess has no error at all on a dataset.
    """
    if not plan.study.weights.relative_to_guess:
        return plan
    plan = plan.without(by_guess.lost)
    errors = by_guess.errors
    by_dataset: dict[str, dict[Point, float]] = defaultdict(dict)
    for point in plan.having("train", "test"):
        by_dataset[point.reaction.dataset][point] = errors[point]
    standard_errors = plan.data.database.standard_errors() if plan.study.weights.standard_errors else {}
    weights: dict[Point, float] = {}
    for own_errors in by_dataset.values():
        weights |= _weights_of_dataset(plan.study, own_errors, standard_errors)

    training = plan.having("train")
    squares_before = sum(point.weight * errors[point] ** 2 for point in training)
    squares_after = sum(weights[point] * errors[point] ** 2 for point in training)
    scale = squares_before / squares_after if squares_after else 1.0
    return _with_weights(plan, {point: scale * weight for point, weight in weights.items()})


def _weights_of_dataset(
    study: DesignStudy, errors: Mapping[Point, float], standard_errors: Mapping[str, float]
) -> dict[Point, float]:
    """|x| is at most x^2 / (2 a) + a / 2, and equal at |x| = a. With the guess's error for a, that gives the weight."""
    is_standardised = all(point.name in standard_errors for point in errors)
    units = {point: standard_errors[point.name] / point.observable.bonds if is_standardised else 1 for point in errors}
    sizes = {point: abs(error) / units[point] for point, error in errors.items()}
    of_further_point = 1.0 if is_standardised else fmean(sizes.values())
    total = sum(sizes.values()) + _FURTHER_POINTS * of_further_point
    if not total:
        dataset = next(iter(errors)).reaction.dataset
        raise StudyError(f"the guess has no error on {dataset}, so no weight can be relative to it")
    smallest = _SMALLEST_SHARE * total / (len(errors) + _FURTHER_POINTS)
    return {
        point: (_own_weight(study, point) or 1.0) / (total * max(size, smallest) * units[point] ** 2)
        for point, size in sizes.items()
    }


def _own_weight(study: DesignStudy, point: Point) -> float | None:
    """That which the study itself gives the point's dataset."""
    return study.settings_of(point.reaction.dataset).given_weight


def _with_weights(plan: Plan[DesignStudy], weights: Mapping[Point, float]) -> Plan[DesignStudy]:
    """Other points stay as they are. Tables show a dataset's weight, which becomes the mean over its points."""
    by_dataset = defaultdict(list)
    for point, weight in weights.items():
        by_dataset[point.reaction.dataset].append(weight)
    datasets = dict(plan.data.datasets)
    datasets |= {name: replace(datasets[name], weight=fmean(own)) for name, own in by_dataset.items()}

    def weighted(point: Point) -> Point:
        dataset = datasets[point.reaction.dataset]
        return replace(point, dataset=dataset, relative_weight=weights[point] / dataset.weight)

    points = tuple(weighted(point) if point in weights else point for point in plan.points)
    return replace(plan, points=points, data=replace(plan.data, datasets=datasets))
