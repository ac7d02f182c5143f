"""Assessing existing functionals on a database.

Start at `assess`.
"""

from xcforge.workflows.assessment.assess import Assess
