"""What a survey of one sheet finds."""

import re
from dataclasses import dataclass, field

from gedopt._common import InputError
from gedopt.units import is_unit

Place = tuple[int, int]  # row and column, from 0
BUILT_IN_PERCENT = frozenset({9, 10})  # Excel's own number formats 0% and 0.00%


@dataclass(frozen=True)
class Survey:
    """A cell that shows 2% holds 0.02, which as a meter's sigma would mean something else."""

    percentages: list[Place] = field(default_factory=list)
    errors: dict[Place, str] = field(default_factory=dict)
    from_1904: bool = False  # the workbook counts its days from 1904, as early Macs did
    units: dict[int, set[str]] = field(default_factory=dict)  # that formats show, by column


def is_percent(number_format: str) -> bool:
    """Tell whether a format multiplies by 100; a sign that is quoted or only pads does not."""
    return "%" in re.sub(r'"[^"]*"|[\\_*].|\[[^\]]*\]', "", number_format)


def shown_unit(number_format: str) -> str | None:
    """Return the unit that a format such as ``0.0" t/h"`` writes after the number."""
    found = re.search(r'[0#?]((?:"[^"]*"|\\.| )+)$', number_format.partition(";")[0])
    text = re.sub(r'["\\]', "", found[1]).strip() if found else ""
    return text if len(text) > 1 and is_unit(text) else None


def has_password(name: str) -> InputError:
    """Return the error for an encrypted workbook."""
    return InputError(
        f"{name} is password-protected, or encrypted by a sensitivity label. Open it, and save a "
        "copy without the password."
    )
