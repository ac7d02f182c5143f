"""From a study to its data points and the single points that they need. Input is checked here, before any SCF."""

from xcforge.workflows.planning.data_selection import matches, select_data
from xcforge.workflows.planning.observables import (
    Energies,
    coefficient_vector,
    computed_values,
    reference_of,
    rmsd_row,
    values_for,
)
from xcforge.workflows.planning.plan import Job, Plan, Point, jobs_of, make_plan, read_database, read_functional
