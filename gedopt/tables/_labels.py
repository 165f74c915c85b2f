"""Column labels: a tag, and perhaps its unit in square brackets."""

import functools
import re
import unicodedata

from gedopt._common import InputError
from gedopt.units import conversion, is_unit, time_base

_LABEL = re.compile(r"(.*\S)\s*\[([^\[\]]*)\]", re.DOTALL)
_IN_PARENTHESES = re.compile(r"(.*?\S)\s*[({]((?:[^()]|\(\w\))+)[)}]", re.DOTALL)
_AFTER = re.compile(r"(.*?[^\s,])(?:\s+in\s+|\s+/\s+|,\s*|\s+|_)([^\s_]+)", re.DOTALL)
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\xad"))
_DASHES = dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2212"), "-")


def split_label(label: object) -> tuple[str, str | None]:
    """Split ``FI-101 [kg/h]`` into its tag and unit. An index, as in ``Flow[3]``, is no unit.

    ``FI-101 (kg/h)`` and ``FI-101, kg/h`` are split too, where the unit is a usual one.
    """
    return _split(str(label).strip())


def tag_key(tag: object) -> str:
    """Return what two spellings of one tag share: case, outer spaces and dashes aside."""
    text = str(tag)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_INVISIBLE | _DASHES)
    return " ".join(text.split()).casefold()


def join_label(tag: str, unit: str | None) -> str:
    """Return ``FI-101 [kg/h]``, or the tag alone."""
    return f"{tag} [{unit}]" if unit else tag


def looks_like_rate(text: str) -> bool:
    """Tell whether text is some amount per hour, day or the like, even an unknown one."""
    found = re.fullmatch(r"(?:10+ ?)?[^\W\d]{1,12}[23]?(?:/| p[aeo]r | pro )([^\W\d]{1,6})", text)
    return found is not None and found[1] not in "aAyYSD" and bool(time_base(f"t/{found[1]}"))


def same_kind(source: str | None, target: str | None) -> tuple[float, float] | None:
    """Return the factor and offset from one unit to another, or None if there are none."""
    try:
        return conversion(source, target) if source and target else None
    except InputError:
        # The same unknown word in another case is the same unit.
        return (1.0, 0.0) if tag_key(source) == tag_key(target) else None


def bare_unit(cell: str) -> str | None:
    """Return the unit in a cell of its own, without brackets; a dash stands for none."""
    text = cell.strip()
    if text[:1] + text[-1:] in ("[]", "()"):
        text = text[1:-1].strip()
    return None if tag_key(text) in ("", "-", "--", "n/a", "none", "null", "unitless") else text


@functools.lru_cache(maxsize=65_536)
def _split(text: str) -> tuple[str, str | None]:
    if len(text) > 500:
        return text, None
    if found := _LABEL.fullmatch(text):
        return (text, None) if found[2].strip().isdigit() else (found[1], found[2].strip() or None)
    found = _IN_PARENTHESES.fullmatch(text)
    if found and is_unit(found[2]):
        return found[1], found[2].strip()
    # Without brackets, only what cannot be part of a name: "Tank C" has no unit.
    found = _AFTER.fullmatch(text)
    if found and re.search("[/°º]|^%$", found[2]) and is_unit(found[2]):
        return found[1], found[2]
    return text, None
