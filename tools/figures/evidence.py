"""The model against what happened."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import bankabm
from bankabm import BankingModel, Results, Scenario, load_scenario
from scenarios.banks.parameters import LOAN_CLASSES, histories
from scenarios.banks.stress import DRIVER_OF, charge_offs
from scenarios.data.paths import read_drivers
from scenarios.experiments.backtest import auc
from scenarios.experiments.estimation import industry
from tools.figures import runs
from tools.figures.runs import KEPT, PICTURES, banks_of, failed, kept, markdown, metric, panel, row, study

CALM = {"random_shocks": False, "loans": "fixed", "entry": False}
SIZES = {"below $100m": 1e5, "to $1bn": 1e6, "to $10bn": 1e7, "to $100bn": 1e8, "above": np.inf}  # in thousands


def size_of(assets: pd.Series, sizes: dict[str, float] = SIZES) -> pd.Series:
    return pd.cut(assets, [0, *sizes.values()], labels=list(sizes))


def replay() -> Results:
    results = kept("2008", bankabm.backtest, None, runs.data / "failures.csv", banks_of(2007, "crisis-2008"))
    results.plot().savefig(PICTURES / "backtest.png")
    return results


def long_run_of_2001() -> Results:
    return kept("2001-long", bankabm.run, banks_of(2001, replications=256))


def of_2023(**keys: object) -> Results:
    scenario = load_scenario("crisis-2023").with_banks(runs.data / "2021Q4.csv").set(replications=200, **keys)
    return kept("-".join(["2023", *map(str, keys.values())]), bankabm.run, scenario)


def stress_loss(banks: pd.DataFrame, year: int) -> float:
    """The nine-quarter loss rate of the banks above $100 billion."""
    path = runs.data / f"severely-adverse-{year}.csv"
    scenario = Scenario(
        banks=[{"file": banks[banks["ASSET"] > 1e8]}], years=2.25, stress={"path": path, "static": True}
    )
    losses = kept(f"stress-{year}", bankabm.run, scenario).bank_summary
    return losses["loan_losses"].sum() / losses["loans"].sum()


@study
def world() -> str:
    crisis, per_10_000 = replay(), 1e4
    sparse = kept("sparse", bankabm.backtest, runs.data / "sparse-2007Q4.csv", runs.data / "failures.csv").facts
    three_years = crisis.table("system", ["time", "earnings", "premiums", "assets"]).query("time <= 3")
    earned = 12 * (three_years["earnings"] - three_years["premiums"]).sum() / three_years["assets"].sum()
    script = {"random_shocks": False, "booms": [{"years": 6.25}], "shocks": [{"at": 6.25, "crisis_years": 3}]}
    early = kept("2001-2013", bankabm.run, banks_of(2001, years=12, entry=False).replace(stress=script)).system
    risky = early.groupby("time")["risky_loans"].mean()
    long_run = long_run_of_2001()
    rows = [
        [
            "Failures in 2008-13, from the books of 2007",
            f"{crisis.facts['failures']['value']:.0f}",
            f"{crisis.facts['actual_failures']}",
            "yes",
        ],
        [
            "Their mean cost over assets",
            *(f"{crisis.facts[name]:.1%}" for name in ("cost_share", "actual_cost_share")),
            "yes",
        ],
        [
            "The fund's loss, $ billion",
            *(f"{crisis.facts[name] / 1e6:.1f}" for name in ("fund_loss", "actual_fund_loss")),
            "yes",
        ],
        [
            "Which banks failed: AUC",
            f"{crisis.facts['auc']:.3f}",
            f"capital alone, {crisis.facts['capital_auc']:.3f}",
            "in part",
        ],
        [
            "The same from a sparse file: failures; AUC",
            f"{sparse['failures']['value']:.0f}; {sparse['auc']:.3f}",
            f"{sparse['actual_failures']}",
            "no",
        ],
        ["The industry's earnings in 2008-10, over assets", f"{earned:.2%}", "0.43%", "no"],
        [
            "Replications in which that crisis is systemic",
            f"{crisis.replications['systemic_crises'].mean():.0%}",
            "it was",
            "no",
        ],
        [
            "Growth of risky loans in the boom, from the books of 2001",
            f"{risky[6.0] / risky[0.25]:.1f} times",
            "1.6 in all; 2.1 at the mean bank",
            "yes",
        ],
        [
            "Failures in 2008-13, from those books",
            f"{early.query('time > 6')['failures'].sum() / early.query('time == 6.25')['banks'].sum():.1%}",
            "5.7%",
            "no",
        ],
        [
            "Yearly failures per 10,000, over 30 random years from them",
            f"{per_10_000 * metric(long_run, 'default_rate').iloc[0]:.0f} {middle(long_run, 'failures', 'bank_years')}",
            "25",
            "no",
        ],
        [
            "The fund's loss in those years, basis points a year",
            f"{per_10_000 * metric(long_run, 'loss_rate').iloc[0]:.1f} "
            + middle(long_run, "insurer_loss", "asset_years"),
            "2.9",
            "no",
        ],
    ]
    for year, scenario in {
        2001: banks_of(2001),
        2014: banks_of(2014),
        2025: Scenario().with_banks(runs.data / "2025Q4.csv"),
    }.items():
        calm = kept(f"{year}-calm", bankabm.run, scenario.set(years=5, replications=100, **CALM))
        actual = f"{per_10_000 * failed(year, year + 1, year + 5).mean() / 5:.1f}" if year < 2020 else "about 5"
        rows.append(
            [
                f"Yearly failures per 10,000 in five calm years, from the books of {year}",
                f"{per_10_000 * metric(calm, 'default_rate').iloc[0]:.1f}",
                actual,
                "yes" if year < 2020 else "no",
            ]
        )
    for year, banks, theirs in (
        (2022, pd.read_csv(runs.data / "2021Q4.csv"), "6.4%"),
        (2024, panel().loc[2023].reset_index(), "7.1%"),
    ):
        rows.append(
            [
                f"Large banks' loan losses in the Federal Reserve's scenario of {year}",
                f"{stress_loss(banks, year):.1%}",
                f"its own, {theirs}",
                "no",
            ]
        )
    yields = of_2023()
    ranks = yields.bank_summary.query("assets > 1e7").set_index("bank_id")["failure_probability"].rank(ascending=False)
    rows.append(
        [
            "Unrealised losses on securities at the end of 2022, $ billion",
            f"{yields.system.query('time == 1')['securities_loss'].mean() / 1e6:.0f}",
            "618",
            "no",
        ]
    )
    rows.append(
        [
            "Rank of the three that failed in 2023, among banks above $10 billion",
            ", ".join(f"{rank:.0f}" for rank in ranks[[24735, 59017, 57053]]),
            "",
            "yes",
        ]
    )
    return markdown(["test", "the model", "actual", "fitted to it"], rows)


def middle(results: Results, top: str, bottom: str) -> str:
    """The middle 80% of replications, per 10,000."""
    low, high = (1e4 * results.replications[top] / results.replications[bottom]).quantile([0.1, 0.9])
    return f"({low:.1f} to {high:.0f})"


@study
def crisis_by_size() -> str:
    three_years = kept(
        "2008-10", bankabm.run, banks_of(2007, "crisis-2008", years=3, replications=200)
    ).bank_summary.set_index("bank_id")
    banks = (
        panel()
        .loc[2007]
        .assign(
            failed=failed(2007, 2008, 2013),
            chance=replay().bank_summary.set_index("bank_id")["failure_probability"],
            losses=three_years["loan_losses"],
        )
    )
    by_size = banks.groupby(size_of(banks["ASSET"]), observed=True)
    return markdown(
        ["banks of 2007, by assets", *SIZES],
        [
            row(
                "loan losses in 2008-10 over assets: the model, all banks",
                by_size["losses"].sum() / by_size["ASSET"].sum(),
                ".1%",
            ),
            ["provisions of all US banks that survived", "1.6%", "2.7%", "3.9%", "5.0%", "4.9%"],
            row("failures in 2008-13: the model", by_size["chance"].mean(), ".1%"),
            row("actual", by_size["failed"].mean(), ".1%"),
        ],
    )


@study
def sinking() -> str:
    scenario = banks_of(2007, "crisis-2008", years=4, replications=30, record_banks=True)
    books = kept("2008-banks", bankabm.run, scenario).table(
        "banks", ["replication", "bank_id", "assets", "capital", "earnings", "premium", "failed"]
    )
    books["next"] = (
        (4 * (books["earnings"] - books["premium"]) / books["assets"])
        .groupby([books["replication"], books["bank_id"]])
        .shift(-1)
    )
    model = books["next"].groupby(pd.cut(books["capital"] / books["assets"], industry.BANDS), observed=False).mean()
    actual = industry.earnings_by_capital(runs.data / "quarters.parquet")["crisis"]
    head = [f"{low:.0%} to {high:.0%}" for low, high in zip(industry.BANDS, industry.BANDS[1:], strict=False)]
    return markdown(
        ["Tier 1 over assets", *head],
        [
            row("next quarter's earnings at a yearly rate, 2008-11: the model", model, ".1%"),
            row("actual", actual, ".1%"),
        ],
    )


@study
def ratings() -> str:
    rows = []
    for year in (2008, 2010):
        rated = kept(f"rate-{year}", bankabm.rate, banks_of(year, **runs.ROUGH), crisis=True).ratings.set_index(
            "bank_id"
        )
        fell = failed(year, year + 1, year + 1)[rated.index]
        scores = auc(rated["failure_1y"], fell), auc(-rated["capital"], fell)
        rows.append(
            [f"{year}Q4", str(fell.sum()), f"{rated['failure_1y'].sum():.0f}", *(f"{score:.3f}" for score in scores)]
        )
    return markdown(["books of", "failures in the next year", "expected", "AUC", "AUC of capital alone"], rows)


@study
def reforms() -> str:
    sizes = {"below $1bn": 1e6, "to $10bn": 1e7, "to $100bn": 1e8, "to $700bn": 7e8, "above": np.inf}
    fitted = banks_of(2006).calibrated().set(opening_state="calm", years=12, replications=20, **CALM)

    def ratios(books: pd.DataFrame) -> pd.DataFrame:
        sums = books.groupby(size_of(books["size"], sizes), observed=False).sum()
        return sums[["capital", "loans", "liquid"]].div(sums["assets"], axis=0)

    def actual(year: int) -> pd.DataFrame:
        banks = panel().loc[year]
        liquid = banks[["CHBAL", "SC", "FREPO", "TRADE"]].sum(axis=1)
        return ratios(
            pd.DataFrame(
                {
                    "size": banks["ASSET"],
                    "assets": banks["ASSET"],
                    "capital": banks["RBCT1J"],
                    "loans": banks["LNLSGR"],
                    "liquid": liquid,
                }
            )
        )

    def simulated(preset: str) -> pd.DataFrame:
        model = BankingModel(fitted.set(preset=preset), range(fitted.replications))
        model.run_model()
        books, other = model.books, model.population.sheets.other_assets
        shares = {
            "assets": books.assets,
            "capital": books.capital,
            "loans": books.loans,
            "liquid": np.maximum(books.assets - books.loans - other, 0),
        }
        return ratios(
            pd.DataFrame(
                {name: (books.size * share).mean(axis=0) for name, share in shares.items()}
                | {"size": model.population.size}
            )
        )

    found = {
        "in 2006": actual(2006),
        "the model, under `basel1`": simulated("basel1"),
        "under `us-2025`": simulated("us-2025"),
        "in 2018": actual(2018),
    }
    names = {"capital": "Tier 1", "loans": "loans", "liquid": "liquid assets"}
    rows = [
        row(f"{name}: {when}", table[figure], ".1%")
        for figure, name in names.items()
        for when, table in found.items()
        if figure == "capital" or "basel1" not in when
    ]
    return markdown(["over assets", *sizes], rows)


@study
def equations() -> str:
    rates = industry.charge_off_rates(runs.data / "profile.parquet")[industry.EQUATION_QUARTERS]
    drivers, years = read_drivers(runs.data / "history.csv").reindex(rates.index), 1991 + np.arange(len(rates)) / 4
    figure, known = Figure(figsize=(11, 5), layout="constrained"), histories()
    for axes, name in zip(figure.subplots(2, 4, sharex=True).flat, LOAN_CLASSES, strict=True):
        own, changes = known[name], drivers[DRIVER_OF[name]].to_numpy()[1:]
        axes.plot(years, 100 * rates[name], color="0.5", label="actual")
        axes.plot(
            years[1:],
            100 * charge_offs(own.constant, own.memory, own.response, rates[name].iloc[0], changes),
            label="the equation",
        )
        axes.set_title(name)
    figure.supylabel("net charge-offs, % a year")
    figure.axes[1].legend(frameon=False)
    figure.savefig(PICTURES / "equations.png")
    forms = {"calm": ".2%", "crisis": ".2%", "constant": ".3%", "memory": ".2f", "response": ".3f", "fit": ".2f"}
    rows = [
        [
            name,
            DRIVER_OF[name].replace("_", " "),
            *(format(getattr(known[name], key), form) for key, form in forms.items()),
        ]
        for name in LOAN_CLASSES
    ]
    return markdown(["class", "driver", "in calm", "in 2008-11", "constant", "memory", "response", "R²"], rows)


@study
def theory() -> str:
    if not (KEPT / "verify.parquet").exists():
        bankabm.verify().to_parquet(KEPT / "verify.parquet")
    checks = pd.read_parquet(KEPT / "verify.parquet")
    assert checks["agrees"].all(), checks
    rows = [
        [
            f"{f'like a {like} bank' if like else f'`{kind}`'}, {steps}",
            *(f"{one.theory:.4g} / {one.simulated:.4g} ({one.standard_error:.2g})" for one in three.itertuples()),
        ]
        for (kind, like, steps), three in checks.groupby(["kind", "bank", "steps_per_year"], sort=False)
    ]
    return markdown(["kind, steps a year", "default rate", "insurer's loss", "owners' payouts"], rows)
