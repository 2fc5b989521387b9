"""Reading numbers as people type them: 250,000, 250k, $1.5m, 2%, and lists of them.

A spelling with two plausible readings is refused. Each ValueError continues a sentence that starts
with the flag and what was typed.
"""

import decimal
import math
import re
import unicodedata
from collections.abc import Callable

from jaxmv.problem.mortality import OLDEST
from jaxmv.problem.plan import MAX_PERIODS

_POWERS = {"": 0, "k": 3, "m": 6, "b": 9, "bn": 9}
_DECIMAL = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,3})?"
_GROUPED = r"[1-9]\d{0,2}(?:(?:,\d{3})+|(?:_\d{3})+|(?:'\d{3})+|(?: \d{3})+)(?:\.\d+)?"
_AMOUNT = re.compile(rf"(?P<digits>[+-]?(?:{_GROUPED}|{_DECIMAL})) ?(?P<suffix>k|m|bn?|)")
_NUMBER = re.compile(rf"(?P<digits>[+-]?{_DECIMAL}) ?(?P<percent>%?)")
# Where the decimal mark is a comma, these are thousands.
_DOTTED = re.compile(r"[+-]?[1-9]\d{0,2}\.\d{3}")
_DECIMAL_COMMA = re.compile(r"[+-]?(?:\d+|\d{1,3}(?:\.\d{3})+),\d+ ?(?:k|m|bn?|%|)")
_TIMES = re.compile(r" ?[x*\u00d7] ?")
_REPEAT = re.compile(r"(?P<amount>.+)x(?P<count>\d{1,9})")


def currencies(text: str) -> set[str]:
    """The currency signs in `text`."""
    return {mark for mark in _tidy(text) if unicodedata.category(mark) == "Sc"}


def amount(text: str) -> float:
    """A sum of money."""
    bare = _bare(text)
    if not (match := _AMOUNT.fullmatch(bare)):
        _refuse_decimal_comma(bare)
        raise ValueError("is not an amount: write it as 250000, 250,000, 250k or 1.5m")
    # 36.215 is an ordinary figure, but nobody pads one to 250.000 or pays in thousandths.
    if _DOTTED.fullmatch(bare) and (bare.endswith("0") or currencies(text)):
        raise ValueError(
            f"could be read in two ways: write {bare.replace('.', '')} if the point marks "
            f"thousands, or {bare}0 if it marks decimals"
        )
    return _scaled(re.sub("[,_' ]", "", match["digits"]), _POWERS[match["suffix"]])


def may_be_thousands(text: str) -> bool:
    """Whether an amount such as 12.345, which is read as a decimal, may have meant 12345."""
    return bool(_DOTTED.fullmatch(_bare(text)))


def number(text: str) -> float:
    """A plain number."""
    if "%" in text:
        raise ValueError("is not a percentage: give a plain number")
    return _number(text, "20 or 0.35")


def fraction(text: str) -> float:
    """A rate or a share, as 0.02 or 2%."""
    return _number(text, "0.02 or 2%")


def cap(text: str) -> float:
    """A leverage cap, which is infinite if there is none."""
    return math.inf if _tidy(text) in ("none", "inf") else _number(text, "1.5, 150% or none")


def age(text: str) -> float:
    """A person's age in years."""
    if not 0 <= (years := number(text)) <= OLDEST:
        raise ValueError(f"must be an age in years, from 0 to {OLDEST}")
    return years


def whole(text: str) -> int:
    """A count, which may be written like an amount: 100k."""
    match = _AMOUNT.fullmatch(_tidy(text))
    if not match or not (value := amount(text)).is_integer():
        raise ValueError("must be a whole number")
    return int(value)


def choice(*words: str) -> Callable[[str], str]:
    """A reader of one of `words`, in any letter case."""
    known = {word.replace("_", "-"): word for word in words}

    def read(text: str) -> str:
        if (word := _tidy(text).replace("_", "-")) not in known:
            raise ValueError(f"must be one of {', '.join(words)}")
        return known[word]

    return read


def amounts(text: str) -> list[float]:
    """One sum of money or several."""
    return [amount(item) for item in _items(text)]


def numbers(text: str) -> list[float]:
    """One plain number or several."""
    return [number(item) for item in _items(text)]


