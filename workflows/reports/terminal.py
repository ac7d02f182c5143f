"""Results as text for a person."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.table import Table

from xcforge.workflows.execution import console, duration

Result = dict[str, Any]
_ROWS_SHOWN = 20


def _table(heads: Sequence[str], rows: Iterable[Sequence[object]], left: Sequence[int] = (), bold: int = -1) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for index, head in enumerate(heads):
        table.add_column(head, justify="left" if index in left else "right", overflow="fold")
    for index, row in enumerate(rows):
        table.add_row(*map(_cell, row), style="bold green" if index == bold else None)
    output = console()
    if not output.is_terminal:
        output.width = 200
    output.print(table)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.4f}"
    return "" if value is None else f"{value:,}" if isinstance(value, int) else str(value)


def _core_hours(hours: float) -> str:
    return f"{float(f'{hours:.3g}'):,g} core-hours"


def _say(*lines: str) -> None:
    for line in lines:
        console().print(line)


def _caveats(result: Result) -> None:
    _say(*(f"Warning: {text if len(text) < 400 else text[:400] + ' ...'}" for text in result["warnings"]))
    for reason, count in Counter(result["left_out"].values()).most_common(_ROWS_SHOWN):
        _say(f"Left out: {count:,} of the reactions, because of: {reason}")


def show_design(result: Result) -> None:
    selected, names = result["selected"], ("Train", "Test", "RG", "Total")
    best: dict[int, Result] = {}
    for row in result["best"]:
        best.setdefault(row["parameters"], row)
    rows = [(size, row["descriptor"], *(row["rmsds"][name] for name in names)) for size, row in best.items()]
    if result["classes"]:
        optimal = [entry["selected"] for entry in result["classes"]]
        _say("", "The selected form of each class:")
        _table(("Form", *names), [(row["descriptor"], *(row["rmsds"][n] for n in names)) for row in optimal], left=[0])
    _say("", "The best form of each size, with weighted RMSDs in kcal/mol:")
    _table(("Size", "Form", *names), rows, left=[1], bold=list(best).index(selected["parameters"]))
    kind = "self-consistent" if selected["self_consistent"] else "not self-consistent"
    how = f"Selected {selected['descriptor']} of {result['fits']:,} forms"
    if smooth := next((row for row in result["smoothing"] if row["chosen"]), None):
        how = f"The smooth fit with lambda = {smooth['lambda']:g}"
    _say(
        f"{how} ({kind}):",
        "  " + "  ".join(f"{term} {value:.4f}" for term, value in selected["coefficients"].items()),
    )
    if selected["holdout"] or result["compared_forms"] or result["compared_functionals"]:
        _show_comparison(result, names)
    _ending(result)


def _show_comparison(result: Result, names: Sequence[str]) -> None:
    """The holdout set always comes from a functional's own SCF."""
    selected, cycled = result["selected"], result["selected"]["self_consistent_rmsds"]
    entries = [("this design", "own SCF" if cycled else "fitted", selected | {"rmsds": cycled or selected["rmsds"]})]
    entries += [(f"{row['name']}, refitted", "fitted", row) for row in result["compared_forms"]]
    entries += [(row["name"], "own SCF", row) for row in result["compared_functionals"]]
    rows = [
        (label, source, *map(row["rmsds"].get, names), row["holdout"] and row["holdout"]["wrmsd"])
        for label, source, row in entries
    ]
    _table(("Functional", "Energies", *names, "Holdout"), rows, left=[0, 1])


def _ending(result: Result) -> None:
    _say(f"Single points: {result['computed']:,} computed, {result['reused']:,} reused, {result['failed']:,} failed.")
    _caveats(result)
    if result["flagged"]:
        _say(f"Warning: the report flags {len(result['flagged']):,} converged single points.")
    _say(*filter(None, [result["note"]]), f"Report: {result['report']}")


