"""The check of a database."""

from pathlib import Path
from typing import Any

from xcforge.datasets import Problem, load_database
from xcforge.datasets.analysis import twins


def check_database(path: str | Path, unit: str | None = None) -> dict[str, Any]:
    """What `xcforge data check --json` prints."""
    database = load_database(path, unit)
    sound = [reaction for reaction in database.reactions if all(name in database.species for name in reaction.species)]
    train, test = ([r for r in sound if database.datasets[r.dataset].role == role] for role in ("train", "test"))
    return {
        "name": database.name,
        "reactions": len(database.reactions),
        "species": len(database.species_names()),
        "datasets": database.counts(),
        "roles": {name: dataset.role for name, dataset in database.datasets.items() if dataset.role},
        "curves": len({reaction.curve for reaction in database.reactions if reaction.curve}),
        "problems": _rows(database.problems),
        "warnings": _rows(database.warnings),
        "unsupported": database.unsupported,
        "in_training_and_test": [[a.name, b.name] for a, b in twins(train, test, database.species)] if train else [],
        "citation": database.citation,
    }


def _rows(problems: list[Problem]) -> list[dict[str, str | None]]:
    return [
        {"species": problem.species, "reaction": problem.reaction, "message": problem.message} for problem in problems
    ]
