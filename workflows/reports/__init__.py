"""Results for people and programs: terminal text, JSON and CSV files, and the HTML reports with their figures."""

from xcforge.workflows.reports.conditions import describe_conditions, named_functionals
from xcforge.workflows.reports.result_files import common_result, described_datasets, file_stem, write_csv, write_result
