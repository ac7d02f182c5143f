"""The nonlinear parameters, from fits to part of the training set on a grid of their values (thesis, section 3.5)."""

from dataclasses import dataclass, replace
from itertools import product
from math import prod

from xcforge.workflows.config import DesignStudy, Scan
from xcforge.workflows.design.fitting import Candidate, as_candidate, least_squares
from xcforge.workflows.design.forms import Forms, check_form, is_fixed_by_limit, own_form, single_form
from xcforge.workflows.design.guesses import first_model, on_guess_densities
from xcforge.workflows.execution import Campaign
from xcforge.workflows.planning import Job, Plan, Point, Records, check_datasets, jobs_of, measure
from xcforge.workflows.results import ScanRow

_MAX_COMBINATIONS = 10_000
_B97_ORDER = 2


@dataclass(frozen=True)
class Scanned:
    """The plan with the best values in its guess, and a row for each combination."""

    plan: Plan[DesignStudy]
    rows: list[ScanRow]


def scan_nonlinear_parameters(campaign: Campaign, plan: Plan[DesignStudy]) -> Scanned:
    """Fit one form at each combination of [scan], on the densities of its guess. Without that table, do nothing."""
    scan = plan.study.scan
    if not scan:
        return Scanned(plan, [])
    combinations = _combinations(scan)
    studies = [plan.study.with_guess(**values) for values in combinations]
    points = _points(plan, scan)
    all_records = []
    for number, study in enumerate(studies, 1):
        title = f"Scan, point {number} of {len(studies)}"
        records = on_guess_densities(campaign, title, study, jobs_of(points)).records
        all_records.append(records)
        plan = plan.without(measure(points, records).lost)

    shared_points = _points(plan, scan)  # those that failed nowhere, so that the errors compare
    fits = [_fit(study, scan, shared_points, records) for study, records in zip(studies, all_records, strict=True)]
    best = min(range(len(fits)), key=lambda index: fits[index].wrmsd)
    rows = [
        ScanRow(values=combinations[index], form=fit.descriptor, wrmsd=fit.wrmsd, chosen=index == best)
        for index, fit in enumerate(fits)
    ]
    plan = replace(plan, study=studies[best]).warned(_edge_warnings(scan, combinations[best]))
    return Scanned(plan, rows)


def scan_work(plan: Plan[DesignStudy]) -> list[tuple[DesignStudy, list[Job]]]:
    """The study at each combination, and the single points of its fit."""
    study = plan.study
    if not study.scan:
        return []
    jobs = jobs_of(_points(plan, study.scan))
    return [(study.with_guess(**values), jobs) for values in _combinations(study.scan)]


def check_scan(plan: Plan[DesignStudy]) -> None:
    """Raise InputError if the study has a scan that does not suit its data, or is too large."""
    scan = plan.study.scan
    origin = plan.origin
    if not scan:
        return
    check_datasets(scan.datasets or (), plan.data.database, origin, ["scan", "datasets"])
    check_form(plan.study, origin, scan.terms or (), ["scan", "terms"])
    training_sets = {point.reaction.dataset for point in plan.having("train")}
    for name in scan.datasets or ():
        if name not in training_sets:
            raise origin.error(["scan", "datasets"], f"{name} is not a training set of this study")
    size = len(scan_form(plan.study, scan).terms)
    if len(_points(plan, scan)) <= size:
        raise origin.error(["scan"], f"the scan needs more training reactions than its {size} terms")
    count = prod(len(values) for values in scan.axes().values())
    if count > _MAX_COMBINATIONS:
        raise origin.error(["scan"], f"{count:,} points is above the limit of {_MAX_COMBINATIONS:,}")


def _points(plan: Plan[DesignStudy], scan: Scan) -> list[Point]:
    return [point for point in plan.having("train") if scan.datasets is None or point.reaction.dataset in scan.datasets]


def _combinations(scan: Scan) -> list[dict[str, float]]:
    axes = scan.axes()
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def scan_form(study: DesignStudy, scan: Scan) -> Forms:
    """The form that a scan fits: by default that of a guess that is kept, or B97's at the uniform-gas limit."""
    if scan.terms:
        return single_form(study, scan.terms)
    if study.guess.kept:
        return own_form(study, uniform_gas=study.search.uniform_gas != "off")
    names = study.guess.exact_terms + study.guess.dispersion_terms
    for family in study.search.term_set.families:
        series = [family.gradient_term(order) for order in range(_B97_ORDER + 1)]
        names += [term.name for term in series if not (family.is_exchange and is_fixed_by_limit(term))]
    return single_form(study, names, uniform_gas=True)


def _fit(study: DesignStudy, scan: Scan, points: list[Point], records: Records) -> Candidate:
    model = first_model(study, points, records)
    form = scan_form(study, scan)
    return as_candidate(form, model, least_squares(form, model))


def _edge_warnings(scan: Scan, best: dict[str, float]) -> list[str]:
    return [
        f"The best {key} of the scan, {best[key]:g}, lies on the edge of its range."
        for key, values in scan.axes().items()
        if len(values) > 1 and best[key] in (values[0], values[-1])
    ]
