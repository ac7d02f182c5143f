"""Calibrating the range separation of many-body dispersion.

Start at `calibrate`.
"""

from xcforge.workflows.mbd.calibrate import Calibrate
