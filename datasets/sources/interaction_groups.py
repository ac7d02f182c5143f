"""The three groups into which the authors of S22 and S66 sort their dimers."""

import re

from xcforge.datasets.model import Reaction

HYDROGEN_BONDED = "hydrogen-bonded"
DISPERSION = "dispersion"
MIXED = "mixed"
GROUPS = (HYDROGEN_BONDED, DISPERSION, MIXED)

# The last dimer of the first two groups, in the order of the original papers.
_GROUP_ENDS = {"S66": (23, 46), "S66x8": (23, 46), "S22": (7, 15), "S22x5": (7, 15)}
# Some databases list S22 in another order, and name its dimers. The first match holds.
_S22_NAMES = {
    MIXED: "tshape|ethyne|benzene(water|ammonia|hcn)|phenol",
    DISPERSION: "stack|parallel|methane|ethene|pyrazine",
    HYDROGEN_BONDED: "ammonia|water|form|uracil|pyrid|adenine",
}


def interaction_group(reaction: Reaction) -> str | None:
    """One of GROUPS for a dimer of S66, S66x8, S22 or S22x5, by the name or number in its species; else None."""
    if reaction.dataset not in _GROUP_ENDS:
        return None
    for species in reaction.species:
        name = species.replace(reaction.dataset, "")
        if reaction.dataset.startswith("S22") and (group := _group_by_name(name)):
            return group
        if number := re.search(r"(?:^|[_/])(\d\d)(?!\d)", name):
            groups_before = sum(int(number[1]) > end for end in _GROUP_ENDS[reaction.dataset])
            return GROUPS[groups_before]
    return None


def _group_by_name(name: str) -> str | None:
    letters = re.sub("[^a-z]", "", name.lower())
    return next((group for group, pattern in _S22_NAMES.items() if re.search(pattern, letters)), None)
