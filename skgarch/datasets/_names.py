"""What the headers of price files usually mean. The cells below them have the last word."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Iterable

BAR_FIELDS = ("open", "high", "low", "close", "volume")
CLOSES = ("close", "adjusted")

DATE = re.compile(r"(?i).*date.*|dat[aou]m?|fecha|day|time|timestamp")
TICKER = re.compile(r"(?i)tickers?|symbols?|tic|asset|ric|isin|permno")
ROW_NUMBER = re.compile(r"(?i)|unnamed: ?0|index|idx?|row|obs|no?r?\.?|#")
TOTAL = re.compile(
    r"(?i)total|\b(?:sum(?:me|mary|s)?|mean|average|min(?:imum)?|max(?:imum)?|count)\b"
)

# Words for a column that says when, such as "open_time".
_TIME_WORD = re.compile(
    r"\b(?:\w*date|dates|dat[aou]m?|fecha|day|\w*time|timestamp|ts|t|unix\w*|epoch)\b"
)
# Where two columns name the same field, as Close and Last do, the one listed first is taken.
_FIELDS = [
    ("adjusted", r"adj(?:usted)?(?:close|price)|close(?:adj|adjusted)"),
    ("adjusted", r"adj(?:usted)?"),
    ("close", r"clos(?:e|ing)(?:last|price)?"),
    ("close", r"(?:px)?last(?:price)?"),
    ("close", r"price|prc"),
    *((name, rf"(?:px)?{name}(?:price)?") for name in ("open", "high", "low", "volume")),
]
# These are also ordinary words and tickers, so they count only beside a close and another field.
_OTHER_SPELLINGS = {
    "open": "otwarcie eroffnung erster ouverture apertura abertura",
    "high": "najwyzszy hoch haut plushaut maximo maxima massimo",
    "low": "najnizszy tief bas plusbas minimo minima",
    "close": "zamkniecie schluss schlusskurs zuletzt cloture dernier cierre ultimo chiusura "
    "fechamento",
    "volume": "vol wolumen volumen volumi",
}
_FIELD_SPELLED = {word: f for f, words in _OTHER_SPELLINGS.items() for word in words.split()}
# What data vendors deliver beside the bars. Such a column is not taken for another asset.
_COMPANION = re.compile(
    r"\b(?:open\w*|high|low|close|last|price|adj\w*|unadj\w*|prev\w*|\w*volume\w*|\w*vol|v?wap"
    r"|bid\w*|ask\w*|mid|spread|settle\w*|change|chg|pct|percent|ret(?:x|urns?)?|div(?:idends?)?"
    r"|splits?|gains|factor|turnover|trades?|tradecount|transactions|count|interest|oi|\w*cap"
    r"|shares|shrout|per|time|timestamp|unix|ignore|repaired|taker|quote"
    r"|deliver\w*|permc?[no]o|cusip|gvkey)\b|%"
)
_DESCRIPTION = re.compile(
    r"\b(?:(?:week)?day|dow|month|currency|ccy|notes?|comments?|remarks?|source|exchange|series)\b"
)
_FIELD_WORD = r"(?P<field>(?:adj.?)?close|adjusted|open|high|low|volume)"
_JOINED = [
    re.compile(rf"(?i)(?P<asset>.+?)[._ ]{_FIELD_WORD}"),
    re.compile(rf"(?i){_FIELD_WORD}[._ ](?P<asset>.+)"),
]


def field_of(name: str) -> str | None:
    """Return the field that an English header stands for: "Adj Close" is "adjusted"."""
    return _ranked_field(name)[1]


def fields_of(names: Iterable[str]) -> list[str | None]:
    """Return the field of each header in a row, or None for one that names no field."""
    names = list(names)
    ranked = [_ranked_field(name) for name in names]
    wider = [
        (rank, field or _FIELD_SPELLED.get(_letters(name)))
        for name, (rank, field) in zip(names, ranked)
    ]
    found = {field for _, field in wider} - {None}
    if len(found) > 1 and found.intersection(CLOSES):
        ranked = wider
    best = {field: rank for rank, field in sorted(ranked, key=lambda pair: -pair[0])}
    return [field if rank == best[field] else None for rank, field in ranked]


def has_closes(names: Iterable[str]) -> bool:
    """Tell whether a row names a close. Other fields do not tell, as LOW and OPEN are tickers."""
    return any(field in CLOSES for field in fields_of(names))


def split_joined(names: Iterable[str]) -> list[tuple[str, str]] | None:
    """Split headers such as "IBM.Close" or "Close_IBM" into field and asset, if all are such."""
    names = list(names)
    for form in _JOINED:
        matches = [match for name in names if (match := form.fullmatch(name))]
        pairs = [(field_of(match["field"]) or "", match["asset"]) for match in matches]
        if len(pairs) == len(names) and len({field for field, _ in pairs}) > 1:
            return pairs
    return None


def names_a_time(name: str) -> bool:
    """Tell whether a header says that its column holds dates or times."""
    return bool(_TIME_WORD.search(_words(name)))


def is_companion(name: str) -> bool:
    """Tell whether a header is a usual one beside bars, such as "Dividends" or "Change %"."""
    return bool(_COMPANION.search(_words(name))) or _letters(name) in _FIELD_SPELLED


def is_description(name: str) -> bool:
    """Tell whether a header is a usual one for text, such as "Currency" or "Note"."""
    return bool(_DESCRIPTION.search(_words(name)))


def could_be_ticker(name: str) -> bool:
    """Tell whether a header is written like a ticker, as ADJ, LAST and PRICE are."""
    return bool(re.fullmatch(r"[A-Z]{1,4}|PRICE", name))


@functools.lru_cache(maxsize=4096)
def _ranked_field(name: str) -> tuple[int, str | None]:
    letters = _letters(name)
    matches = ((k, field) for k, (field, form) in enumerate(_FIELDS) if re.fullmatch(form, letters))
    return next(matches, (len(_FIELDS), None))


def _letters(name: str) -> str:
    """Drop case, accents, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFD", name.lower()))


def _words(name: str) -> str:
    """Write "openTime" and "OPEN_TIME" as "open time"."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|[_\d]", " ", name).lower()
