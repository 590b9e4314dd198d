"""How a database spells names, text and types, and how it compares a column with a level."""

import re

import polars as pl

from fastcred.core.errors import InputError, suggest
from fastcred.core.labels import as_text

NOT_SQL = ("dax", "prql", "solr", "tableau")  # SQLGlot has these too, but they have no CASE expression
POSTGRES = ("postgres", "materialize", "risingwave")
MYSQL = ("mysql", "doris", "singlestore", "starrocks")
SQL_SERVER = ("tsql", "fabric")
SPARK = ("spark", "spark2", "databricks", "hive")
# These give a quoted literal the type of the column that it is compared with.
COERCING = (*POSTGRES, *MYSQL, *SQL_SERVER, *SPARK, "duckdb", "redshift", "snowflake")
# These do not compare a date with text, or read that text by the session's language.
TYPED_DATES = (*SQL_SERVER, "athena", "dune", "presto", "trino")
SIZED_TEXT = ("exasol", "oracle", "teradata")
NUMBER_PATTERN = "^ *[-+]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][-+]?[0-9]{1,2})? *$"


def _check_text(text: str) -> None:
    if "\0" in text:
        raise InputError(f"SQL cannot hold the null character in {text!r:.60}. Remove it from the data, and fit again.")


class StandardSql:
    """Standard SQL, with names exactly as the tariff has them. Each method gives a piece of an expression."""

    largest = 1e308  # some databases rank NaN above all numbers, and it must not fall into the last band

    def name(self, name: str) -> str:
        _check_text(name)
        return '"' + name.replace('"', '""') + '"'

    def text(self, text: str) -> str:
        _check_text(text)
        return "'" + text.replace("'", "''") + "'"

    def number(self, value: float) -> str:
        """A literal with an exponent, which the standard takes for a float and no decimal."""
        text = repr(float(max(value, -self.largest)))
        return text if "e" in text else f"{text}e0"

    def time(self, text: str) -> str:
        """A date or time in ISO form."""
        return self.text(text)

    def as_float(self, value: str) -> str:
        return f"CAST({value} AS DOUBLE PRECISION)"

    def as_text(self, value: str) -> str:
        return f"CAST({value} AS VARCHAR)"

    def as_number(self, column: str, may_be_text: bool) -> str:
        """A column's number, or NULL where it holds a word."""
        if not may_be_text:
            return self.as_float(column)
        text = self.as_text(column)
        return f"CASE WHEN LOWER({text}) = UPPER({text}) AND {text} <> '' THEN {self.as_float(column)} END"

    def is_filled(self, column: str) -> str:
        return f"{self.as_text(column)} <> ''"

    def factor(self, choice: str) -> str:
        """A choice among numbers, as a part of a product or sum."""
        return choice

    def numeric_levels(self, column: str, levels: pl.Series) -> tuple[str, list[str]]:
        """The two sides of a comparison of a column with levels that are numbers."""
        if levels.dtype.is_float():
            return column, list(map(self.number, levels))
        return column, as_text(levels).to_list()

    def text_subject(self, column: str, has_digit_levels: bool) -> str:
        """A column as it is compared with levels that are text."""
        return column


