"""What each command prints for a person. Every function takes the document that the command prints with --json."""

from collections import Counter

from xcforge.workflows import results  # each model is loaded on first use, so that status stays quick
from xcforge.workflows.execution import duration
from xcforge.workflows.reports.design_text import show_cross_validation
from xcforge.workflows.reports.printing import ROWS_SHOWN, print_table, say, warn
from xcforge.workflows.results import Json

_NAMES_LISTED = 10


def show_study(document: Json) -> None:
    """For run, assess and mbd."""
    from xcforge.workflows.reports import study_text

    study_text.show_study(results.read_result(document))


def show_preview(document: Json) -> None:
    """For run --dry-run."""
    from xcforge.workflows.reports import study_text

    study_text.show_preview(results.Preview.model_validate(document))


def show_predicted(document: Json) -> None:
    """For mbd --predict."""
    predictions = results.Predictions.model_validate(document)
    for name, row in predictions.predicted.items():
        basis = f"from F_x(4) = {row.factor:.3f} on the {row.exchange_class} line"
        say(f"{name}: beta = {row.beta:.2f} +- {row.error:.2f}, {basis}")
        warn(f"{text}." for text in row.warnings)
    say(*predictions.what_ran.lines)
    warn(predictions.warnings)


def show_conditions(document: Json) -> None:
    """For conditions."""
    conditions = results.Conditions.model_validate(document)
    rows = []
    for entries in conditions.rows():
        verdicts = [f"{'yes' if entry.holds else 'no'} ({entry.value:z.4f})" for entry in entries]
        rows.append([entries[0].name, *verdicts])
    heads = ["Condition", *conditions.functionals]
    print_table(heads, rows, text=heads)
    say(*document["what_ran"]["lines"])
    say(f"What the numbers mean, and the plots: {document['report']}")


def show_search(document: Json) -> None:
    """For search."""
    if document["constraints"]:
        say(f"Imposed within every fit: {', '.join(document['constraints'])}.")
    for size, found in document["sizes"].items():
        _show_size(size, found)
    rounds = [results.FreezingRow.model_validate(row) for row in document["freezing"]]
    if rounds:
        heads = ("Newly frozen", "Size", "Searched", "Survivors", "Commonest", "Its uses")
        rows = [
            (row.frozen[-1] if row.frozen else "", row.size, row.searched, row.survivors, row.commonest, row.uses)
            for row in rounds
        ]
        print_table(heads, rows, text=["Newly frozen", "Commonest"])
    if document["cross_validation"]:
        show_cross_validation(results.CrossValidation.model_validate(document["cross_validation"]))
    if document["rounds"] is not None:
        say(f"The same seed with --rounds {document['rounds']} repeats this search.")


def _show_size(size: str, found: Json) -> None:
    facts = [f"{found['searched']:,} subsets searched", "exhaustive" if found["exhaustive"] else "not exhaustive"]
    if found["rank_deficient"]:
        facts.append(f"{found['rank_deficient']:,} rank-deficient")
    facts += [f"{count:,} of the best removed by {name}" for name, count in found["removed"].items() if count]
    say(f"Size {size}: {', '.join(facts)}")
    fits = found["fits"]
    rows = [(rank, f"{fit['wrmsd']:.8f}", " ".join(fit["terms"])) for rank, fit in enumerate(fits[:ROWS_SHOWN], 1)]
    print_table(("Rank", "wrmsd", "Terms"), rows, text=["Terms"])
    if "active" in found:
        say(f"Active in the best: {', '.join(found['active']) or 'no constraint'}.")
    if len(fits) > ROWS_SHOWN:
        say(f"--json gives all {len(fits):,}, with their coefficients.")


def show_energy(document: Json) -> None:
    """For energy."""
    say(f"{document['energy']:.10f} hartree{' for the cell' if 'crystal' in document else ''}")
    if document.get("gap") is not None:
        say(f"Band gap: {document['gap']:.3f} eV")
    if document.get("mbd") is not None:
        say(f"MBD, included: {document['mbd']:.10f} hartree")
    if document.get("shieldings"):
        atoms = enumerate(zip(document["symbols"], document["shieldings"], strict=True), 1)
        rows = [(f"{number} {symbol}", f"{shielding:.3f}") for number, (symbol, shielding) in atoms]
        print_table(("Atom", "Isotropic shielding (ppm)"), rows, text=["Atom"])
    state = f"Charge {document['charge']}, multiplicity {document['multiplicity']}"
    verdict = "converged" if document["converged"] else "NOT CONVERGED"
    effort = f"after {document['cycles']} cycles ({document['rung']})"
    say(f"{state}, <S^2> {document['spin_squared']:.4f}; {verdict} {effort}.")
    say(*document["description"])
    warn(document["warnings"])


