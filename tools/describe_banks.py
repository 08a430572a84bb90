"""Rewrites scenarios/banks/typical.json: the built-in population, and the rules that infer loans by class.

python -m tools.describe_banks PANEL LATEST MATURITIES

PANEL holds many year ends, LATEST every bank at one date, and MATURITIES the repricing bands of an earlier date.
"""

import json
import re
import sys

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import ndtri

from scenarios.banks.inferred import OF_THE_BOOK, TYPICAL_FILE, features
from scenarios.banks.risk import MIX
from scenarios.banks.traits import traits_of
from scenarios.data.banks import read_banks, read_panel

COUNT, GIANTS = 5000, 16
LEVELS = [0, 0.005, 0.025, 0.06, 0.1, 0.15, 0.25, 0.5, 0.75, 0.9, 0.975, 0.995, 1]
SIZES = {"small": (0, 1e6), "medium": (1e6, 1e7), "regional": (1e7, np.inf)}
HIDDEN = ([], ["real_estate_loans", "home_loans", "business_loans"], ["risk_weighted_assets"])


def construction_rule(panel):
    """A Poisson regression. Each bank enters three times, as files with fewer columns would show it."""
    rows = []
    for date, source in panel.items():
        table = source.table.dropna(subset=["loans", "construction_loans"]).query("loans > 0")
        # Half of the weight goes by size, so that totals come out right as well as typical banks.
        weight = 1 / len(table) + table["loans"] / table["loans"].sum()
        share = (table["construction_loans"] / table["loans"]).clip(0, 1)
        for hidden in HIDDEN:
            seen = features(table.drop(columns=hidden), 1e3 * table["assets"])
            rows.append(seen.assign(year=date.year, weight=weight, share=share, whole=not hidden))
    rows = pd.concat(rows)
    names, years = list(rows.columns[:-4]), sorted(set(rows["year"]))
    x = np.c_[rows[names], rows["year"].to_numpy()[:, None] == years]
    b = poisson(x, rows["share"], rows["weight"], np.r_[np.zeros(len(names)), np.full(len(years), -3.0)])
    weights = dict(zip(names, b, strict=False))
    # Each year's tilt is for the typical bank, so here every bank counts alike.
    whole = rows.assign(usual=x @ b, book=rows[OF_THE_BOOK] @ pd.Series(weights)[OF_THE_BOOK]).query("whole")
    shifts, tilts = np.transpose(
        [
            poisson(np.c_[np.ones(len(one)), one["book"]], one["share"], 1 / len(one), np.zeros(2), one["usual"])
            for _, one in whole.groupby("year")
        ]
    )
    return {
        "weights": weights,
        "years": years,
        "levels": list(b[len(names) :]),
        "tilts": list(tilts),
        "shifts": list(shifts),
    }


def poisson(x, share, weight, start, offset=0.0):
    def loss(b):
        fitted = np.exp(offset + x @ b)
        return np.sum(weight * (fitted - share * (x @ b))), x.T @ (weight * (fitted - share))

    return minimize(loss, start, jac=True, method="BFGS").x.round(2)


def mix_rule(panel):
    """The mean mix of prime loans by size, and how the odds of commercial property rise with the risk weight."""
    banks = pd.concat(
        traits_of(source).assign(commercial=features(source.table, 1e3 * source.table["assets"])["commercial"])
        for source in panel.values()
    )
    by_size = banks.groupby(pd.cut(banks["dollars"], [0, 1e8, 1e9, 1e10, 1e11, np.inf]), observed=True)
    odds = np.log((banks["property_share"] + banks["multifamily_share"] + 0.01) / (banks["home_share"] + 0.01))
    return {
        "dollars": by_size["dollars"].median().tolist(),
        "commercial": float(np.polyfit(banks["commercial"], odds, 1)[0]),
    } | by_size[MIX].mean().rename(columns=lambda name: name.removesuffix("_share")).to_dict("list")


def ratios(latest, maturities):
    traits = traits_of(latest).set_index(latest.table["bank_id"])
    durations = traits_of(maturities).set_index(maturities.table["bank_id"])[["securities_duration", "loan_duration"]]
    deposits = traits["deposits"].clip(lower=1e-6)
    foreign = (traits["outranked"] - (1 - deposits - traits["secured"]).clip(lower=0)).clip(lower=0)
    domestic = (1 - foreign / deposits).where(traits["assets"] > 1e8, 1.0).clip(0.01, 1)
    later = traits[[*MIX, "brokered"]]  # traits are drawn in order, so these leave the others as they were released
    traits = traits.drop(columns=[*later, "domestic", "file_limit", "limit_power"])
    traits = traits.assign(domestic=domestic, insured=(traits["insured"] / deposits / domestic).clip(0, 1), **durations)
    traits["risk_weighted"] = traits["risk_weighted"].fillna(0.25 + 0.7 * traits["loans"]).clip(0, 1.5)
    traits["earnings"] = traits["earnings"].clip(-0.05, 0.05)
    return (
        traits.drop(columns=["dollars", "securities_discount", "secured", "outranked"])
        .fillna(traits.median())
        .join(later)
    )


def size_class(banks, count):
    scores = ndtri((banks.rank() - 0.5) / len(banks))
    correlation = scores.corr().fillna(0).to_numpy() * 0.97  # so that rounding leaves it positive definite
    np.fill_diagonal(correlation, 1)
    return {
        "count": count,
        "quantiles": banks.quantile(LEVELS).to_dict("list"),
        "correlation": correlation.round(2).tolist(),
    }


def rounded(value):
    if isinstance(value, dict):
        return {name: rounded(item) for name, item in value.items()}
    if isinstance(value, list):
        return [rounded(item) for item in value]
    return float(f"{value:.3g}") if isinstance(value, float) else value


def main(panel, latest, maturities):
    banks = ratios(read_banks(latest), read_banks(maturities)).sort_values("assets", ascending=False)
    panel = read_panel(panel)
    giants, rest = banks[:GIANTS], banks[GIANTS:]
    classes = {name: rest[rest["assets"].between(*ends, inclusive="left")] for name, ends in SIZES.items()}
    counts = {name: len(members) for name, members in classes.items()}
    counts["small"] += COUNT - len(banks)
    figures = {
        "source": "Computed from the FDIC's BankFind financials: 2025Q4, with the durations of 2021Q4",
        "construction": construction_rule(panel),
        "mix": mix_rule(panel),
        "like": {
            "community": classes["small"].median().to_dict(),
            "large": banks.query("assets >= 1e8").median().to_dict(),
        },
        "giants": giants.to_dict("list"),
        "levels": LEVELS,
        "sizes": {name: size_class(members, counts[name]) for name, members in classes.items()},
    }
    text = json.dumps(rounded(figures), indent=1)
    TYPICAL_FILE.write_text(re.sub(r"\[[^][{]*\]", lambda row: json.dumps(json.loads(row[0])), text) + "\n", "utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
