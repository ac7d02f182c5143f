"""Calibrating MBD's range separation: one SCF for each species, then a scan of beta that needs no other."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from xcforge.datasets import Database, InputError, Record, Species
from xcforge.datasets.sources import GROUPS, interaction_group
from xcforge.functional import Functional
from xcforge.functional.dispersion import mbd_energies
from xcforge.functional.xc import AnyFunctional, with_mbd
from xcforge.search import Array
from xcforge.workflows.config import Calibration, DatasetSettings, Flags, Source, checked
from xcforge.workflows.execution import Campaign, cluster_config, open_campaign, output_folder
from xcforge.workflows.mbd import beta_rule
from xcforge.workflows.planning import (
    Job,
    Point,
    jobs_of,
    make_plan,
    read_database,
    read_functional,
    reference_of,
    select_data,
    values_for,
)
from xcforge.workflows.reports import common_result, described_datasets, file_stem, named_functionals, write_result

_SPECIES_PER_TASK = 16


class Calibrate:
    """Making one reads and checks everything, and computes nothing."""

    def __init__(
        self,
        study: Calibration,
        source: Source,
        functionals: dict[str, AnyFunctional] | None = None,
        database: Database | None = None,
    ) -> None:
        settings, keys = study.mbd, ["mbd", "functionals"]
        given = functionals or {label: read_functional(n, source, keys) for label, n in settings.functionals.items()}
        try:
            self.functionals = {name: replace(with_mbd(functional, 1), mbd=None) for name, functional in given.items()}
        except InputError as error:
            raise source.error(keys, str(error)) from None
        first, last, step = settings.betas
        self.betas: list[float] = np.round(np.arange(first, last + 1e-9, step), 6).tolist()
        database, datasets = database or read_database(study, source), dict(study.datasets)
        for name in select_data(study, source, database).datasets:
            own = datasets.get(name, DatasetSettings())
            if "counterpoise" not in own.model_fields_set:
                datasets[name] = own.model_copy(update={"counterpoise": settings.counterpoise})
        self.plan = make_plan(study.model_copy(update={"datasets": datasets}), source, database, volumes=True)
        for point in self.plan.points:
            if point.reaction.is_bond_length or not point.reaction.reference:
                raise source.error(["data"], f"{point.reaction.name}: a calibration needs energies that are not zero")
        self.plan.check_corrections(next(iter(self.functionals.values())), ["data"])

    def known_work(self) -> list[tuple[AnyFunctional, list[Job]]]:
        return [(functional, jobs_of(self.plan.points)) for functional in self.functionals.values()]

    def run(self, campaign: Campaign) -> dict[str, Any]:
        plan, tables, stems = self.plan, {}, set[str]()
        for name, functional in self.functionals.items():
            tables[name] = table = self._calibrate(campaign, name, functional)
            best = next((rows["all"]["mae"] for rows in table["datasets"].values()), None)
            if isinstance(functional, Functional) and best and best["beta"] and not best["on_edge"]:
                table["file"] = str(campaign.folder / f"{file_stem(Path(name).stem, stems)}-mbd.json")
                replace(functional, name=f"{functional.name}-MBD", mbd=best["beta"]).save(table["file"])
        own = {"betas": self.betas, "datasets": described_datasets(plan.points), "functionals": tables}
        own["rule"] = beta_rule.fit_rule(beta_rule.paper_calibrations())
        own["own_rule"] = beta_rule.fit_rule(beta_rule.calibrations_in(own))
        return write_result(campaign.folder, common_result("mbd", campaign, plan) | own)

    def _calibrate(self, campaign: Campaign, name: str, functional: AnyFunctional) -> dict[str, Any]:
        plan = self.plan
        records = campaign.single_points(name, jobs_of(plan.points), functional)
        values = values_for(name, plan.points, records, plan.left_out)
        predicted = beta_rule.predict(functional, beta_rule.fit_rule(beta_rule.paper_calibrations()))
        # The last column is the rule's beta.
        betas = [*self.betas, float(np.clip(predicted["beta"], 0.01, 100))]
        energies = scan_betas(campaign, f"Scan of beta, {name}", {job: records[job] for job in jobs_of(values)}, betas)
        unstable = {
            job.species.name: [beta for beta, energy in zip(betas, row, strict=True) if np.isnan(energy)]
            for job, row in energies.items()
            if np.isnan(row).any()
        }
        if unstable:
            plan.warnings.append(
                f"{name}: MBD has a negative eigenvalue for {len(unstable)} species, at betas up to "
                f"{max(map(max, unstable.values())):g}. Errors at such a beta are left blank."
            )
        datasets: dict[str, dict[str, Any]] = {}
        for dataset in dict.fromkeys(point.reaction.dataset for point in values):
            members = [point for point in values if point.reaction.dataset == dataset]
            groups = {"all": members} | {g: [p for p in members if interaction_group(p.reaction) == g] for g in GROUPS}
            datasets[dataset] = {g: self._summary(points, values, energies) for g, points in groups.items() if points}
        return {"datasets": datasets, "negative_eigenvalues": unstable, "predicted": predicted, "file": None}

    def _summary(
        self, points: list[Point], values: dict[Point, tuple[float, list[float]]], energies: dict[Job, Array]
    ) -> dict[str, Any]:
        references = np.array([reference_of(point) for point in points])
        bare = np.array([values[point][0] for point in points]) - references
        added = np.array([np.dot(values[point][1], [energies[job] for _, job in point.parts]) for point in points])
        errors = np.abs(np.column_stack([bare, bare[:, None] + added]))
        means = {"mae": errors.mean(axis=0), "mare": 100 * (errors / np.abs(references)[:, None]).mean(axis=0)}
        return {"n": len(points)} | {key: optimum(self.betas, row[1:-1], row[0], row[-1]) for key, row in means.items()}


def optimum(betas: Sequence[float], errors: Array, bare: float, at_predicted: float) -> dict[str, Any]:
    """The best beta is on an edge if it is an end of the scan, or lies next to a beta that has no energy."""
    curve = [None if np.isnan(error) else float(error) for error in errors]
    row = {"bare": float(bare), "curve": curve, "at_predicted": None if np.isnan(at_predicted) else float(at_predicted)}
    if np.isnan(errors).all():
        return row | {"beta": None, "error": None, "improvement": None, "on_edge": False}
    best = int(np.nanargmin(errors))
    ratio = float(bare / max(errors[best], 1e-12))
    return (
        row
        | {
            "beta": betas[best],
            "error": curve[best],
            "improvement": ratio if ratio >= 1 else -1 / max(ratio, 1e-12),  # the paper's sign for a worsening
            "on_edge": None in [None, *curve, None][best : best + 3],
        }
    )


def _scan(molecules: list[tuple[Species, tuple[float, ...]]], betas: list[float]) -> list[Array]:
    return [mbd_energies(species.symbols, species.positions, ratios, betas) for species, ratios in molecules]


def scan_betas(campaign: Campaign, title: str, records: dict[Job, Record], betas: list[float]) -> dict[Job, Array]:
    """Each species' MBD energy in hartree, from its stored volume ratios."""
    jobs = sorted(records, key=lambda job: -job.species.composition.total())
    batches = {
        f"mbd_scan-{start}": jobs[start : start + _SPECIES_PER_TASK] for start in range(0, len(jobs), _SPECIES_PER_TASK)
    }
    tasks = [
        (name, partial(_scan, [(job.species.without_ghosts(), records[job].volume_ratios) for job in batch], betas))
        for name, batch in batches.items()
    ]
    stage, energies = campaign.progress.stage(title, len(jobs)), dict[Job, Array]()
    for name, rows in campaign.runner(tasks):
        energies.update(zip(batches[name], rows, strict=True))
        stage.done, stage.fraction = len(energies), len(energies) / len(jobs)
    return {job: energies[job] for job in records}


