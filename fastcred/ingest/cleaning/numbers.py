"""Numbers as people write them. Whether 1.234 is about one or about a thousand is never guessed."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

import polars as pl

from fastcred.core.errors import InputError, quote_all
from fastcred.ingest.parts import Part

from .casts import text_as_floats

MISSING = [
    *("", ".", "..", "...", "?", "\\n", "na", "n/a", "n.a.", "n.a", "n. a.", "<na>", "nan", "nat", "null", "(null)"),
    *("none", "missing", "(blank)", "#n/a", "#na", "#nv", "#n/b", "#n/d", "#i/t", "n/d", "n.d.", "k.a.", "n.v.t."),
]
_CODES = "eur|usd|gbp|chf|sek|nok|dkk|isk|pln|czk|huf|ron|bgn|try|rub|uah|jpy|cny|inr|aud|cad|nzd|zar|brl|mxn|hkd|sgd"
_CURRENCY = rf"(?:[a-z]{{1,2}}\$|\p{{Sc}}|euros?|{_CODES}|s?fr\.?|kr\.?|zł|kč|ft|lei|лв\.?)"
_ALIKE = {"€": "eur", "euro": "eur", "euros": "eur", "£": "gbp", "$": "usd", "us$": "usd"}
_DOUBTFUL = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}%?$"
_SCIENTIFIC = r"^[+-]?\d+\.\d+e[+-]?\d+$"
_POINTED = re.compile(r"-?(?:0\.\d+|\d+\.(?:\d\d?|\d{4,}))")
_PERCENT = "%"
MANY_ROWS = 1000
# Full-width forms, and Arabic and Persian digits. Unicode's own folding would also make 10² into 102.
_OTHER_SCRIPTS = {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)} | {"\u066b": ".", "\u066c": "'"}
_OTHER_SCRIPTS |= {chr(zero + digit): str(digit) for zero in (0x660, 0x6F0) for digit in range(10)}


def _valid(mark: str) -> str:
    other = "," if mark == "." else r"\."
    groups = "|".join(rf"[1-9]\d{{0,2}}(?:{one}\d{{3}})+" for one in (other, "'", " "))
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" * (mark == ".")
    return rf"^[+-]?(?:(?:\d+|{groups}{lakhs})(?:\{mark}\d*)?|\{mark}\d+)(?:e[+-]?\d+|%)?$"


def is_missing(text: pl.Series) -> pl.Series:
    return text.str.strip_chars().str.to_lowercase().is_in(MISSING).fill_null(True)


def is_dash(text: pl.Series) -> pl.Series:
    """Whether each value is a dash, which reads as zero, with or without a currency sign."""
    return text.str.contains(r"^[\s\p{Sc}]*[-\u2010-\u2015\u2212]+[\s\p{Sc}]*$")


def _strip_formatting(text: pl.Series) -> pl.Series:
    """Reduce a written number to its sign, digits, marks, and exponent or percent sign."""
    text = (
        text.str.replace_many(_OTHER_SCRIPTS)
        .str.to_lowercase()
        .str.replace_all(r"[\u200b\u200e\u200f]", "")
        .str.replace_all(r"\s+", " ")
    )
    text = text.str.replace_all(r"[\u2010-\u2015\u2212]", "-").str.replace_all("[\u2019\u02bc`\u00b4]", "'")
    text = text.str.replace(rf"^(\D*?){_CURRENCY}", "${1}").str.replace(rf"{_CURRENCY}(\D*)$", "${1}")
    text = text.str.replace_all(r" *([-+()%]) *", "${1}").str.strip_chars().str.strip_prefix("'")
    for written, meant in (
        (r"(\d)[.,]-+$", "${1}"),
        (r"^\(([^-+]+)\)(%?)$", "-${1}${2}"),
        (r"^([\d.,][^-+]*)-$", "-${1}"),
        (r"^(-+|false)$", "0"),
        ("^true$", "1"),
    ):
        text = text.str.replace(written, meant)
    return text


def _parse_formatted(text: pl.Series, mark: str) -> pl.Series:
    bare = _strip_formatting(text)
    digits = bare.str.replace_all(r"[,' ]" if mark == "." else r"[.' ]", "").str.replace(",", ".", literal=True)
    digits = digits.str.replace(_PERCENT, "e-2", literal=True).set(~bare.str.contains(_valid(mark)), None)
    return bare.zip_with(bare.str.contains(_SCIENTIFIC), digits).cast(pl.Float64, strict=False)


def _plain(text: pl.Series, mark: str) -> pl.Series:
    if mark == ",":
        text = text.str.replace(".", "!", literal=True).str.replace(",", ".", literal=True)
    return text_as_floats(text) if len(text) >= MANY_ROWS else text.cast(pl.Float64, strict=False)


def parse(text: pl.Series, mark: str, plain: pl.Series | None = None) -> pl.Series:
    """Text as floats, null for what is no number. `plain` has the values that a cast could read, if known."""
    plain = _plain(text, mark) if plain is None else plain
    if plain.null_count() == text.null_count():
        return plain
    rows = (plain.is_null() & text.is_not_null()).arg_true()
    others = text.gather(rows)
    distinct = others.unique()
    return plain.clone().scatter(rows, others.replace_strict(distinct, _parse_formatted(distinct, mark)))


def decimal_evidence(text: pl.Series) -> Counter[str]:
    """How many values can have only a decimal point, only a decimal comma, or either.

    Fixed decimals leave no bare 250, and free ones no 1,250: where both stand, the mark parts thousands.
    """
    bare = _strip_formatting(text.filter(text.str.contains("[.,\uff0e\uff0c\u066b]")).unique()).str.strip_suffix(
        _PERCENT
    )
    bare = bare.filter(~bare.str.contains(_SCIENTIFIC))
    point, comma, doubtful = (bare.str.contains(one) for one in (_valid("."), _valid(","), _DOUBTFUL))
    found = Counter({".": int((point & ~comma).sum()), ",": int((comma & ~point).sum())})
    if doubtful.any():
        found[f"either {text.filter(_strip_formatting(text).str.contains(_DOUBTFUL))[0]}"] = 1
        for mark in ".,":
            marked = bare.filter(doubtful & bare.str.contains(mark, literal=True))
            found[f"{mark} in doubt"], found[f"{mark} round"] = len(marked), int(marked.str.ends_with("0").sum())
        found["hundreds"] = int(text.str.contains(r"^\D*[1-9]\d\d\D*$").sum())
    return +found


def _evident_mark(found: Mapping[str, int]) -> str | None:
    """The decimal mark that the evidence shows. A stray value with the other mark is then no number."""
    points, commas = found.get(".", 0), found.get(",", 0)
    return "." if points > commas else "," if commas > points else None


def _plain_points(text: pl.Series, cast: pl.Series) -> Counter[str]:
    """A quick test for a file that plainly uses decimal points, which saves time over many small files."""
    if cast.null_count() > text.null_count():
        return Counter()
    return Counter("." for one in text[:100].to_list() if one and _POINTED.fullmatch(one))


def _needs_mark(text: pl.Series, cast: pl.Series) -> bool:
    """Whether any value depends on the decimal mark. Whole numbers and short ones are ruled out quickly."""
    if cast.null_count() > text.null_count():
        return True
    return (text.str.len_bytes() > 4).any() and text.cast(pl.Int64, strict=False).null_count() > text.null_count()


class NumberParser:
    """The text columns of numbers in one part. Each has one decimal mark, settled by the first value that shows it."""

    def __init__(self, part: Part, names: Sequence[str]) -> None:
        self._part, self._names = part, names
        given = part.input.source.decimal
        self._marks: dict[str, str] = dict.fromkeys(names, given) if given else {}
        self._currencies: dict[str, set[str]] = {name: set() for name in names}
        self._survey: dict[str, Counter[str]] = {}

    def read(self, texts: Mapping[str, pl.Series]) -> dict[str, pl.Series]:
        """Parse the columns of a batch."""
        undecided, casts = [], {name: _plain(text, ".") for name, text in texts.items() if name not in self._marks}
        for name, text in texts.items():
            if name not in self._marks and (
                (points := _plain_points(text, casts[name])) or _needs_mark(text, casts[name])
            ):
                found = points or decimal_evidence(text[:1000])
                found = found if _evident_mark(found) else decimal_evidence(text)
                if mark := _evident_mark(found):
                    self._settle(name, mark)
                elif found:
                    undecided.append(name)
        for name in undecided:
            self._settle(name, self._inferred(name))
        numbers = {}
        for name, text in texts.items():
            mark = self._marks.get(name, ".")
            plain = casts[name] if mark == "." and name in casts else _plain(text, mark)
            numbers[name] = parse(text, mark, plain)
            if numbers[name].null_count() < plain.null_count():
                self._check_currencies(name, text.filter(plain.is_null() & numbers[name].is_not_null()))
        return numbers

    def _settle(self, name: str, mark: str) -> None:
        self._marks[name] = mark
        if mark == ",":
            self._part.input.found.setdefault("decimal_comma", []).append(name)

    def _inferred(self, name: str) -> str:
        """Infer a column's decimal mark: from the whole column, then the other columns, and last the kind of file."""
        if not self._survey:
            self._survey = {own: Counter() for own in self._names}
            for frame in self._part.batches([self._part.column(own).cast(pl.String) for own in self._names]):
                for text in frame:
                    self._survey[text.name] += decimal_evidence(text)
        own = self._survey[name]
        others = {_evident_mark(found) for found in self._survey.values()} - {None}
        if mark := _evident_mark(own):
            return mark
        usual = others.pop() if len(others) == 1 and not own["."] else None
        usual = usual or ("." if self._part.points and not own[", in doubt"] else None)
        shaped = [
            mark
            for thousands, mark in (".,", ",.")
            if own["hundreds"] and own[f"{thousands} round"] and not (own[f"{mark} in doubt"] or own["."])
        ]
        if len(marks := {*shaped, *filter(None, [usual])}) == 1:
            return marks.pop()
        example = next((key.removeprefix("either ") for key in own if key.startswith("either ")), None)
        doubt = f"has {example!r}, whose mark may part decimals or thousands" if example else "mixes decimal marks"
        raise InputError(f"Column {name!r} of {self._part.name} {doubt}. Set decimal (--decimal) to '.' or ','.")

    def _check_currencies(self, name: str, text: pl.Series) -> None:
        seen = self._currencies[name]
        if len(seen) < 2:
            signs = text.unique().str.to_lowercase().str.extract(f"({_CURRENCY})").drop_nulls().unique()
            seen.update(_ALIKE.get(sign, sign.rstrip(".")) for sign in signs)
            if len(seen) > 1:
                raise InputError(
                    f"Column {name!r} of {self._part.name} has amounts in {quote_all(sorted(seen))}, which cannot be "
                    "added. Convert them to one currency, or remove the signs."
                )
