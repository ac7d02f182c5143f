"""Names for checkpoints, made from all that determines their content."""

import hashlib
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np


def fingerprint(*parts: Any) -> str:
    """32 hexadecimal digits that stand for these dataclasses, arrays, sequences and plain values."""
    digest = hashlib.sha256()
    for part in parts:
        digest.update(_as_bytes(part))
    return digest.hexdigest()[:32]


def _as_bytes(part: Any) -> bytes:
    if isinstance(part, np.ndarray):
        return repr(part.shape).encode() + part.tobytes()
    if is_dataclass(part):
        values = [getattr(part, field.name) for field in fields(part)]
        return fingerprint(type(part).__name__, *values).encode()
    if isinstance(part, list | tuple):
        return fingerprint(*part).encode()
    return f"{part!r};".encode()
