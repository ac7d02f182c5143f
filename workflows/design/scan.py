"""The nonlinear parameters, from fits to part of the training set on a grid of their values (thesis, section 3.5)."""

from dataclasses import replace
from itertools import product
from math import prod
from typing import Any

from xcforge.datasets import Record
from xcforge.workflows.config import Scan, Study
from xcforge.workflows.design.candidates import as_candidate, least_squares
from xcforge.workflows.design.forms import Forms, check_form, families_of, other_terms, single_form
from xcforge.workflows.execution import Campaign
from xcforge.workflows.planning import Energies, Job, Plan, Point, computed_values, jobs_of

_MAX_POINTS = 10_000


def scan_points(plan: Plan[Study], scan: Scan) -> list[Point]:
    return [point for point in plan.having("train") if scan.datasets is None or point.reaction.dataset in scan.datasets]


def scan_studies(study: Study, scan: Scan) -> list[Study]:
    axes = scan.axes()
    return [study.with_guess(**dict(zip(axes, values, strict=True))) for values in product(*axes.values())]


def _form(study: Study, scan: Scan) -> Forms:
    """By default B97's form, at the uniform-gas limit of exchange."""
    exchange, *correlation = families_of(study)
    default = [f"nx_{power}0" if exchange.prefix == "nx" else f"x_0{power}" for power in (1, 2)]
    default += [f"{family.prefix}_0{power}" for family in correlation for power in range(3)]
    exact, dispersion = other_terms(study)
    return single_form(study, scan.terms) if scan.terms else single_form(study, default + exact + dispersion, True)


def check_scan(plan: Plan[Study], scan: Scan) -> None:
    plan.data.check_datasets(scan.datasets or (), ["scan", "datasets"])
    check_form(plan.study, plan.source, scan.terms or (), ["scan", "terms"])
    for name in set(scan.datasets or ()) - {point.reaction.dataset for point in plan.having("train")}:
        raise plan.source.error(["scan", "datasets"], f"{name} is not a training set of this study")
    if len(scan_points(plan, scan)) <= (size := len(_form(plan.study, scan).terms)):
        raise plan.source.error(["scan"], f"the scan needs more training reactions than its {size} terms")
    if (count := prod(map(len, scan.axes().values()))) > _MAX_POINTS:
        raise plan.source.error(["scan"], f"{count:,} points is above the limit of {_MAX_POINTS:,}")


def run_scan(campaign: Campaign, plan: Plan[Study], scan: Scan) -> tuple[Plan[Study], list[dict[str, Any]]]:
    """The plan with the best values in its guess, and a row for each point."""
    studies, axes, points = scan_studies(plan.study, scan), scan.axes(), scan_points(plan, scan)
    all_records: list[dict[Job, Record]] = []
    for number, study in enumerate(studies, 1):
        title = f"Scan, point {number} of {len(studies)}"
        all_records.append(campaign.single_points(title, jobs_of(points), study.first_functional()))
        computed_values(points, all_records[-1], plan.left_out)
    points = scan_points(plan, scan)  # the same data at every point
    rows: list[dict[str, Any]] = []
    for study, records in zip(studies, all_records, strict=True):
        energies, forms = Energies.of(study.first_functional(), points, records, plan.left_out), _form(study, scan)
        fit = as_candidate(study, forms, energies, least_squares(forms, energies))
        rows.append({"values": study.guess.model_dump(include=set(axes)), "form": fit.descriptor, "wrmsd": fit.wrmsd})
    best = min(rows, key=lambda row: row["wrmsd"])
    for key, values in axes.items():
        if len(values) > 1 and best["values"][key] in (values[0], values[-1]):
            plan.warnings.append(f"The best {key} of the scan, {best['values'][key]:g}, lies on the edge of its range.")
    return replace(plan, study=studies[rows.index(best)]), [row | {"chosen": row is best} for row in rows]