def show_assessment(result: Result) -> None:
    keys = ("n", "rmsd", "mad", "msd", "max")
    heads = ("Functional", "Data", "Points", "RMSD", "MAD", "MSD", "Largest", "Unit")
    rows = []
    for name, datasets in result["functionals"].items():
        rows += [(name, n, *map(row.get, keys), result["datasets"][n]["unit"]) for n, row in datasets.items()]
        for dataset, curves in result["curves"].get(name, {}).items():
            minima = (("distance", "angstrom"), ("energy", "kcal/mol"))
            rows += [(name, f"{dataset}, minimum's {k}", *map(curves[k].get, keys), u) for k, u in minima if curves[k]]
    for name, table in result["structures"].items():
        parts = (("bonds", "angstrom"), ("angles", "degrees"))
        rows += [(name, part, *map(table[part].get, keys), unit) for part, unit in parts if table[part]]
    _table(heads, rows, left=[0, 1, 7])
    for name, datasets in result["curves"].items():
        if unbound := [curve for table in datasets.values() for curve in table["without_minimum"]]:
            _say(f"Warning: {name} has no minimum on {len(unbound)} curves, which the errors of minima leave out.")
    for name, row in result["wtmad2"].items():
        _say(f"WTMAD-2 of {name}: {row['values']['total']:.2f} kcal/mol, on {row['n']:,} of {row['of']:,} reactions.")
    if result["bases"] or result["grids"]:
        _say(f"These are for {result['level']}; the report compares the other levels with it.")
    _ending(result)


def show_mbd(result: Result) -> None:
    def beta(row: Result) -> str:
        return "none" if row["beta"] is None else f"{row['beta']:.2f}{' (edge)' * row['on_edge']}"

    rows = [
        (
            name,
            dataset,
            group,
            row["n"],
            mae["bare"],
            beta(mae),
            mae["error"],
            mae["improvement"],
            beta(mare),
            mare["error"],
        )
        for name, table in result["functionals"].items()
        for dataset, groups in table["datasets"].items()
        for group, row in groups.items()
        for mae, mare in [(row["mae"], row["mare"])]
    ]
    heads = ("Functional", "Data", "Group", "Points", "Bare MAE", "beta", "MAE", "Factor", "beta by MARE", "MARE %")
    _table(heads, rows, left=[0, 1, 2])
    _say("MAEs are in kcal/mol.", *(f"Wrote {t['file']}" for t in result["functionals"].values() if t["file"]))
    _ending(result)


def show_predicted(result: Result) -> None:
    for name, row in result["predicted"].items():
        _say(
            f"{name}: beta = {row['beta']:.2f} +- {row['error']:.2f}, from F_x(4) = {row['factor']:.3f} on the "
            f"{row['class']} line",
            *(f"Warning: {text}." for text in row["warnings"]),
        )


def show_conditions(result: Result) -> None:
    tables = {name: entry["conditions"] for name, entry in result["functionals"].items()}
    rows = [
        (row[0]["name"], *(f"{'yes' if each['holds'] else 'no'} ({each['value']:z.4f})" for each in row))
        for row in zip(*tables.values(), strict=True)
    ]
    _table(("Condition", *tables), rows, left=range(len(tables) + 1))
    _say(f"What the numbers mean, and the plots: {result['report']}")


def show_preview(result: Result) -> None:
    if result["job_script"]:
        _say("Each worker job:", "", result["job_script"])
    hours = result["core_hours"]
    forms = "" if result["fits"] is None else f"{result['fits']:,} forms; "
    reactions = ", ".join(f"{count:,} {role}" for role, count in result["reactions"].items())
    _say(
        f"Reactions: {reactions}.",
        f"Single points: {result['to_compute']:,} to compute, {result['reused']:,} to reuse; about "
        f"{_core_hours(hours['single_points'])}.",
    )
    if result["fits"] != 0:
        _say(f"Search: {forms}about {duration(3600 * hours['search'])} on one core.")
    if result["later_at_most"]:
        _say(f"Then at most {result['later_at_most']:,} single points; {_core_hours(hours['later_at_most'])}.")
    cores = result["workers"] * result["cores_per_worker"]
    _say(f"On {cores:,} cores, that is at least {duration(3600 * sum(hours.values()) / cores)}.")
    _caveats(result)
    _say(*filter(None, [result["note"]]))


