"""A fitted functional as input for other programs, or as a table for a paper. Start at `formats`."""

from xcforge.functional.export.formats import export_functional
