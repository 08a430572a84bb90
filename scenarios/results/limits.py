"""What a reader should know before trusting a result. Each sentence is given only where it is true."""

from collections.abc import Mapping

from scenarios.results.record import Record
from scenarios.results.wording import listed

NOT_RATINGS = (
    "Figures for single banks are a model's figures from public data, and not supervisory ratings. "
    "The model knows nothing of a bank but its accounts."
)


def limits(record: Record) -> dict[str, str]:
    """By topic, so that a report can put first those which bear on its conclusion."""
    groups, market = record.scenario["banks"], record.facts.get("market")
    commercial = [banks for banks in groups if banks["kind"] == "commercial"]
    plain = [banks for banks in commercial if "estimates" not in banks]
    published = list(dict.fromkeys(banks["kind"] for banks in groups if banks["kind"] != "commercial"))
    sampled = record.has("replications")
    found = {
        "case_study": record.path == "yields-2022.csv"
        and "This is a case study of 2022 and 2023. So few banks failed then that matching them proves little.",
        "named": record.from_file and (record.has("bank_summary") or record.has("ratings")) and NOT_RATINGS,
        "made_up": record.made_up and "The banks are made up. They are spread like US banks, but none is a real one.",
        "luck": sampled
        and "Intervals cover only the luck of the simulation, and not error in the model or its parameters.",
        "estimated": len(plain) < len(commercial)
        and "Fitted banks share system-wide parameters, of which some are estimated and others are judged or taken "
        "from studies. Each bank follows the policy of its peer group.",
        "plain": any(plain)
        and f"The {_plain_banks(plain)} have parameters that are plausible, and not estimated."
        + " They can change their loans at once and at no cost." * all(map(_changes_freely, plain)),
        "published": any(published)
        and f"Banks of kind {listed(published)} follow a published model, which is not fitted to data.",
        "market": "Loan rates are those of the long run, at which banking pays its owners what it did. "
        "What owners lose or gain on the way there is not in the net cost."
        if record.summary.has_market
        else not record.rates_respond
        and "Loan rates do not respond to the rules, so nothing here shows what a rule costs borrowers.",
        "spillover": market
        and record.summary.has_market
        and f"The net cost assumes that a failure costs the wider economy {100 * market['spillover']:g}% of the bank's "
        "assets. That spillover is a judgement.",
        "grid": any(commercial)
        and "Policies are solved on a grid, so a small difference may be the grid's. Setting fineness = 2 checks that.",
        "foresight": "Banks foresee the rules and the chances of a crisis. They do not foresee contagion, the fund's "
        "surcharges, an audit budget, scripted stress, a change in yields or a change of regime.",
        "economy": "The chance and the depth of a crisis do not respond to the rules, and banks do not merge.",
        "size": sampled
        and any("count" not in banks for banks in groups)
        and "The fund's worst losses hang on a few large banks, which are modelled like their peers.",
    }
    return {topic: sentence for topic, sentence in found.items() if isinstance(sentence, str)}


def caveats(record: Record, *topics: str) -> list[str]:
    """The limits on these topics, and then on what kind of banks they are."""
    found = limits(record)
    return [found[topic] for topic in ("case_study", *topics, "made_up", "plain", "published") if topic in found]


def _plain_banks(groups: list[Mapping[str, object]]) -> str:
    return "banks of this older fit" if all("peers" in banks for banks in groups) else "textbook banks"


def _changes_freely(banks: Mapping[str, object]) -> bool:
    return not any(banks.get(key) for key in ("prime_life", "risky_life", "prime_growth", "risky_growth"))
