"""Which codes in a column of quality mark a good reading."""

from collections.abc import Collection, Iterable

from gedopt._common import InputError, listed
from gedopt.tables._options import option
from gedopt.tables._parsing import vocabulary

_OPC_GOOD = range(192, 220)
_OPC_UA_NOT_GOOD = 0x40000000
_YES = {"true": 1, "false": 0, "yes": 1, "no": 0, "y": 1, "n": 0, "wahr": 1, "falsch": 0}


def is_quality(cells: Iterable[str], good: Collection[str]) -> bool:
    """Tell a column of quality codes from, say, a pump's status or a product's quality."""
    codes = set(cells)
    if any(_same(code, other) for code in codes for other in good):
        return True
    numbers = {_number(code) for code in codes}
    if None not in numbers:
        return 192 in numbers and numbers <= {*range(32), *range(64, 92), *_OPC_GOOD}
    return any(_by_word(code) for code in codes) or codes == {"Bad"}


def may_be_quality(heading: str, cells: Iterable[str]) -> bool:
    """Tell whether a column named after a tag, as ``FI-101 Quality``, can hold its codes."""
    numbers = {_number(cell) for cell in cells}
    whole = all(number is not None and number % 1 == 0 for number in numbers)
    return not numbers or (whole and heading != "status")


def good_codes(name: str, label: str, codes: Collection[str], given: Collection[str]) -> set[str]:
    """Return the good ones among all the codes of a column; an empty cell is good."""
    stated = [code for code in codes if code]
    chosen = {code for code in stated if any(_same(code, other) for other in given)}
    if chosen:
        return {"", *chosen}
    numbers = {code: number for code in stated if (number := _number(code)) is not None}
    good = _good_numbers(vocabulary.key(label), set(numbers.values()))
    verdicts = {code: _by_word(code) for code in stated if code not in numbers}
    verdicts |= {code: None if good is None else n in good for code, n in numbers.items()}
    unknown = sorted(code for code, verdict in verdicts.items() if verdict is None)
    if unknown:
        raise InputError(
            f"The column '{label}' of {name} is ambiguous: it does not say whether the quality "
            f"{listed(map(repr, unknown), last='or')} marks a good reading. Name each good code "
            f"with {option('good_quality', 'CODE')}; it has {listed(sorted(stated), 12)}."
        )
    return {"", *(code for code, verdict in verdicts.items() if verdict)}


def _good_numbers(heading: str, codes: set[float]) -> set[float] | None:
    if heading.endswith("questionable"):
        return {0}
    if heading.endswith(("confidence", "conf")):  # PHD: 0 to 100, and -1 for no value
        return {code for code in codes if code >= 50}
    if any(code in _OPC_GOOD for code in codes) or heading in ("opcquality", "dataintegrity"):
        return set(_OPC_GOOD)
    if heading.endswith(("validity", "valid", "good", "gultigkeit")):
        return {1}
    if all(code <= 0 or code >= _OPC_UA_NOT_GOOD for code in codes):  # PI and OPC UA
        return {0}
    # 0 is good in Wonderware and bad in OPC; one code throughout tells no rows apart.
    return codes if len(codes) == 1 else None


def _by_word(code: str) -> bool | None:
    word = vocabulary.key(code)
    if word.startswith("good") or word in vocabulary.GOOD:
        return True
    return False if vocabulary.is_status(code) else None


def _number(code: str) -> float | None:
    try:
        number = int(code, 16) if code.lower().startswith("0x") else float(code.replace(",", "."))
    except ValueError:
        return _YES.get(code.lower())
    return number if number == number else None


def _same(code: str, other: str) -> bool:
    number = _number(code)
    return code.casefold() == other.strip().casefold() or (
        number is not None and number == _number(other)
    )
