"""What is said of the losses above the cap, which no model sees unless it is given the column `excess`."""

from fastcred.core.errors import warn


def excess_sentence(loss: float, excess: float, cap: float) -> str:
    """The amounts are those of the table, after any development and trend."""
    share = f" ({excess / (loss + excess):.2%} of all losses)" if loss >= 0 else ""
    return f"Losses of {excess:,.2f}{share} lie above the cap of {cap:,.15g}, and no price includes them."


def warn_of_excess(loss: float, excess: float, cap: float | None, excess_column: str) -> None:
    if cap is None or excess <= 0:
        return
    load = f"multiply the premiums by {1 + excess / loss:.4f}" if loss > 0 else "add them to the premiums"
    warn(
        f"{excess_sentence(loss, excess, cap)} They are in the column {excess_column!r}. To charge for them, {load}, "
        "or leave cap out."
    )