class Dialect(StandardSql):
    """One database's SQL. SQLGlot spells every name, literal and cast.

    The CASE expressions around them are the same in all, and a tree of a large tariff would be slow to build.
    """

    def __init__(self, dialect: str, exact_names: bool) -> None:
        import sqlglot

        self._dialect = dialect
        self._exact_names = exact_names
        self._nodes = sqlglot.exp
        rules = sqlglot.Dialect.get_or_raise(dialect)
        # A database without TRY_CAST gets CAST, and so refuses a word where a number should be.
        self._generator = rules.generator(unsupported_level=sqlglot.ErrorLevel.IGNORE)
        self._case_of_names = rules.normalization_strategy.name
        if dialect == "oracle":
            self.largest = 1e125

    def name(self, name: str) -> str:
        _check_text(name)
        if self._dialect in SPARK and "${" in name:
            raise InputError(f"Spark would take the name {name!r:.60} for a variable. Rename it, and fit again.")
        if not self._exact_names:
            name = self._as_stored(name)
        return self._generator.generate(self._nodes.to_identifier(name, quoted=True))

    def _as_stored(self, name: str) -> str:
        """The name of a column that was created without quotes. One that needs them stays as it is."""
        if self._case_of_names == "LOWERCASE" and re.fullmatch(r"[^\W\d][\w$]*", name):
            return re.sub("[A-Z]+", lambda letters: letters[0].lower(), name)  # PostgreSQL leaves É as it is
        if self._case_of_names == "UPPERCASE" and re.fullmatch(r"[A-Za-z_][A-Za-z0-9_$]*", name):
            return name.upper()
        return name

    def text(self, text: str) -> str:
        _check_text(text)
        literal = self._generator.generate(self._nodes.Literal.string(text))
        if self._dialect in SQL_SERVER:
            # A backslash before a line break would join the lines. Without N, an accent may be lost.
            return "N" + re.sub(r"\\(?=[\r\n])", r"\\' + N'", literal)
        if self._dialect in SPARK:
            return literal.replace("${", r"$\{")  # Spark fills in variables even inside text
        if self._dialect == "postgres" and "\\" in text:
            return "E" + literal.replace("\\", "\\\\")  # the same under any standard_conforming_strings
        return literal

    def time(self, text: str) -> str:
        is_date = len(text) == len("2020-01-01")
        if self._dialect in TYPED_DATES:
            return self._cast(self.text(text), "date" if is_date else "timestamp")
        if self._dialect in SIZED_TEXT:
            return f"{'DATE' if is_date else 'TIMESTAMP'} {self.text(text)}"
        return self.text(text)

    def _cast(self, value: str, to: str, or_null: bool = False) -> str:
        parts = {"this": self._nodes.Var(this=value), "to": self._nodes.DataType.build(to)}
        cast = self._nodes.TryCast(**parts, safe=True) if or_null else self._nodes.Cast(**parts)
        return self._generator.generate(cast)

    def as_float(self, value: str) -> str:
        return self._cast(value, "double")

    def as_text(self, value: str) -> str:
        if self._dialect == "tsql":
            return f"CAST({value} AS NVARCHAR(MAX))"
        return self._cast(value, "varchar(4000)" if self._dialect in SIZED_TEXT else "text")

    def as_number(self, column: str, may_be_text: bool) -> str:
        # Going through text makes a 32-bit 0.1 the level 0.1, and suits a column of any type.
        text = self.as_text(column)
        if self._dialect in SQL_SERVER:  # its text of a float has six digits, and it reads empty text as 0
            return f"CASE WHEN {text} <> '' THEN {self._cast(column, 'double', or_null=True)} END"
        if self._dialect == "sqlite":
            is_number = f"{text} GLOB '*[0-9]*' AND {text} NOT GLOB '*[^0-9.eE +-]*'"
            return f"CASE WHEN {is_number} THEN {self.as_float(column)} END"
        if self._dialect in (*POSTGRES, *MYSQL):
            operator = "~" if self._dialect in POSTGRES else "REGEXP"
            return f"CASE WHEN {text} {operator} '{NUMBER_PATTERN}' THEN {self.as_float(text)} END"
        if self._dialect == "snowflake":  # SQLGlot keeps its TRY_CAST only for a value that it knows to be text
            return f"TRY_TO_DOUBLE({text})"
        return self._cast(text, "double", or_null=True)

    def is_filled(self, column: str) -> str:
        if self._dialect in ("exasol", "oracle"):  # empty text is NULL there
            return f"{column} IS NOT NULL"
        return super().is_filled(column)

    def factor(self, choice: str) -> str:
        # Several databases take 1.5e0 for a decimal, whose products are rounded or overflow.
        return self.as_float(choice)

    def numeric_levels(self, column: str, levels: pl.Series) -> tuple[str, list[str]]:
        digits = as_text(levels).str.replace(r"\.0+$", "")
        if digits.str.contains(r"^-?\d+$").all():
            literals = [f"'{number}'" for number in digits]
            if self._dialect in COERCING:
                return column, literals
            if any(abs(int(number)) >= 1 << 53 for number in digits):  # too long for a float
                return self.as_text(column), literals
        if self._dialect in (*SQL_SERVER, "sqlite") and levels.dtype == pl.Float32:  # they do not go through text
            return self.as_number(column, False), list(map(self.number, levels))
        return self.as_number(column, False), [self.number(float(number)) for number in digits]

    def text_subject(self, column: str, has_digit_levels: bool) -> str:
        # By default these two take 'a' for 'A', and MySQL also 'e' for 'é'.
        if self._dialect == "tsql":
            return f"{self.as_text(column)} COLLATE Latin1_General_100_BIN2"
        if self._dialect == "mysql":
            return f"CAST({column} AS CHAR CHARACTER SET utf8mb4) COLLATE utf8mb4_bin"
        return self.as_text(column) if has_digit_levels else column


def dialect_names() -> list[str]:
    from sqlglot.dialects import DIALECT_MODULE_NAMES

    return sorted(set(DIALECT_MODULE_NAMES) - set(NOT_SQL))


def checked_dialect(dialect: object, exact_names: object) -> StandardSql:
    """The SQL that the arguments of `to_sql` ask for."""
    if not isinstance(exact_names, bool):
        raise InputError(f"exact_names must be true or false, not {exact_names!r:.60}.")
    if dialect is None:
        return StandardSql()
    if not isinstance(dialect, str) or dialect not in dialect_names():
        usual_name = {"sqlserver": "tsql", "sql server": "tsql", "mssql": "tsql"}.get(str(dialect).lower(), dialect)
        raise InputError(f"dialect cannot be {dialect!r:.60}. {suggest(usual_name, dialect_names())}")
    return Dialect(dialect, exact_names)
