"""Units as headers write them, such as "MW", "ohm/1000 ft" or "次/(km·年)", and their factors."""

import re
import unicodedata
from collections import Counter
from functools import lru_cache
from typing import NamedTuple

LONGEST = 30  # characters

# For each dimension, the size of each unit with its spellings. Letter case is not told apart, so
# "mw" is a megawatt: a network has no milliwatts.
_SIZES: dict[str, dict[str, float]] = {
    "active power": {
        "w watt watts 瓦": 1,
        "kw 千瓦": 1e3,
        "mw 兆瓦": 1e6,
        "gw": 1e9,
        "万千瓦 万kw": 1e7,
    },
    "reactive power": {"var 乏": 1, "kvar 千乏": 1e3, "mvar 兆乏": 1e6},
    "apparent power": {"va 伏安": 1, "kva 千伏安": 1e3, "mva 兆伏安": 1e6},
    "energy": {"wh": 1, "kwh 千瓦时": 1e3, "mwh 兆瓦时": 1e6, "万千瓦时 万kwh": 1e7},
    "voltage": {"v volt volts 伏": 1, "kv 千伏": 1e3},
    "current": {"a amp amps ampere amperes 安 安培": 1, "ka 千安": 1e3},
    "impedance": {
        "ohm ohms ω 欧 欧姆": 1,
        "mohm mω milliohm milliohms 毫欧": 1e-3,
        "μω uohm": 1e-6,
    },
    "capacitance": {"pf": 1e-3, "nf": 1, "uf μf": 1e3},
    "length": {
        "m meter meters metre metres 米": 1,
        "km kilometer kilometers kilometre kilometres 千米 公里": 1e3,
        "百公里": 1e5,
        "ft foot feet 英尺": 0.3048,
        "kft": 304.8,
        "yd yard yards": 0.9144,
        "mi mile miles 英里": 1609.344,
    },
    "area": {"mm2 mm^2 sqmm 平方毫米": 1, "kcmil mcm": 0.506707479},
    "time": {
        "s sec second seconds 秒": 1,
        "min mins minute minutes 分钟": 60,
        "h hr hrs hour hours 小时": 3600,
        "d day days 天 日": 86_400,
        "y yr yrs year years annum 年": 31_536_000,
    },
    "angle": {"° deg degree degrees 度": 1},
    # Ratios, counts and money are plain numbers.
    "": {
        "pu 标幺值 - f failure failures faults occ 次 个 户 组": 1,
        "% percent pct ct cent cents": 0.01,
        "$ € £ ¥ 元 usd eur gbp cny rmb chf aud cad inr jpy pln czk sek nok dkk brl zar": 1,
        "k$ k€ t€ k£ kusd keur 千元": 1e3,
        "万元": 1e4,
        "m$ m€ m£ musd meur": 1e6,
    },
}
_UNITS = {
    spelling: (dimension, size)
    for dimension, sizes in _SIZES.items()
    for spellings, size in sizes.items()
    for spelling in spellings.split()
}
_PER_UNIT = re.compile(r"\bp\.u\.?|\bper[ _-]unit\b")
_MEGAOHM = re.compile("M([\u03a9\u2126]|[Oo]hm)")  # which must not pass for a milliohm
_PER = re.compile(r"/|(?<![a-z])per(?![a-z])|每")
_MULTIPLE_OR_WORD = re.compile(r"10{0,3}(?!\d)|[^\s_.·⋅∙*×()\[\]-]+|^-$")  # noqa: RUF001


class Unit(NamedTuple):
    """A product of powers of dimensions, and its size in their base units."""

    dimensions: frozenset[tuple[str, int]]
    size: float


PLAIN_NUMBER = Unit(frozenset(), 1.0)


def folded(text: str) -> str:
    """Return text in lower case, with full-width and other variant characters as plain ones."""
    return unicodedata.normalize("NFKC", text).casefold().strip()


@lru_cache(4096)
def parse(text: str) -> Unit | None:
    """Return the unit that a text spells, or None. All that follows a slash divides."""
    if len(text) > LONGEST or _MEGAOHM.search(text):
        return None
    above, *below = _PER.split(_PER_UNIT.sub("pu", folded(text)))
    factors = [(word, 1) for word in _MULTIPLE_OR_WORD.findall(above)]
    for part in below:
        words = _MULTIPLE_OR_WORD.findall(part)
        if not words:
            return None
        factors += [("year" if word == "a" else word, -1) for word in words]  # as in 1/a
    if all(word.isdecimal() or word == "ct" for word, _ in factors):  # alone, ct may be a count
        return None

    powers: Counter[str] = Counter()
    size = 1.0
    for word, power in factors:
        if word in ("1", "10", "100", "1000"):
            size *= float(word) ** power
        elif word in _UNITS:
            dimension, its_size = _UNITS[word]
            powers[dimension] += power
            size *= its_size**power
        else:
            return None
    return Unit(frozenset(each for each in powers.items() if all(each)), size)


def factor(given: str, wanted: str) -> float | None:
    """Return what turns a figure in one unit into the other, or None if they measure otherwise."""
    source, target = (PLAIN_NUMBER if text == "1" else parse(text) for text in (given, wanted))
    if source is None or target is None or source.dimensions != target.dimensions:
        return None
    return float(f"{source.size / target.size:.15g}")
