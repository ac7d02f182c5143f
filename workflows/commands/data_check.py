"""The check of a database."""

from pathlib import Path

from xcforge.datasets import Database, Problem, Reaction, load_database
from xcforge.datasets.analysis import twins
from xcforge.datasets.model import Role
from xcforge.workflows.results import DatabaseCheck, Json, ProblemRow


def check_database(path: str | Path, unit: str | None = None) -> Json:
    """Read a database, and list all its problems.

    Parameters
    ----------
    path
        A folder, its table, or the name of a built-in or fetched database.
    unit
        Of the references, if the table states none.

    Returns
    -------
    What `xcforge data check --json` prints. `problems` spoil reactions, and `warnings` do not.

    Examples
    --------
    >>> result = check_database("starter")
    >>> result["datasets"]["S22"], result["problems"]
    (22, [])
    """
    database = load_database(path, unit)
    training = _readable(database, "train")
    repeated = twins(training, _readable(database, "test"), database.species) if training else []
    check = DatabaseCheck(
        name=database.name,
        reactions=len(database.reactions),
        species=len(database.species_names()),
        datasets=database.counts(),
        roles={name: dataset.role for name, dataset in database.datasets.items() if dataset.role},
        curves=len({reaction.curve for reaction in database.reactions if reaction.curve}),
        problems=[_row(problem) for problem in database.problems],
        warnings=[_row(warning) for warning in database.warnings],
        unsupported=database.unsupported,
        in_training_and_test=[[first.name, second.name] for first, second in repeated],
        citation=database.citation,
    )
    return check.as_json()


def _readable(database: Database, role: Role) -> list[Reaction]:
    """The reactions with this role whose species could all be read."""
    in_role = [reaction for reaction in database.reactions if database.datasets[reaction.dataset].role == role]
    return [reaction for reaction in in_role if all(name in database.species for name in reaction.species)]


def _row(problem: Problem) -> ProblemRow:
    return ProblemRow(species=problem.species, reaction=problem.reaction, message=problem.message)
