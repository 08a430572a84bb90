"""What happened to US banks, to set beside a model of them.

Failures and their costs are from the FDIC's list of failures to April 2024, without open-bank assistance. They are
divided by the banks, assets and insured deposits of its Quarterly Banking Profile at the end of the year before.
The fund's balance is from its Statistics at a Glance, and its target and premiums from 12 CFR part 327.
Capital and construction loans are those of the insured banks with even certificate numbers, from its BankFind.
"""

from scenarios.results.wording import number

YEARS = "1995-2024"
DEFAULT_RATE = 600 / 239_932  # failures over bank-years
LOSS_RATE = 112.9 / 392_609  # their cost over asset-years, in billions of dollars

FUND = (
    "The failures of 2008-13 drew $69 billion from the FDIC's fund, or 1.6% of the insured deposits of 2007. "
    "It had opened with 1.22%, and fell below zero. The FDIC now aims for 2%."
)
PREMIUMS = "The FDIC charges from 2.5 to 42 bp a year, on assets less tangible equity."


def how_banks_differ(opening_capital: float) -> str:
    return (
        "The record's banks were not today's. They met the crisis of 2008 with capital of 7.2% of their assets and "
        "construction loans of 4.6%; at the end of 2025 those were 8.9% and 1.6%. "
        f"The banks of this run open with capital of {number(opening_capital, 'share')}."
    )
