"""One key may be written in several ways. Keys stay as typed, but a likely slip must not pass in silence."""

import numpy as np
import polars as pl

from fastcred.core.errors import quote_all, warn
from fastcred.core.labels import as_text
from fastcred_kernels.arrays import Ints
from fastcred_kernels.keys import INLINE_BYTES, LOW
from fastcred_kernels.numbers import POWERS, from_text

from .views import addresses_of, views_of

NOT_KEYS = ["", "-", "na", "n/a", "#n/a", "nan", "none", "null"]
TOTAL = (
    "(?:grand |sub-? ?|sous-|eind)?tota(?:ls?|le|li|al|ux|lt)(?: g[eé]n[eé]rale?| geral| complessivo)?|overall|"
    "(?:gesamt|zwischen|end)?summe|(?:ins)?gesamt|(?:gesamt)?ergebnis|sum|somme|somma|summa|suma|soma|i alt|"
    "yhteensä|razem|ogółem|celkem|spolu|összesen|ukupno|skupaj|kokku|toplam|σύνολο|итого|всего|общо"
)
MOST_TYPED = 50_000  # more labels than this come from a system, and checking them would slow the run
MANY_PADDED = 3  # so many labels both with and without leading zeros suggest that a file has lost them
DECIMAL_COMMA = r"^-?(?:[1-9]\d{0,2}(?:\.\d{3})+|\d+)(?:,\d+)?$"
DECIMAL = r"^(-?(?:0|[1-9]\d*))(?:\.0*|(\.\d*[1-9])0*)$"


def integers_if_lossless(text: pl.Series) -> pl.Series:
    """Integers where every value would be typed just so again, or all as 7.0. One '007' keeps the column text."""
    if len(text) > MOST_TYPED and (numbers := _plain_integers(text)) is not None:
        return numbers
    bare = text.str.strip_suffix(".0") if text.str.ends_with(".0").all() else text
    numbers = bare.cast(pl.Int64, strict=False)
    return numbers if numbers.cast(pl.String).eq_missing(bare).all() else text


def _plain_integers(text: pl.Series) -> pl.Series | None:
    """The quick way for many labels. A whole number is written plainly if its text is no longer than it must be."""
    (views, buffers), values = views_of(text), np.empty(len(text))
    if not (from_text(views, addresses_of(buffers), values) and (values == np.trunc(values)).all()):
        return None
    digits = np.searchsorted(POWERS[1:], np.abs(values), "right") + 1
    return pl.Series(text.name, values.astype(np.int64)) if (digits + (values < 0) == views[::2] & LOW).all() else None


def is_blank(labels: pl.Series) -> pl.Series:
    """Whether each key is null, NaN or empty text."""
    if labels.dtype == pl.Binary:
        return labels.bin.size().fill_null(0) == 0
    return as_text(labels.fill_nan(None) if labels.dtype.is_float() else labels).fill_null("") == ""


def canonical_text(values: pl.Series, dtype: pl.DataType) -> pl.Series:
    """Text that is the same for all the ways of writing one value of this type. Leading zeros stay."""
    text = as_text(values.fill_nan(None) if values.dtype.is_float() else values)
    if dtype.is_numeric():
        return text.str.strip_chars().str.replace(DECIMAL, "${1}${2}")
    if dtype.is_temporal():
        return text.str.replace("T", " ").str.replace(r"\.0*$", "").str.replace(r" 00:00(:00)?$", "")
    return text.str.to_lowercase().replace({"1": "true", "0": "false"}) if dtype == pl.Boolean else text


def loose_text(values: pl.Series) -> pl.Series:
    """Labels without case, outer spaces, leading zeros or a decimal tail of zeros."""
    text = as_text(values).str.strip_chars().str.to_lowercase()
    return text.str.replace(r"^0+(\d)", "${1}").str.replace(DECIMAL, "${1}${2}")


def with_decimal_point(text: pl.Series) -> pl.Series:
    """Labels such as 2.500 and 0,5 as 2500 and 0.5, which is what they mean in a file with decimal commas."""
    plain = text.str.replace_all(".", "", literal=True).str.replace(",", ".", literal=True)
    return plain.zip_with(text.str.contains(DECIMAL_COMMA).fill_null(False), text)


def is_non_ascii(text: pl.Series) -> pl.Series:
    """Whether a label has characters beyond ASCII."""
    return (text.str.len_bytes() != text.str.len_chars()).fill_null(False)


def composed(text: pl.Series) -> pl.Series:
    """Text in Unicode's composed form, in which each accented letter is one character."""
    return text.str.normalize("NFC") if is_non_ascii(text).any() else text


