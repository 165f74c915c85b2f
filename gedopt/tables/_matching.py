"""Which column holds a tag, and the unit that its label states anywhere among its words."""

import functools
import json
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

import pandas as pd

from gedopt.tables._labels import looks_like_rate, split_label, tag_key
from gedopt.tables._options import option
from gedopt.units import is_unit, measure_of, time_base

_WORD = re.compile(r"[^\s,;_()\[\]{}]+")
_MOST_WORDS = 4  # of a unit, as in "cubic feet per second"
_MULTIPLE = re.compile(r"(?i)(?:\bx ?10+|\b(?:k|mm?|thousands?|millions?)(?: of)?)\s+$")
# What may follow the unit without making the column something other than the tag's reading.
_ASIDE = re.compile(r"(?i)(?:\W*(?:\([^()]*:.*\)|avg|average|mean|value|pv|hourly|daily))*\W*")
_LOGGER_LABEL = re.compile(r"\bLBL: *([^,()]+)")


def match_columns(
    tags: Sequence[str], labels: Sequence[object]
) -> dict[int, list[tuple[int, str | None]]]:
    """Return, by the position of each tag that has any, its columns and their stated units.

    A label is first taken whole or without its unit. Only a tag that has no such column is looked
    for among a label's other words, as in ``FT-2, klb/h (S/N: 1234)``.
    """
    plain, loose = defaultdict(list), defaultdict(list)
    wanted = set(map(tag_key, tags))
    for column, label in enumerate(labels):
        name, unit = split_label(label)
        if tag_key(label) in wanted:
            plain[tag_key(label)].append((column, _unit_in_tag(str(label))))
            continue
        plain[tag_key(name)].append((column, unit or _unit_in_tag(name)))
        if tag_key(name) not in wanted:
            for other, own in dict(_other_names(str(label))).items():
                loose[tag_key(other)].append((column, own))
    matches = {}
    for position, tag in enumerate(tags):
        columns = plain.get(tag_key(tag)) or loose.get(tag_key(tag))
        name, unit = split_label(tag)
        if not columns and unit:  # the reader writes FT-2 (MGD) as FT-2 [MGD]
            columns = [match for match in plain.get(tag_key(name), ()) if match[1] == unit]
        if columns:
            matches[position] = columns
    return matches


def header_hint(table: pd.DataFrame, tags: Sequence[str]) -> str:
    """Return a sentence that names another line of the file with these tags, if there is one."""
    lines = json.loads(table.attrs.get("other_headers", "{}"))
    matched = {line: len(match_columns(tags, cells)) for line, cells in lines.items()}
    if not any(matched.values()):
        return ""
    line = max(matched, key=matched.__getitem__)
    return f" Line {line} has such names: add {option('header_row', int(line))}."


@functools.lru_cache(maxsize=65_536)
def _unit_in_tag(label: str) -> str | None:
    """Return the unit in a label that serves as a tag, where ``Tank (C)`` is only a name."""
    unit = split_label(label)[1]
    if unit and (looks_like_rate(unit) or (is_unit(unit) and _is_sure(unit, set_apart=True))):
        return unit
    return found[1] if (found := _among_words(label)) else None


def _other_names(label: str) -> Iterator[tuple[str, str | None]]:
    found = _among_words(label)
    if found and _ASIDE.fullmatch(found[2]):
        before = re.sub(r"(?i)\s*[(\[]\s*(?:avg|average|mean)\W*$", "", found[0])
        yield re.sub(r"(?:\s+in)?[\s,;:_(\[{/-]*$", "", before), found[1]
    if named := _LOGGER_LABEL.search(label):
        yield named[1], found[1] if found else None


def _among_words(label: str) -> tuple[str, str, str] | None:
    """Split a label into what stands before its unit, the unit, and the rest."""
    words = list(_WORD.finditer(label[:500]))
    for first, word in enumerate(words[1:], 1):
        for last in words[first : first + _MOST_WORDS][::-1]:
            start, end = word.start(), last.end()
            end += 3 * bool(re.match(r"\([ag]\)", label[end:]))
            before, unit, after = label[:start], label[start:end], label[end:]
            unit = re.sub(r"_(?:per_)?(?=(?i:[hsd]|hr|min|day)$)", "/", unit)  # flow_m3_h
            set_apart = bool(
                re.search(r"[,(\[]\s*$", before) and re.match(r"\s*($|[,;()\]])", after)
            )
            known = is_unit(unit) and _is_sure(unit, set_apart)
            if known or (last is word and looks_like_rate(unit)):
                if multiple := _MULTIPLE.search(before):
                    before, unit = before[: multiple.start()], multiple[0] + unit
                return before, unit, after
    return None


def _is_sure(unit: str, set_apart: bool) -> bool:
    """Tell a unit from a word that is also one, as in ``Day tank`` and ``Feed (min)``."""
    if re.search("[/°℃℉]", unit):
        return unit.lower() != "s/n"  # a serial number
    if set_apart:
        return measure_of(unit) != "time" and not (len(unit) == 1 and unit.isupper())
    scale = measure_of(unit) in ("pressure", "temperature") and unit.lower() != "bar"
    return (len(unit) > 2 and scale) or (len(unit) > 1 and time_base(unit) is not None)
