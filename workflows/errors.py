"""The error of a study whose input is sound."""


class StudyError(RuntimeError):
    """The study cannot reach a result. What it has computed is kept."""