def show_search(result: Result) -> None:
    for size, found in result["sizes"].items():
        facts = [f"{found['searched']:,} subsets searched", "exhaustive" if found["exhaustive"] else "not exhaustive"]
        facts += [f"{found['rank_deficient']:,} rank-deficient"] if found["rank_deficient"] else []
        facts += [f"{count:,} of the best removed by {name}" for name, count in found["removed"].items()]
        _say(f"Size {size}: {', '.join(facts)}")
        fits = found["fits"][:_ROWS_SHOWN]
        _table(
            ("Rank", "wrmsd", "Terms"),
            [(i, f"{f['wrmsd']:.8f}", " ".join(f["terms"])) for i, f in enumerate(fits, 1)],
            [2],
        )
        if len(found["fits"]) > len(fits):
            _say(f"--json gives all {len(found['fits']):,}, with their coefficients.")
    if result["freezing"]:
        keys = ("size", "searched", "survivors", "commonest", "uses")
        rows = [(" ".join(row["frozen"][-1:]), *(row[key] for key in keys)) for row in result["freezing"]]
        _table(("Newly frozen", "Size", "Searched", "Survivors", "Commonest", "Its uses"), rows, [0, 4])
    if result["rounds"] is not None:
        _say(f"The same seed with --rounds {result['rounds']} repeats this search.")


def show_energy(result: Result) -> None:
    state = "converged" if result["converged"] else "NOT CONVERGED"
    _say(
        f"{result['energy']:.10f} hartree",
        *([f"MBD, included: {result['mbd']:.10f} hartree"] if result.get("mbd") is not None else []),
        f"Charge {result['charge']}, multiplicity {result['multiplicity']}, <S^2> {result['spin_squared']:.4f}; "
        f"{state} after {result['cycles']} cycles ({result['rung']}).",
        *(f"Warning: {text}" for text in result["warnings"]),
    )


def show_check(result: Result) -> None:
    _table(
        ("Dataset", "Reactions", "Role"),
        [(n, count, result["roles"].get(n)) for n, count in result["datasets"].items()],
        [0, 2],
    )
    _say(
        f"{result['name']}: {result['reactions']:,} reactions, {result['species']:,} species, "
        f"{len(result['datasets']):,} datasets, {result['curves']:,} curves.",
        *(
            f"Left out of every study: {n:,} reactions; {why}."
            for why, n in Counter(result["unsupported"].values()).items()
        ),
        *(
            f"In both the training and the test set: {first} = {second}"
            for first, second in result["in_training_and_test"]
        ),
        *(f"Warning: {entry['message']}" for entry in result["warnings"]),
        *(f"Problem: {entry['message']}" for entry in result["problems"]),
        f"Problems: {len(result['problems']):,}.",
    )


def show_fetched(result: Result) -> None:
    _say(f"{result['name']} is in {result['folder']}", f"Please cite: {result['citation']}")


def show_submitted(result: Result) -> None:
    _say(
        f"The driver is job {result['job']}; its log is {result['log']}",
        f"Watch it with: xcforge status {result['folder']}",
    )


def show_status(status: Result) -> None:
    _say(
        f"State: {status['state']}"
        + (f", with {status.get('workers', 0)} workers" if status["state"] == "running" else "")
    )
    _say(*filter(None, [status["error"], status["state"] == "running" and status.get("waiting_reason")]))
    if status["stages"]:
        running = status["state"] == "running"
        rows = [
            (
                s["name"],
                s["done"],
                s["failed"],
                s["waiting"],
                duration(s["seconds_left"]) if running and s["seconds_left"] else "",
            )
            for s in status["stages"]
        ]
        _table(("Stage", "Done", "Failed", "Waiting", "Time left"), rows, [0])
    _say(*(f"{name}: {cause}" for name, cause in status["failures"].items()))
    if jobs := Counter(f"{job['name'].rpartition('-')[2]} {job['state'].lower()}" for job in status["jobs"]):
        _say("Jobs: " + ", ".join(f"{count} {what}" for what, count in jobs.items()))
    if status["tunnel"]:
        _say(f"Dashboard: {status['dashboard']}", f"From your own computer, first run: {status['tunnel']}")


def show_cancelled(result: Result) -> None:
    _say(f"Cancelled jobs: {', '.join(result['cancelled']) or 'none was queued'}. The results so far are kept.")


def show_written(result: Result) -> None:
    _say(f"Wrote {result['file']}")
