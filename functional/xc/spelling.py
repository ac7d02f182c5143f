"""The forms in which names of functionals are compared."""

import re
import unicodedata
from functools import lru_cache

_GREEK = str.maketrans({"\u03c9": "w", "\u03c4": "tau"})
_DASHES = re.compile("[\u2010-\u2015\u2212]")
_PUNCTUATION = re.compile(r"[-_ ()/&]")


def normalised(name: str) -> str:
    """In lower case and ASCII, as far as typography allows: r\u00b2SCAN\u2013D4 from a PDF becomes r2scan-d4."""
    text = unicodedata.normalize("NFKC", name).lower()
    visible = "".join(character for character in text if unicodedata.category(character) != "Cf")
    plain = _DASHES.sub("-", visible).translate(_GREEK).replace("omega", "w")
    return " ".join(plain.split())


@lru_cache(maxsize=8192)
def squashed(name: str) -> str:
    """Normalised and without the punctuation that papers and programs differ in: M06-2X, M06_2X and m062x are one."""
    return _PUNCTUATION.sub("", normalised(name))
