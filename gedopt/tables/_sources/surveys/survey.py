"""What a survey of one sheet finds."""

import re
from dataclasses import dataclass, field

from gedopt._common import InputError

Place = tuple[int, int]  # row and column, from 0
BUILT_IN_PERCENT = frozenset({9, 10})  # Excel's own number formats 0% and 0.00%


@dataclass(frozen=True)
class Survey:
    """A cell that shows 2% holds 0.02, which as a meter's sigma would mean something else."""

    percentages: list[Place] = field(default_factory=list)
    errors: dict[Place, str] = field(default_factory=dict)
    from_1904: bool = False  # the workbook counts its days from 1904, as early Macs did


def is_percent(number_format: str) -> bool:
    """Tell whether a format multiplies by 100; a sign that is quoted or only pads does not."""
    return "%" in re.sub(r'"[^"]*"|[\\_*].|\[[^\]]*\]', "", number_format)


def has_password(name: str) -> InputError:
    """Return the error for an encrypted workbook."""
    return InputError(
        f"{name} is password-protected, or encrypted by a sensitivity label. Open it, and save a "
        "copy without the password."
    )
