"""What the results of all kinds of study share."""

from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np
from pydantic import BaseModel, ConfigDict

from xcforge.datasets.analysis import error_statistics, statistics_by
from xcforge.workflows.results.documents import Json

RESULT_FILE_FORMAT = 1


class ResultModel(BaseModel):
    """A part of a result. A field's key in JSON is its alias if it has one, and else its name."""

    model_config = ConfigDict(frozen=True, populate_by_name=True, defer_build=True)

    def as_json(self) -> Json:
        """The model as plain dictionaries and lists."""
        return self.model_dump(by_alias=True)


class Statistics(ResultModel):
    """The count, and the root-mean-square, mean absolute, mean signed and largest absolute error."""

    n: int
    rmsd: float
    mad: float
    msd: float
    max: float

    @classmethod
    def of(cls, errors: Sequence[float]) -> Self | None:
        """Those of some errors; None if there are none."""
        return cls.model_validate(error_statistics(np.array(errors))) if errors else None

    @classmethod
    def by_label(cls, labels: Sequence[str], errors: Sequence[float]) -> dict[str, Self]:
        """Those of the errors with each label, except the empty one."""
        return {label: cls.model_validate(row) for label, row in statistics_by(labels, np.array(errors)).items()}


class SpeciesMessage(ResultModel):
    """What is wrong with a single point, and the stage of the study that needed it."""

    stage: str
    species: str
    message: str


class DatasetRow(ResultModel):
    """What a dataset is, and the levels at which it was computed."""

    kind: str
    datatype: str
    role: str | None
    weight: float
    source: str
    unit: str
    levels: list[str]


class WhatRan(ResultModel):
    """What the names of functionals and bases stood for, and how the SCFs ran.

    `singlets` says which of them could break their spin symmetry. `lines` say all of this to a person.
    """

    functionals: dict[str, Json] = {}
    basis_functions: Json = {}
    singlets: str | None = None
    lines: list[str] = []


class StudyResult(ResultModel):
    """What every study reports.

    `computed` and `reused` count converged single points. `failures` are the others, and `flagged` are converged but
    carry a warning. `left_out` has the reason for each reaction that the study selects but could not use, and
    `removed_by` the number of reactions that each of its conditions removed.
    """

    json_file: ClassVar[str]
    html_file: ClassVar[str]

    format_version: int = RESULT_FILE_FORMAT
    kind: str
    versions: dict[str, str]
    title: str
    note: str
    computed: int
    reused: int
    failed: int
    failures: list[SpeciesMessage]
    flagged: list[SpeciesMessage]
    folder: str
    fits: int = 0
    citation: str
    warnings: list[str]
    left_out: dict[str, str]
    removed_by: dict[str, int] = {}
    what_ran: WhatRan = WhatRan()
    study_file: str
    report: str
