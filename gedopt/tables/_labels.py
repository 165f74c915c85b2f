"""Column labels: a tag, and perhaps its unit in square brackets."""

import re
import unicodedata

_LABEL = re.compile(r"(.*\S)\s*\[([^\[\]]*)\]", re.DOTALL)
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\xad"))
_DASHES = dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2212"), "-")


def split_label(label: object) -> tuple[str, str | None]:
    """Split ``FI-101 [kg/h]`` into its tag and unit. An index, as in ``Flow[3]``, is no unit."""
    text = str(label).strip()
    found = _LABEL.fullmatch(text)
    if not found or found[2].strip().isdigit():
        return text, None
    return found[1], found[2].strip() or None


def tag_key(tag: object) -> str:
    """Return what two spellings of one tag share: case, outer spaces and dashes aside."""
    text = unicodedata.normalize("NFKC", str(tag)).translate(_INVISIBLE | _DASHES)
    return " ".join(text.split()).casefold()
