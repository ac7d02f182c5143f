"""A fitted functional as input for other programs."""

from xcforge.functional.export.formats import export_functional
