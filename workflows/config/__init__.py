"""Study and cluster files: their keys, how they are read, and the shipped studies."""

from xcforge.workflows.config.settings import Computation, DatasetSettings, Slice
from xcforge.workflows.config.sizes import parse_sizes
from xcforge.workflows.config.study import Assessment, Calibration, CurveFilter, Scan, Study, load_study
from xcforge.workflows.config.toml_files import SHIPPED, Flags, Keys, Source, checked, load_toml, read_toml