def show_check(document: Json) -> None:
    """For data check."""
    check = results.DatabaseCheck.model_validate(document)
    rows = [(name, count, check.roles.get(name)) for name, count in check.datasets.items()]
    print_table(("Dataset", "Reactions", "Role"), rows, text=["Dataset", "Role"])
    say(
        f"{check.name}: {check.reactions:,} reactions, {check.species:,} species, "
        f"{len(check.datasets):,} datasets, {check.curves:,} curves."
    )
    for reason, count in Counter(check.unsupported.values()).items():
        names = [name for name, own in check.unsupported.items() if own == reason]
        which = ", ".join(names) if count <= _NAMES_LISTED else f"{count:,} reactions"
        say(f"Left out of every study: {which}; {reason}.")
    for first, second in check.in_training_and_test:
        say(f"In both the training and the test set: {first} = {second}")
    say(*(f"Warning: {warning.message}" for warning in check.warnings))
    say(*(f"Problem: {problem.message}" for problem in check.problems))
    say(f"Problems: {len(check.problems):,}.")


def show_fetched(document: Json) -> None:
    """For data fetch."""
    say(f"{document['name']} is in {document['folder']}", f"Please cite: {document['citation']}")


def show_merged(document: Json) -> None:
    """For store merge."""
    say(
        f"{document['store']}: {document['added']:,} rows added, {document['replaced']:,} replaced, "
        f"{document['kept']:,} already there; {document['rows']:,} in all."
    )
    if document["damaged"]:
        say(f"{document['damaged']:,} damaged rows of the sources were left out.")


def show_exported(document: Json) -> None:
    """For store export."""
    rows = f"{document['rows']:,} rows, {document['with_terms']:,} of them with terms"
    say(f"{document['file']}: {rows}, in {document['bytes'] / 1e6:.1f} MB.")


def show_submitted(document: Json) -> None:
    """For submit."""
    say(f"The driver is job {document['job']}; its log is {document['log']}")
    say(f"Watch it with: xcforge status {document['folder']}")


def show_status(status: Json) -> None:
    """For status."""
    is_running = status["state"] == "running"
    if is_running:
        say(f"State: running, with {status.get('workers', 0)} workers", status["error"], status.get("waiting_reason"))
    else:
        say(f"State: {status['state']}", status["error"])
    rows = []
    for stage in status["stages"]:
        time_left = duration(stage["seconds_left"]) if is_running and stage["seconds_left"] else ""
        counts = [stage["done"], stage["failed"], stage["waiting"]]
        if not any(counts):  # as in a heuristic search, which has no list to work through
            counts = [f"{stage['fraction']:.0%}", "", ""]
        rows.append((stage["name"], *counts, time_left))
    if rows:
        print_table(("Stage", "Done", "Failed", "Waiting", "Time left"), rows, text=["Stage"])
    say(*(f"{name}: {cause}" for name, cause in status["failures"].items()))
    jobs = Counter(_purpose_and_state(job) for job in status["jobs"])
    if jobs:
        say("Jobs: " + ", ".join(f"{count} {what}" for what, count in jobs.items()))
    if status["tunnel"]:
        say(f"Dashboard: {status['dashboard']}", f"From your own computer, first run: {status['tunnel']}")


def _purpose_and_state(job: Json) -> str:
    """A job's name ends in -driver or -worker."""
    *_, purpose = job["name"].split("-")
    return f"{purpose} {job['state'].lower()}"


def show_cancelled(document: Json) -> None:
    """For cancel."""
    jobs = ", ".join(document["cancelled"]) or "none was queued"
    say(f"Cancelled jobs: {jobs}. The results so far are kept.")


def show_written(document: Json) -> None:
    """For init, export and report."""
    say(f"Wrote {document['file']}")
