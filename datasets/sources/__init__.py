"""What is known of particular databases: where they come from, their splits and conventions, and the built-in ones."""

from xcforge.datasets.sources.catalogue import CATALOGUE, cache_folder, catalogue_name
from xcforge.datasets.sources.categories import GROUPS, describe_by_category, interaction_group
from xcforge.datasets.sources.fetch import fetch_database
from xcforge.datasets.sources.gscdb import CUSTOM_BASIS, unsupported_reason
from xcforge.datasets.sources.mgcdb84 import describe_mgcdb84, is_mgcdb84
from xcforge.datasets.sources.properties import properties_database
from xcforge.datasets.sources.starter import starter_database
