"""Designing a functional: search, selection, self-consistent cycles and comparison.

Start at `pipeline`, which runs the stages in order.
"""

from typing import TYPE_CHECKING

from xcforge.workflows.lazy import import_on_use

if TYPE_CHECKING:
    from xcforge.workflows.design.pipeline import Design
else:
    __getattr__ = import_on_use(__name__)
