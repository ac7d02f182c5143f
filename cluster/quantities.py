"""Amounts of memory and of time, as a cluster file writes them."""

import re
from math import ceil

_BYTES = {
    "mb": 10**6,
    "gb": 10**9,
    "tb": 10**12,
    "mib": 2**20,
    "gib": 2**30,
    "tib": 2**40,
    # As SLURM reads them.
    "m": 2**20,
    "g": 2**30,
    "t": 2**40,
}
LEAST_MEMORY_BYTES = 10**8
_SECONDS = {"days": 86400, "hours": 3600, "minutes": 60, "seconds": 1}
# All the forms of sbatch's --time.
_TIME_FORMS = (
    "minutes",
    "minutes:seconds",
    "hours:minutes:seconds",
    "days-hours",
    "days-hours:minutes",
    "days-hours:minutes:seconds",
)


def parse_memory(text: str) -> int:
    """Bytes, from a number and a unit. Raises ValueError for anything else.

    Examples
    --------
    >>> parse_memory("8 GB"), parse_memory("500M")
    (8000000000, 524288000)
    """
    match = re.fullmatch(r"([0-9]{1,9}(?:\.[0-9]+)?) ?([a-z]+)", text.strip().lower())
    size = int(float(match[1]) * _BYTES.get(match[2], 0)) if match else 0
    if size < LEAST_MEMORY_BYTES:
        raise ValueError(f"'{text}' is not an amount of memory of 100 MB or more, such as '8 GB'")
    return size


def mebibytes(size: float) -> int:
    """Bytes in the unit of the queues, rounded up."""
    return ceil(size / 2**20)


def parse_duration(text: str) -> int:
    """Seconds, from any of SLURM's forms of a time. Raises ValueError for anything else, and for zero.

    Examples
    --------
    >>> [parse_duration(text) for text in ("90", "1:30", "01:30:00", "2-00")]
    [5400, 90, 5400, 172800]
    """
    for form in _TIME_FORMS:
        if match := re.fullmatch(re.sub("[a-z]+", r"(?P<\g<0>>[0-9]{1,6})", form), text.strip()):
            seconds = sum(int(number) * _SECONDS[unit] for unit, number in match.groupdict().items())
            if seconds:
                return seconds
    raise ValueError(f"'{text}' is not a finite time above zero, like '12:00:00', '2-00' (two days) or '90' (minutes)")


def clock_time(seconds: int) -> str:
    """Hours:minutes:seconds, which every queue but LSF reads alike.

    Examples
    --------
    >>> clock_time(93_600)
    '26:00:00'
    """
    minutes, seconds = divmod(seconds, 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours:02}:{minutes:02}:{seconds:02}"
