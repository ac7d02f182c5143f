"""The results of the commands that compute nothing: a dry run, and the check of a database."""

from xcforge.workflows.results.common import ResultModel


class CoreHours(ResultModel):
    """The estimated cost of each part of a run."""

    single_points: float
    search: float
    later_at_most: float


class Preview(ResultModel):
    """What a run would do. It has the counts of a finished run too, so that one program can read both."""

    dry_run: bool = True
    computed: int = 0
    reused: int
    failed: int
    fits: int | None
    selected: None = None
    to_compute: int
    later_at_most: int
    reactions: dict[str, int]
    core_hours: CoreHours
    workers: int
    cores_per_worker: int
    job_script: str | None
    note: str
    warnings: list[str]
    left_out: dict[str, str]
    removed_by: dict[str, int]


class ProblemRow(ResultModel):
    """A fault in a database, and the species or the reaction that it touches."""

    species: str | None
    reaction: str | None
    message: str


class DatabaseCheck(ResultModel):
    """`datasets` counts reactions. `unsupported` has the reason for each reaction that every study leaves out."""

    name: str
    reactions: int
    species: int
    datasets: dict[str, int]
    roles: dict[str, str]
    curves: int
    problems: list[ProblemRow]
    warnings: list[ProblemRow]
    unsupported: dict[str, str]
    in_training_and_test: list[list[str]]
    citation: str
