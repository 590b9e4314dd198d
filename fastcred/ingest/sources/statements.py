"""A user's SQL as a part of a longer statement."""

import re

from fastcred.ingest.source import Query


def statement_of(query: Query) -> str:
    """The SQL, fit to stand in brackets."""
    return re.sub(r";[;\s]*(--[^\n']*\s*)*$", "", query.sql) + "\n"