def schedule(text: str) -> list[float]:
    """Amounts by date, where 10kx20 is 10,000 on each of 20 dates."""
    text = _TIMES.sub("x", _tidy(text))
    found: list[float] = []
    for item in _items(text, pairs_are_amounts=True):
        repeat = _REPEAT.fullmatch(item)
        count = int(repeat["count"]) if repeat else 1
        if not 0 < count <= MAX_PERIODS - len(found):
            raise ValueError(f"must cover from 1 to {MAX_PERIODS:,} dates")
        found += [amount(repeat["amount"] if repeat else item)] * count
    return found


def has_count(text: str) -> bool:
    """Whether a schedule says on how many dates an amount is paid."""
    return bool(_TIMES.search(_tidy(text)))


def _items(text: str, pairs_are_amounts: bool = False) -> list[str]:
    """Split a list at semicolons, line ends, spaces and commas that cannot be inside a number.

    With `pairs_are_amounts`, 1,500 is one amount. It is for lists that seldom have two items.
    """
    found = []
    for part in filter(None, map(str.strip, re.split(r"[;\n]|,\s", _tidy(text)))):
        for word in [part] if _is_one(part, pairs_are_amounts) else part.split():
            found += [word] if _is_one(word, pairs_are_amounts) else _between_commas(word)
    if not found:
        raise ValueError("is empty: give at least one value")
    return found


def _is_one(text: str, pairs_are_amounts: bool) -> bool:
    """Whether `text` is one number. It is refused if it could as well be several."""
    repeat = _REPEAT.fullmatch(text)
    bare = _bare(repeat["amount"] if repeat else text)
    if not _AMOUNT.fullmatch(bare):
        return False
    first, *rest = re.split(r"[, ](?=\d)", bare)
    signs = sum(unicodedata.category(mark) == "Sc" for mark in text)
    if signs > 1:
        return False
    if not rest or signs or any(re.match(r"0\d", group) for group in rest):
        return True
    if pairs_are_amounts and len(rest) == 1:
        return True
    raise ValueError(
        f"could be one number or several: write {first}{''.join(rest)} for one, "
        f'or "{", ".join([first, *rest])}" with the quotes and spaces for a list'
    )


def _between_commas(word: str) -> list[str]:
    if _DECIMAL_COMMA.fullmatch(_bare(word)) and len(re.findall(r"[^\w.,+-]", word)) < 2:
        raise ValueError(
            f"could be one number or two: write {word.replace('.', '').replace(',', '.')} for "
            f'one, or "{word.replace(",", ", ")}" with the quotes and the space for a list'
        )
    items = word.split(",")
    if not all(items) or any(re.match(r"0\d", item) for item in items):
        raise ValueError('is not a clear list: write it as "250k, 300k", with quotes and spaces')
    return items


def _number(text: str, example: str) -> float:
    tidy = _tidy(text)
    if not (match := _NUMBER.fullmatch(tidy)):
        _refuse_decimal_comma(tidy)
        raise ValueError(f"is not a number: write it as {example}")
    return _scaled(match["digits"], -2 if match["percent"] else 0)


def _refuse_decimal_comma(text: str) -> None:
    if _DECIMAL_COMMA.fullmatch(text):
        meant = text.replace(".", "").replace(",", ".")
        raise ValueError(f"has an unclear comma: decimals take a point, as in {meant}")


def _scaled(digits: str, power: int) -> float:
    """In decimal arithmetic, so that 8.74% is exactly what 0.0874 is."""
    if not math.isfinite(value := float(decimal.Decimal(digits).scaleb(power))):
        raise ValueError("is too large")
    return value


def _tidy(text: str) -> str:
    """Pasted text has typographic minus signs, apostrophes and spaces."""
    marks = str.maketrans("\u2212\u2013\u2019\u00a0\u202f\t", "--'   ")
    return re.sub(" +", " ", text.translate(marks)).strip().lower()


def _bare(text: str) -> str:
    """Without a currency sign before or after the digits."""
    text = _tidy(text)
    for sign in map(re.escape, currencies(text)):
        text = re.sub(rf"^([+-]?){sign} ?| ?{sign}$", r"\1", text, count=1)
    return text
