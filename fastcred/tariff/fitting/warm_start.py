"""Starting a fit from the coefficients of an earlier one, which saves passes and changes no optimum."""

import numpy as np
import polars as pl

from fastcred.tariff.rating.terms import level_names

from .design import Design
from .solver import Solver


def column_names(design: Design) -> pl.DataFrame:
    """The term and level of each of a design's columns, as the table of coefficients has them."""
    levels = [
        pl.Series([f"basis {one + 1}" for one in range(size)]) if term.spline else level_names(design.labels(index))
        for index, (term, size) in enumerate(zip(design.terms, np.diff(design.edges), strict=True))
    ]
    return pl.DataFrame(
        {"term": np.repeat([term.name for term in design.terms], np.diff(design.edges)), "level": pl.concat(levels)}
    )


def start_from(solver: Solver, earlier: pl.DataFrame) -> None:
    """`earlier` is a table of coefficients. A level that it lacks starts at 0."""
    design, keys = solver.design, ["term", "level"]
    found = column_names(design).join(
        earlier.unique(keys, keep="first"), keys, "left", nulls_equal=True, maintain_order="left"
    )
    guess = found["coefficient"].fill_null(0).to_numpy()
    solver.try_start(design.standardise(guess if solver.strength else design.against_base(guess, solver.bases)))
