"""What a reader should know before trusting a result. Reports and the README draw on this one list."""

from scenarios.results.record import Record

# The README gives these.
GENERAL = {
    "estimates": "The estimates rest on one crisis in one country: that of 2008-13 in the United States.",
    "judged": "Some figures are judged, and not estimated: how often booms and crises come, how deep a crisis can be, "
    "what a systemic crisis and a failed bank's hole cost the economy, and how many creditors flee a failing bank.",
    "audits": "What an audit costs is known only roughly. Here it only finds a weak bank, and does not keep it sound.",
    "economy": "Downturns come whatever banks do: the rules decide only whether one becomes a banking crisis. "
    "The long run has no public capital, unless the rules provide it.",
    "banks": "Banks do not grow or merge. They do not foresee contagion, runs on fragile banks, a change in yields, "
    "scripted stress or a change of regime.",
    "named": "Figures for named banks are a model's, from their accounts alone. They are not supervisory ratings.",
    "luck": "Intervals cover only the luck of the simulation, and not error in the model or its parameters.",
}
LIMITS = GENERAL | {
    "case_study": "This is a case study of 2022 and 2023. So few banks failed then that matching them proves little.",
    "supervisor": "The Federal Reserve's test has trading, counterparty and operational losses, taxes, and earnings "
    "that move with the scenario. This one has none of them: earnings stay as in calm, so capital falls far less. "
    "It also tests banks, and not holding companies.",
    "made_up": "The banks are made up. They are spread like US banks, but none is a real one.",
    "plain": "Some or all of these banks have parameters that are plausible, and not estimated. "
    "Unless the scenario slows them, they can change their loans at once and at no cost.",
    "published": "Banks of any kind but commercial follow a published model, which is not fitted to data.",
    "market": "Loan rates are those of the long run, at which banking pays its owners what it did. "
    "What owners lose or gain on the way there is not in the net cost.",
    "fixed_rates": "Loan rates do not respond to the rules, so nothing here shows what a rule costs borrowers.",
    "size": "The fund's worst losses hang on a few large banks, which are modelled like their peers.",
    "grid": "Policies are solved on a grid, so a small difference may be the grid's. Setting fineness = 2 checks that.",
}


def limits(record: Record) -> dict[str, str]:
    """Those that are true of this run, by topic."""
    groups, sampled = record.scenario["banks"], record.has("replications")
    commercial = [banks for banks in groups if banks["kind"] == "commercial"]
    plain = [banks for banks in commercial if "estimates" not in banks]
    applies = {
        "estimates": len(plain) < len(commercial),
        "judged": len(plain) < len(commercial),
        "named": record.from_file and (record.has("bank_summary") or record.has("ratings")),
        "luck": sampled,
        "case_study": record.path == "yields-2022.csv",
        "supervisor": record.scenario["stress"].get("static"),
        "made_up": record.made_up,
        "plain": plain,
        "published": len(commercial) < len(groups),
        "market": record.summary.has_market,
        "audits": record.summary.not_zero(["audits_cost", "audit_cost"]),
        "fixed_rates": not record.rates_respond,
        "size": sampled and any("count" not in banks for banks in groups),
        "grid": commercial,
    }
    return {topic: text for topic, text in LIMITS.items() if applies.get(topic, True)}


def caveats(record: Record, *topics: str) -> list[str]:
    """The limits on these topics, between those on what kind of test and what kind of banks this is."""
    found = limits(record)
    order = ("case_study", "supervisor", *topics, "made_up", "plain", "published")
    return [found[topic] for topic in order if topic in found]
