"""Every figure of the papers, and of R's ChainLadder, in cases/reserve_review.json."""

from statistics import NormalDist

import numpy as np
import polars as pl
import pytest

import fastcred as fc
from runoff import frame, quietly, total
from support import case, values

KNOWN = case("reserve_review")


def triangle(name, volume=None):
    return frame(KNOWN["triangles"][name]["cumulative"], volume)


def one_year(triangle_name):
    run, *later = (quietly(triangle(triangle_name), fc.Mack(one_year=year)) for year in range(1, 9))
    names = {
        "reserve": "reserve",
        "cdr_error": "one_year_error",
        "mack_error": "std_error",
        "cdr_process_error": "one_year_process_error",
    }
    found = {name: values(run.reserves, own) for name, own in names.items()}
    found |= {f"total_{name}": total(run, own) for name, own in names.items()}
    found |= {"total_cdr_error_by_year": [total(one, "one_year_error") for one in (run, *later)]}
    return found | {
        "factors": values(run.pattern, "factor")[:-1],
        "cdr_error_year_2": values(later[0].reserves, "one_year_error"),
    }


def munich(paid, incurred, last_sigma):
    rows, found = triangle(paid).with_columns(incurred=triangle(incurred)["paid"]), {}
    for on in ("paid", "incurred"):
        run = quietly(rows, fc.Munich(on=on, last_sigma=last_sigma), incurred="incurred")
        factors = values(run.pattern, "factor")[:6]
        found |= {
            f"{on}_factors": factors,
            f"{on}_sigma": values(run.pattern, "sigma")[:5],
            f"{on}_rho": values(run.pattern, "rho")[:6],
        }
        found |= {
            f"{on}_lambda": values(run.structure, f"{on}_lambda")[0],
            f"{on}_ultimate": values(run.reserves, "ultimate"),
        }
        found[f"{on}_last_origin"] = values(run.cells, "cumulative" if on == "paid" else "incurred").reshape(7, -1)[
            -1, :7
        ]
        assert found.setdefault("paid_to_incurred", ratios := values(run.pattern, "paid_to_incurred")) == pytest.approx(
            ratios
        )
    return found


def clark(triangle_name, curve, max_age=None, premium=None):
    method = fc.Clark(curve=curve, max_age=max_age, cape_cod=bool(premium))
    run = quietly(triangle(triangle_name, premium), method, volume="premium")
    found = run.structure.to_pylist()[0]
    for name in ("reserve", "std_error", "process_error", "parameter_error"):
        own = values(run.reserves, name)
        found |= {
            name: own,
            f"total_{name}": total(run, name),
            f"{name}_first": own[0],
            f"{name}_sixth": own[5],
            f"{name}_last": own[-1],
        }
    return found


def calendar_test(triangle_name):
    run = quietly(triangle(triangle_name))
    z, mean, variance = (values(run.diagnostics, f"calendar_{name}")[0] for name in ("z", "mean", "variance"))
    side = pl.col("side_of_median")
    counts = (
        pl.DataFrame(run.residuals)
        .group_by("year")
        .agg(small=(side < 0).sum(), large=(side > 0).sum())
        .sort("year")[1:]
    )
    reach = np.sqrt(variance) * np.array([-1, 1])
    ranges = {"range_2_sd": mean + 2 * reach, "range_95": mean + NormalDist().inv_cdf(0.975) * reach}
    return {"z": z, "mean": mean, "variance": variance, "small": counts["small"], "large": counts["large"], **ranges}


def correlation_test(triangle_name):
    run = quietly(triangle(triangle_name))
    t, variance = (values(run.diagnostics, f"correlation_{name}")[0] for name in ("t", "variance"))
    by_age = pl.DataFrame(run.residuals).filter(origin=2001)["rank_correlation"].drop_nulls()
    return {
        "t": t,
        "variance": variance,
        "t_by_age": by_age,
        "half_range_50": NormalDist().inv_cdf(0.75) * np.sqrt(variance),
    }


def generalised_cape_cod(exposure, latest, trend_factor, to_ultimate, decay):
    diagonal = pl.DataFrame({"origin": range(1979, 1993), "year": 1992, "paid": latest, "premium": exposure})
    factors = [earlier / later for earlier, later in zip(to_ultimate[:0:-1], to_ultimate[-2::-1], strict=True)]
    method = fc.CapeCod(trend=trend_factor[-2] - 1, decay=decay, factors=factors, tail=to_ultimate[0])
    run = quietly(diagonal, method, volume="premium")
    return {"loss_ratio": values(run.reserves, "trended_loss_ratio"), "total_ultimate": total(run, "ultimate")}


@pytest.mark.parametrize("known", KNOWN["cases"], ids=lambda known: known["name"])
def test_published_figures(known):
    inputs = {name.replace("triangle", "triangle_name"): one for name, one in known["inputs"].items()}
    found = globals()[known["method"].replace("-", "_")](**inputs)
    if known["name"] == "clark-ldf-240-r":  # R's process error runs half a year beyond its reserve, unlike the paper's
        further = clark(**inputs | {"max_age": 246})
        found["std_error"] = np.hypot(found["parameter_error"], further["process_error"])
    for name, expected in known["expected"].items():
        np.testing.assert_allclose(
            found[name], expected["value"], expected.get("rel", 0), expected.get("abs", 0), err_msg=name
        )
