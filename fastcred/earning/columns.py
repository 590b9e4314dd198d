"""The role of each column of the policies and of the claims."""

from collections.abc import Sequence
from dataclasses import dataclass

from fastcred.core.arguments import check_named_once, check_single, column_names, required_columns
from fastcred.core.errors import InputError
from fastcred.core.names import giving_way


@dataclass(frozen=True, kw_only=True)
class ExperienceColumns:
    risk: Sequence[str]
    start: str
    end: str
    cancelled: str | None
    premium: str | None
    units: str | None
    keep: Sequence[str]
    claim_risk: Sequence[str]
    claim_id: Sequence[str]
    claim_date: str
    valuation: str | None
    amount: str

    def __post_init__(self) -> None:
        own = vars(self)
        own["risk"] = list(required_columns("risk", self.risk, "that identify a risk"))
        own |= {name: list(column_names(name, own[name])) for name in ("keep", "claim_risk", "claim_id")}
        own["claim_risk"] = self.claim_risk or self.risk
        check_single(
            **{name: one for name, one in own.items() if name not in ("risk", "keep", "claim_risk", "claim_id")}
        )
        for name in (name for name in ("start", "end", "claim_date", "amount") if own[name] is None):
            raise InputError(f"{name} must name a column.")
        if self.start == self.end:
            raise InputError(f"start and end both name {self.start!r}. Name the first and the last day of each term.")
        if not len(self.claim_risk) == len(set(self.claim_risk)) == len(self.risk):
            raise InputError("claim_risk must name one column of the claims for each of risk, in the same order.")
        check_named_once([*self.risk, *self.keep])

    def in_table(self, name: str) -> str:
        """The name that a column of ours has in the table of experience, beside the user's."""
        return giving_way(name, [*self.risk, *self.keep])

    @property
    def reason_unmatched(self) -> str:
        return giving_way("reason", [*self.claim_risk, *self.claim_id, self.claim_date, self.amount])

    @property
    def reason_overlapping(self) -> str:
        return giving_way("reason", [*self.risk, self.start, self.end])
