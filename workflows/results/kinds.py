"""The kinds of result, and reading one of any kind."""

from xcforge.workflows.results.assessment import AssessmentResult
from xcforge.workflows.results.calibration import CalibrationResult
from xcforge.workflows.results.common import RESULT_FILE_FORMAT, StudyResult
from xcforge.workflows.results.design import DesignResult
from xcforge.workflows.results.documents import Json

# By the value of `kind`.
RESULT_KINDS: dict[str, type[StudyResult]] = {
    "design": DesignResult,
    "assessment": AssessmentResult,
    "mbd": CalibrationResult,
}


def read_result(document: Json) -> StudyResult:
    """The result that a JSON document holds. Raises ValueError if it is none that this release can read."""
    if not isinstance(document, dict) or document.get("kind") not in list(RESULT_KINDS):
        raise ValueError("it is of no known kind")
    version = document.get("format_version")
    if version != RESULT_FILE_FORMAT:
        raise ValueError(f"format {version}; this xcforge reads {RESULT_FILE_FORMAT}")
    return RESULT_KINDS[document["kind"]].model_validate(document)