def _inline_is_ascii(views: Ints) -> bool:
    """Whether the short texts among these string views, and the starts of the others, are plain ASCII."""
    heads, tails = views[::2], views[1::2]
    found = np.bitwise_or.reduce(heads) & ~LOW | np.bitwise_or.reduce(tails, where=heads & LOW <= INLINE_BYTES)
    return bool(np.array([found]).view(np.uint8).max() < 128)


def check_accents(name: str, labels: pl.Series) -> None:
    """Warn of labels in a typed text column that differ only in how their accents are coded."""
    views, buffers = views_of(labels)
    if all(np.frombuffer(one, np.uint8).max(initial=0) < 128 for one in buffers if one) and _inline_is_ascii(views):
        return
    foreign = labels.filter(is_non_ascii(labels))
    if not (usual := composed(foreign)).equals(foreign) and (twins := usual.is_duplicated()).any():
        pair = foreign.filter(usual == usual.filter(twins)[0])
        warn(
            f"The key {name!r} has labels that differ only in the coding of accents, such as "
            f"{', '.join(map(ascii, pair))}. They are taken for different keys. If they are one, write them alike, as "
            "Polars' str.normalize does."
        )


def sample_labels(labels: pl.Series) -> pl.Series:
    """Enough of many distinct labels for `check_labels`: some words, some plain integers and some of the rest."""
    plain = labels.cast(pl.Int64, strict=False).cast(pl.String).eq_missing(labels)
    word = labels.cast(pl.Float64, strict=False).fill_nan(None).is_null()
    return pl.concat([labels.filter(kind).head(MOST_TYPED + 1) for kind in (word, ~word & ~plain, plain)], rechunk=True)


def check_labels(name: str, labels: pl.Series, mixed: bool, keep_totals: bool) -> None:
    """Warn of likely slips among the labels of an untyped key. `mixed` says that other files hold integers."""
    numbers = labels.cast(pl.Float64, strict=False).fill_nan(None)
    words = labels.filter(numbers.is_null())
    if 0 < len(words) < len(labels) - len(words) and loose_text(words).is_in(NOT_KEYS).all():
        warn(
            f"The key {name!r} holds numbers, and also {quote_all(words)}, which is taken for a key like the others. "
            "If such rows have no key, remove them."
        )
    if len(words) <= MOST_TYPED:
        _check_words(name, words, labels, keep_totals)
    if numbers.null_count() < len(labels):
        alike = labels.filter(labels.str.strip_chars().cast(pl.Float64, strict=False).is_duplicated())
        twice = alike.filter(loose_text(alike).is_duplicated())
        if not mixed and (twice.str.contains(r"^0\d").sum() < MANY_PADDED):  # one '007' beside 7 may be meant
            twice = alike.filter(canonical_text(alike, pl.Float64()).is_duplicated())
        if len(twice):
            _warn_of_spellings(name, twice.filter(loose_text(twice) == loose_text(twice)[0]))
        elif len(words) <= MOST_TYPED and len(commas := words.filter(words.str.contains(r"^-?\d+,\d+$"))):
            for one in commas.filter(with_decimal_point(commas).is_in(labels.implode()))[:1]:
                _warn_of_spellings(name, pl.Series([one, one.replace(",", ".")]))


def _warn_of_spellings(name: str, spellings: pl.Series) -> None:
    warn(
        f"The key {name!r} has one number written in several ways, such as {quote_all(spellings)}. They are taken for "
        "different keys. If they are one, write them alike in every file."
    )


def _check_words(name: str, words: pl.Series, labels: pl.Series, keep_totals: bool) -> None:
    totals = words.filter(words.str.contains(rf"(?i)^(?:{TOTAL})\b|\b(?:sub)?total$"))
    alone = totals.str.contains(rf"(?i)^(?:{TOTAL})\W*$").any()
    stems = totals.str.replace(rf"(?i)^(?:{TOTAL})\W+|\W+(?:sub)?total$", "")
    if not keep_totals and (alone or (stems.is_in(labels.implode()) & (stems != totals)).any()):
        warn(
            f"The key {name!r} has {quote_all(totals, 3)} among its rows, which is taken for a key like the others. "
            "If these are subtotals, remove them. If they are not, set keep_totals=True (--keep-totals)."
        )
    if is_non_ascii(words).any() and len(labels) <= MOST_TYPED:  # full-width digits are no number
        words = labels
    alike = words.str.normalize("NFKC").str.to_lowercase().str.replace_all(r"\s+", " ").str.strip_chars_end(".")
    if (twins := alike.is_duplicated()).any():
        warn(
            f"The key {name!r} has labels that differ only in case, spaces or the width of characters, such as "
            f"{', '.join(map(ascii, words.filter(alike == alike.filter(twins)[0])[:3]))}. They are taken for different "
            "keys. If they are one, write them alike."
        )
