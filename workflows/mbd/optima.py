"""The best beta of a group of reactions, from their errors along the scan."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xcforge.datasets.sources import GROUPS, interaction_group
from xcforge.search import Array
from xcforge.workflows.planning import Point
from xcforge.workflows.results import GroupErrors, Optimum, OtherReactions

_SMALLEST_ERROR = 1e-12  # keeps the improvement of an exact fit finite


@dataclass(frozen=True)
class ScannedPoint:
    """A reaction's error in kcal/mol without MBD, at each beta, and at the rule's. NaN marks a negative eigenvalue."""

    point: Point
    bare: float
    by_beta: Array
    at_predicted: float


def errors_by_group(scanned: Sequence[ScannedPoint], betas: Sequence[float]) -> dict[str, GroupErrors]:
    """For "all" of a dataset, and for each kind of interaction that it is known to have."""
    groups = {"all": list(scanned)}
    for name in GROUPS:
        groups[name] = [each for each in scanned if interaction_group(each.point.reaction) == name]
    return {name: _group_errors(members, betas) for name, members in groups.items() if members}


def optimum(betas: Sequence[float], errors: Array, bare: float, at_predicted: float) -> Optimum:
    """Find the lowest point of a curve.

    Parameters
    ----------
    betas, errors
        The scan, and the mean error at each of its values; NaN where there is none.
    bare, at_predicted
        The mean error without MBD, and at the rule's beta.

    Examples
    --------
    >>> best = optimum([0.7, 0.8, 0.9], np.array([0.5, 0.25, 0.4]), bare=2.0, at_predicted=0.3)
    >>> best.beta, best.improvement, best.on_edge
    (0.8, 8.0, False)
    """
    curve = [_or_none(error) for error in errors]
    if np.isnan(errors).all():
        return Optimum(bare=bare, curve=curve, at_predicted=_or_none(at_predicted))
    best = int(np.nanargmin(errors))
    is_an_end = best in (0, len(betas) - 1)
    return Optimum(
        bare=bare,
        curve=curve,
        at_predicted=_or_none(at_predicted),
        beta=betas[best],
        error=curve[best],
        improvement=_improvement(bare, errors[best]),
        on_edge=is_an_end or curve[best - 1] is None or curve[best + 1] is None,
    )


def _or_none(error: float) -> float | None:
    return None if np.isnan(error) else float(error)


def _improvement(bare: float, best: float) -> float:
    """The paper's factor, which is minus the inverse where MBD does harm."""
    ratio = bare / max(best, _SMALLEST_ERROR)
    return ratio if ratio >= 1 else -1 / max(ratio, _SMALLEST_ERROR)


def _group_errors(members: list[ScannedPoint], betas: Sequence[float]) -> GroupErrors:
    others = _others(members, betas)
    beside = None
    if 0 < len(others) < len(members):
        kept = {each.point for each in others}
        dropped = [each.point.name for each in members if each.point not in kept]
        beside = OtherReactions(n=len(others), dropped=dropped, mae=_mae(others, betas), mare=_mare(others, betas))
    return GroupErrors(n=len(members), mae=_mae(members, betas), mare=_mare(members, betas), others=beside)


def _others(members: list[ScannedPoint], betas: Sequence[float]) -> list[ScannedPoint]:
    """The group without some reactions that have a negative eigenvalue, those with most first.

    They are dropped until the best beta no longer lies beside one that has no error. Dropping all of them could take
    much of a group for the sake of betas far below its optimum.
    """
    others = members
    while True:
        blanks = [int(np.isnan(each.by_beta).sum()) for each in others]
        most = max(blanks)
        remaining = [each for each, count in zip(others, blanks, strict=True) if count < most]
        if not remaining:
            return others
        others = remaining
        if not _is_cut_off(_mae(others, betas), betas):
            return others


def _is_cut_off(best: Optimum, betas: Sequence[float]) -> bool:
    """Whether a beta without an error may hide the true optimum."""
    if best.beta is None:
        return True
    place = betas.index(best.beta)
    return None in best.curve[max(place - 1, 0) : place + 2]


def _mae(members: list[ScannedPoint], betas: Sequence[float]) -> Optimum:
    return _mean_absolute(members, betas, scales=np.ones(len(members)))


def _mare(members: list[ScannedPoint], betas: Sequence[float]) -> Optimum:
    return _mean_absolute(members, betas, scales=100 / np.abs([each.point.reference for each in members]))


def _mean_absolute(members: list[ScannedPoint], betas: Sequence[float], scales: Array) -> Optimum:
    weights = scales / len(members)
    by_beta = weights @ np.abs([each.by_beta for each in members])
    bare = float(weights @ np.abs([each.bare for each in members]))
    at_predicted = float(weights @ np.abs([each.at_predicted for each in members]))
    return optimum(betas, by_beta, bare, at_predicted)
