"""What happened to US banks, to set beside a model of them.

Failures and their costs are from the FDIC's list of failures to April 2024, without open-bank assistance. They are
divided by the banks, assets and insured deposits of its Quarterly Banking Profile at the end of the year before.
The fund's balance is from its Statistics at a Glance, and its target and premiums from 12 CFR part 327.
Capital and construction loans are those of the insured banks with even certificate numbers, from its BankFind.
"""

import dataclasses

from scenarios.data.units import Unit
from scenarios.results.page import Page
from scenarios.results.record import Record
from scenarios.results.wording import number

_DEFAULT_RATE = 600 / 239_932  # in 1995-2024: failures over bank-years
_LOSS_RATE = 112.9 / 392_609  # their cost over asset-years, in billions of dollars
_LONG_RUN = 10  # years

_FUND = (
    "The failures of 2008-13 drew $69 billion from the FDIC's fund, or 1.6% of the insured deposits of 2007. "
    "It had opened with 1.22%, and fell below zero. The FDIC now aims for 2%."
)
_PREMIUMS = (
    "The FDIC charges from 2.5 to 42 bp a year, on assets less tangible equity. "
    "That also builds a fund for later crises, which these premiums do not."
)


def with_the_record(record: Record, page: Page) -> Page:
    """Banks that are fitted in dollars are taken to be American."""
    in_dollars = isinstance(record.money, Unit) and record.money.currency == "$"
    if not (in_dollars and all("estimates" in banks for banks in record.scenario["banks"])):
        return page
    if record.experiment == "rate":
        return dataclasses.replace(page, lead=[*page.lead, _PREMIUMS])
    told = _long_run(record) + ([_FUND] if record.experiment == "fund" else [])
    doubts = [_how_banks_differ(record)] if told else []
    return dataclasses.replace(page, lead=[*page.lead, *told], caveats=[*doubts, *page.caveats])


def _long_run(record: Record) -> list[str]:
    """Only a long run in a random economy can be held against the record."""
    stress, summary = record.scenario["stress"], record.stage("confirmation")
    scripted = not stress["random_shocks"] or any(stress.get(key) for key in ("path", "shocks", "booms", "failures"))
    if scripted or record.manifest["years"] < _LONG_RUN:
        return []
    first, *others = summary.regimes
    under = f", under {first}" if others else ""
    return [
        f"The record: in 1995-2024, {number(_DEFAULT_RATE, 'per 10,000')} US banks in 10,000 failed a year, and the "
        f"FDIC lost {number(_LOSS_RATE, 'bp')} of assets a year. The model gives "
        f"{summary.text(first, 'default_rate')} in 10,000, and {summary.text(first, 'loss_rate')}{under}."
    ]


def _how_banks_differ(record: Record) -> str:
    return (
        "The record's banks were not today's. They met the crisis of 2008 with capital of 7.2% of their assets and "
        "construction loans of 4.6%; at the end of 2025 those were 8.9% and 1.6%. "
        f"The banks of this run open with capital of {record.opening('capital') / record.opening('assets'):.1%}."
    )
