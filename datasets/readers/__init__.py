"""Readers of single files: geometries and tables of reactions.

Each returns what the file states or raises InputError. None guesses in silence.
"""

from xcforge.datasets.readers.geometry import Geometry, read_geometry
from xcforge.datasets.readers.sheets import TABLE_SUFFIXES, read_sheet
from xcforge.datasets.readers.table import read_table
