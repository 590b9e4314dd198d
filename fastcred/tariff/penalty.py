"""The public class `Penalty`."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any, Literal

from fastcred.core.arguments import check_integer, check_number, check_single, column_names
from fastcred.core.descriptions import check_known_keys
from fastcred.core.errors import InputError

CV = "cv"


@dataclass(frozen=True)
class Penalty:
    """A penalty on a GLM's coefficients: ridge, lasso, elastic net or fused.

    The fit minimises the deviance over twice the total weight, plus `strength` times the sum over the coefficients b of
    l1_ratio |b| + (1 - l1_ratio) b^2 / 2. The intercept is free.

    Parameters
    ----------
    strength
        A number, which is glum's alpha; "cv" to choose it by cross-validation; or a list of numbers to choose from.
    l1_ratio
        From 0 for ridge to 1 for the lasso.
    folds
        The number of folds for cross-validation.
    fold_by
        A column, such as the policy, whose rows stay together in one fold. Without it rows are dealt at random.
    fuse
        Bands, ordered factors or splines whose neighbours are to merge. For these the penalty is `strength` times the
        absolute steps between neighbours, whatever `l1_ratio` is.
    """

    strength: float | Literal["cv"] | Sequence[float] = "cv"
    l1_ratio: float = 0.0
    folds: int = 5
    fold_by: str | None = None
    fuse: str | Sequence[str] = ()

    def __post_init__(self) -> None:
        given: Any = self.strength
        given = given.tolist() if hasattr(given, "tolist") else given
        if isinstance(given, list | tuple) and given:
            for one in given:
                check_number("Each strength to choose from", one, "above 0", lambda x: x > 0)
            given = tuple(sorted(set(map(float, given)), reverse=True))
        elif given != CV:
            check_number("strength", given, "a number from 0 up, a list of them, or 'cv'", lambda x: x >= 0)
        check_number("l1_ratio", self.l1_ratio, "from 0 (ridge) to 1 (lasso)", lambda x: 0 <= x <= 1)
        check_integer("folds", self.folds, 2, 100)
        check_single(fold_by=self.fold_by)
        object.__setattr__(self, "strength", given)
        object.__setattr__(self, "fuse", column_names("fuse", self.fuse))


def penalty_settings(given: object) -> dict[str, Any] | None:
    """The argument penalty as a tariff records it. It may be a Penalty, its strength alone, or a table of its keys."""
    if given is None:
        return None
    if isinstance(given, Mapping):
        check_known_keys(given, [one.name for one in fields(Penalty)], "penalty")
        given = Penalty(**given)
    if isinstance(given, str) and given != CV:
        raise InputError(f"penalty cannot be {given!r:.40}. Give 'cv', a strength, or a Penalty with its l1_ratio.")
    own = asdict(given if isinstance(given, Penalty) else Penalty(given))  # type: ignore[arg-type]
    return {name: list(one) if isinstance(one, tuple) else one for name, one in own.items()}
