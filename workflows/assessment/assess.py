"""The errors of any functionals on any datasets, at one level of theory or at several."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from xcforge.datasets import Database, InputError
from xcforge.datasets.load import is_structures, load_structures
from xcforge.functional.integrals import Grid, grid_label, parse_grid
from xcforge.functional.xc import AnyFunctional
from xcforge.workflows.assessment import error_tables
from xcforge.workflows.assessment.structures import compare_optimised, molecules_of
from xcforge.workflows.config import Assessment, DatasetSettings, Flags, Source, checked
from xcforge.workflows.execution import Campaign, cluster_config, open_campaign, output_folder
from xcforge.workflows.planning import (
    Job,
    Plan,
    jobs_of,
    make_plan,
    read_database,
    read_functional,
    reference_of,
    select_data,
    values_for,
)
from xcforge.workflows.reports import common_result, described_datasets, named_functionals, write_csv, write_result


@dataclass(frozen=True)
class Variant:
    """None leaves the study's or the database's setting."""

    basis: str | None
    grid: Grid | None
    nlc_grid: Grid | None
    counterpoise: bool

    @property
    def grids(self) -> str:
        return "/".join(grid_label(grid) for grid in (self.grid, self.nlc_grid) if grid)

    @property
    def label(self) -> str:
        return ", ".join(filter(None, [self.basis, self.grids, "counterpoise" * self.counterpoise]))


class Assess:
    """Making one reads and checks everything, and computes nothing. The first variant is the reference level."""

    def __init__(self, study: Assessment, source: Source, functionals: dict[str, AnyFunctional] | None = None) -> None:
        settings, keys = study.assess, ["assess", "functionals"]
        self.functionals = functionals or {name: read_functional(name, source, keys) for name in settings.functionals}
        path = source.path.parent / Path(study.data.database).expanduser()
        database = load_structures(path) if settings.optimise and is_structures(path) else read_database(study, source)
        self.variants = _variants(study, source)
        self.plans = {variant: _plan_at(study, source, database, variant) for variant in self.variants}
        self.plan = self.plans[self.variants[0]]
        for plan in self.plans.values():
            for functional in self.functionals.values():
                plan.check_corrections(functional, keys)
        if settings.optimise and not molecules_of(self.plan):
            raise source.error(["data"], "there is no molecule to optimise")

    def known_work(self) -> list[tuple[AnyFunctional, list[Job]]]:
        jobs = [molecules_of(p) if p.study.assess.optimise else jobs_of(p.points) for p in self.plans.values()]
        return [(functional, each) for functional in self.functionals.values() for each in jobs]

    def run(self, campaign: Campaign) -> dict[str, Any]:
        plan, optimise = self.plan, self.plan.study.assess.optimise
        structures = compare_optimised(campaign, plan, self.functionals) if optimise else {}
        values = {} if optimise else {name: self._values(campaign, name) for name in self.functionals}
        first = {name: by_variant[self.variants[0]] for name, by_variant in values.items()}
        tables: dict[str, Any] = {
            "datasets": {} if optimise else described_datasets(plan.points),
            "functionals": {name: error_tables.by_dataset(plan.points, own) for name, own in first.items()},
            "datatypes": {name: error_tables.by_datatype(plan.points, own) for name, own in first.items()},
            "wtmad2": {n: w for n, own in first.items() if (w := error_tables.wtmad2_of(plan, own))},
            "curves": {n: c for n, own in first.items() if (c := error_tables.by_curve(plan.points, own))},
            "bases": {name: rows for name, own in values.items() if (rows := self._basis_table(own))},
            "grids": {name: rows for name, own in values.items() if (rows := self._grid_table(own))},
            "structures": structures,
            "level": self.variants[0].label,
        }
        if values:
            self._write_values(campaign.folder / "assessment.csv", values)
        return write_result(campaign.folder, common_result("assessment", campaign, plan) | tables)

    def _values(self, campaign: Campaign, name: str) -> dict[Variant, error_tables.Values]:
        values = {}
        for variant, plan in self.plans.items():
            title = f"{name}, {variant.label}" if len(self.plans) > 1 else name
            records = campaign.single_points(title, jobs_of(plan.points), self.functionals[name])
            computed = values_for(title, plan.points, records, self.plan.left_out)
            values[variant] = {point.reaction.name: value for point, (value, _) in computed.items()}
        return values

    def _basis_table(self, values: dict[Variant, error_tables.Values]) -> list[dict[str, Any]]:
        """Thesis, Figure 5.10."""
        first, rows = self.variants[0], []
        largest = max(range(len(self.plan.points)), key=lambda row: _largest(self.plan, row).species.electrons)
        for variant in (variant for variant in self.variants if variant.grids == first.grids):
            job = _largest(self.plans[variant], largest)
            row = {"basis": variant.basis, "counterpoise": variant.counterpoise, "largest": job.species.formula}
            row["functions"] = job.level.basis_size(job.species)  # type: ignore[assignment]
            rows.append(row | error_tables.against(self.plan.points, values[variant], values[first]))
        return rows if len(rows) > 1 else []

    def _grid_table(self, values: dict[Variant, error_tables.Values]) -> list[dict[str, Any]]:
        """Thesis, Table 5.5."""
        first = self.variants[0]
        return [
            {"grid": variant.grids} | error_tables.binned(self.plan.points, values[variant], values[first])
            for variant in self.variants
            if variant.grids != first.grids
        ]

    def _write_values(self, path: Path, values: dict[str, dict[Variant, error_tables.Values]]) -> None:
        columns = {
            f"{name}, {variant.label}" if len(own) > 1 else name: column
            for name, own in values.items()
            for variant, column in own.items()
        }
        rows: list[Sequence[object]] = [["reaction", "dataset", "unit", "reference", *columns]]
        for point in self.plan.points:
            computed = (column.get(point.reaction.name, "") for column in columns.values())
            rows.append([point.reaction.name, point.reaction.dataset, point.unit, reference_of(point), *computed])
        write_csv(path, rows)


def _largest(plan: Plan[Assessment], row: int) -> Job:
    return max((job for _, job in plan.points[row].parts), key=lambda job: job.species.electrons)


def _variants(study: Assessment, source: Source) -> list[Variant]:
    """Each basis on the first grid, and each other grid in the first basis."""
    settings, grids = study.assess, list[tuple[Grid | None, Grid | None]]()
    for text in settings.grids or ():
        local, _, nonlocal_part = text.partition("/")
        try:
            grids.append((parse_grid(local), parse_grid(nonlocal_part) if nonlocal_part else None))
        except InputError as error:
            raise source.error(["assess", "grids"], str(error)) from None
    bases: Sequence[str | None] = settings.bases or [None]
    grids = grids or [(None, None)]
    corrected = {"off": [False], "on": [True], "both": [False, True]}[settings.counterpoise]
    variants = [Variant(basis, *grids[0], choice) for basis in bases for choice in corrected]
    variants += [Variant(bases[0], *grid, corrected[0]) for grid in grids[1:]]
    if settings.optimise and (len(variants) > 1 or corrected[0]):
        raise source.error(["assess", "optimise"], "optimising takes one basis and one grid, without counterpoise")
    return list(dict.fromkeys(variants))


def _plan_at(study: Assessment, source: Source, database: Database, variant: Variant) -> Plan[Assessment]:
    """Counterpoise goes to the noncovalent datasets, or to all if the database marks none as such."""
    changes = {key: value for key in ("basis", "grid", "nlc_grid") if (value := getattr(variant, key))}
    if changes and not study.level.from_datasets:
        raise source.error(["level", "from_datasets"], "this cannot go with bases or grids under [assess]")
    data = select_data(study, source, database)
    noncovalent = ("NC", "RG")
    marked = any(dataset.kind in noncovalent for dataset in (*database.datasets.values(), *data.datasets.values()))
    corrected = [
        name for name, dataset in data.datasets.items() if dataset.kind in (noncovalent if marked else ("TC",))
    ]
    if variant.counterpoise and not corrected:
        raise source.error(["assess", "counterpoise"], "none of these datasets is noncovalent")
    datasets = dict(study.datasets)
    for name in data.datasets:
        own = changes | ({"counterpoise": True} if variant.counterpoise and name in corrected else {})
        datasets[name] = datasets.get(name, DatasetSettings()).model_copy(update=own)
    return make_plan(study.model_copy(update={"datasets": datasets}), source, database, optimise=study.assess.optimise)


def assess_functionals(
    database: str | Path,
    functionals: Sequence[str | Path | AnyFunctional],
    bases: str | Sequence[str] = (),
    *,
    sets: Sequence[str] = (),
    grids: Sequence[str] = (),
    counterpoise: str = "off",
    optimise: bool = False,
    max_atoms: int | None = None,
    unit: str | None = None,
    skip_problems: bool = False,
    exact_integrals: bool = False,
    stability: bool = False,
    out: str | Path | None = None,
    workers: int | None = None,
    cluster: str | Path | None = None,
    quiet: bool = True,
) -> dict[str, Any]:
    """What `xcforge assess --json` prints. `out` defaults to runs/assess; a study's folder shares its store."""
    config, folder, named = (
        cluster_config(workers, cluster),
        output_folder("assess", out),
        named_functionals(functionals),
    )
    data = {"database": str(database), "datasets": list(sets) or None, "max_atoms": max_atoms, "unit": unit}
    content = {
        "title": f"Assessment on {Path(database).name}",
        "data": data | {"on_problem": "skip" if skip_problems else "stop"},
        "level": {"exact_integrals": exact_integrals, "stability": stability},
        "assess": {
            "functionals": list(named),
            "bases": [bases] if isinstance(bases, str) else list(bases) or None,
            "grids": list(grids) or None,
            "counterpoise": counterpoise,
            "optimise": optimise,
        },
    }
    source = Flags(Path("assess"), "")
    work = Assess(checked(content, source, Assessment), source, named)
    with open_campaign(config, folder, quiet, keep_failed=False) as campaign:
        return work.run(campaign)
