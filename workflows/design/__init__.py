"""Designing a functional: search, selection, self-consistent cycles and comparison.

Start at `pipeline`.
"""

from xcforge.workflows.design.pipeline import Design
