"""JSON at the edge of the program."""

from typing import Any

# What a command prints, or a public function returns.
Json = dict[str, Any]
