"""What happened to US banks, to set beside a model of them.

Failures and their costs are from the FDIC's list of failures to April 2024, without open-bank assistance. They are
divided by the banks, assets and insured deposits of its Quarterly Banking Profile at the end of the year before.
The fund's balance is from its Statistics at a Glance, and its target and premiums from 12 CFR part 327.
Capital and construction loans are those of the insured banks with even certificate numbers, from its BankFind.
"""

from scenarios.results.record import Record
from scenarios.results.wording import number

_DEFAULT_RATE = 600 / 239_932  # in 1995-2024: failures over bank-years
_LOSS_RATE = 112.9 / 392_609  # their cost over asset-years, in billions of dollars
_LONG_RUN = 10  # years

FUND = (
    "The failures of 2008-13 drew $69 billion from the FDIC's fund, or 1.6% of the insured deposits of 2007. "
    "It had opened with 1.22%, and fell below zero. The FDIC now aims for 2%."
)
PREMIUMS = "The FDIC charges from 2.5 to 42 bp a year, on assets less tangible equity."


def long_run(record: Record) -> list[str]:
    """Only a long run of US banks in a random economy can be held against the record."""
    stress, summary = record.scenario["stress"], record.summary
    scripted = not stress["random_shocks"] or any(stress.get(key) for key in ("path", "shocks", "booms", "failures"))
    if scripted or not record.of_us_banks or record.manifest["years"] < _LONG_RUN:
        return []
    first, *others = summary.regimes
    return [
        f"The record: in 1995-2024, {number(_DEFAULT_RATE, 'per 10,000')} US banks in 10,000 failed a year, and the "
        f"FDIC lost {number(_LOSS_RATE, 'bp')} of assets a year. {f'Under {first} the' if others else 'The'} model "
        f"gives {summary.text(first, 'default_rate')} in 10,000, and {summary.text(first, 'loss_rate')}."
    ]


def how_banks_differ(record: Record) -> str:
    return (
        "The record's banks were not today's. They met the crisis of 2008 with capital of 7.2% of their assets and "
        "construction loans of 4.6%; at the end of 2025 those were 8.9% and 1.6%. "
        f"The banks of this run open with capital of {record.opening('capital') / record.opening('assets'):.1%}."
    )