def calibrate_mbd(
    database: str | Path,
    functionals: Sequence[str | Path | AnyFunctional],
    basis: str | None = None,
    *,
    sets: Sequence[str] = (),
    grid: str = "99,590",
    counterpoise: bool = True,
    max_atoms: int | None = None,
    unit: str | None = None,
    out: str | Path | None = None,
    workers: int | None = None,
    cluster: str | Path | None = None,
    quiet: bool = True,
) -> dict[str, Any]:
    """What `xcforge mbd --json` prints. `sets` defaults to S66x8 where the database has it, and else to all."""
    config, folder, named = cluster_config(workers, cluster), output_folder("mbd", out), named_functionals(functionals)
    data = {"database": str(database), "datasets": list(sets) or None, "max_atoms": max_atoms, "unit": unit}
    content = {
        "title": f"MBD calibration on {Path(database).name}",
        "data": data,
        "level": {"basis": basis, "grid": grid, "from_database": basis is None},
        "mbd": {"functionals": list(named), "counterpoise": counterpoise},
    }
    source = Flags(Path("mbd"), "")
    study = checked(content, source, Calibration)
    loaded = read_database(study, source)
    if not sets and "S66x8" in loaded.datasets:
        study = study.model_copy(update={"data": study.data.model_copy(update={"datasets": ["S66x8"]})})
    work = Calibrate(study, source, named, loaded)
    with open_campaign(config, folder, quiet, keep_failed=False) as campaign:
        return work.run(campaign)
