"""Experience, worked out one day at a time."""

import datetime as dt
from collections import defaultdict

DAY = dt.timedelta(1)


def fiscal_year(day, year_end):
    return day.year + (day.month > year_end)


def days_in_year(day, year_end):
    def first(year):
        return dt.date(year - 1 + year_end // 12, year_end % 12 + 1, 1)

    return (first(fiscal_year(day, year_end) + 1) - first(fiscal_year(day, year_end))).days


def period_of(day, grain, year_end):
    if grain == "year":
        return fiscal_year(day, year_end)
    months = {"half-year": 6, "quarter": 3, "month": 1}[grain]
    while day.day > 1 or (day.month - 1 - year_end) % months:
        day = (day - DAY).replace(day=1) if day.day == 1 else day.replace(day=1)
    if months == 1 or year_end % months:
        return f"{day:%Y-%m}"
    return f"{day.year}{'H' if months == 6 else 'Q'}{(day.month - 1) // months + 1}"


def experience(terms, transactions, inclusive, grain, year_end, as_of, cap):
    """Cells by (policy, zone, period) of exposure, premium, claims, loss and excess; the unmatched money; the unearned.

    Where terms of several zones cover a claim, it is the latest to start that has it.
    """
    cells, in_force, unearned = defaultdict(lambda: [0.0] * 5), defaultdict(list), 0.0
    for term in terms:
        stop = term["end"] + DAY * inclusive if term["end"] else term["cancelled"] or max(as_of, term["start"]) + DAY
        days = [term["start"] + DAY * at for at in range((stop - term["start"]).days)]
        units = term["units"] * bool(days)
        for day in days or [term["start"]]:
            if days and term["cancelled"] and day >= term["cancelled"]:
                break
            if day > as_of:
                unearned += term["written"] / max(len(days), 1)
            elif units or term["written"]:
                cell = cells[term["policy"], term["zone"], period_of(day, grain, year_end)]
                cell[0] += units / days_in_year(day, year_end)
                cell[1] += term["written"] / max(len(days), 1)
                in_force[term["policy"], day] += [term] * bool(units)
    claims, unmatched = defaultdict(float), 0.0
    for row in transactions:
        claims[row["policy"], row["claim"], row["day"]] += row["paid"]
    for (policy, _, day), amount in claims.items():
        covering = in_force[policy, day]

        def net(zones, covering=covering):
            return sum(one["units"] for one in covering if one["zone"] in zones)

        live = [one for one in covering if one["units"] > 0 and net([one["zone"]]) > 0]
        if not live or net([one["zone"] for one in covering]) <= 0:
            unmatched += amount
            continue
        term = max(live, key=lambda one: (one["start"], one["units"], -one["written"]))
        cell = cells[policy, term["zone"], period_of(day, grain, year_end)]
        cell[2:] = cell[2] + 1, cell[3] + min(amount, cap), cell[4] + max(amount - cap, 0)
    return cells, unmatched, unearned
