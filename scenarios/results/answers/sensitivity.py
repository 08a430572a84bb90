"""How far a comparison's conclusions hang on its parameters."""

from scenarios.results.charts.arms import tornado
from scenarios.results.page import Section, Table
from scenarios.results.record import Record
from scenarios.results.wording import counted, key_name, listed, number

_SUBJECTS = {
    "default_rate": "the default rate",
    "insurer_loss": "the fund's loss",
    "loan_spread": "loan rates",
    "lending": "lending",
    "net_cost": "the net cost",
}


def signs(record: Record) -> str:
    """Which differences keep their sign."""

    def of(regime: str) -> str:
        ranges = record.facts["sensitivity"][regime]
        moved = [name for name in _SUBJECTS if name in ranges and (ranges[name]["low"] or ranges[name]["high"])]
        kept, lost = ([_SUBJECTS[n] for n in moved if ranges[n]["keeps_sign"] == keeps] for keeps in (True, False))
        if not kept:
            return f"no difference of {regime} keeps its sign"
        return f"the effect of {regime} keeps its sign for {listed(kept)}" + f", but not for {listed(lost)}" * bool(
            lost
        )

    return (
        f"With each uncertain parameter at either end of its range, {'; '.join(map(of, record.facts['sensitivity']))}."
    )


def section(record: Record) -> Section:
    summary, moves = record.summary, record.table("sensitivity")

    def row(regime: str, metric: str) -> list[str]:
        found = record.facts["sensitivity"][regime][metric]
        figures = (summary.value(regime, metric, change=True), found["low"], found["high"])
        moved = found["low"] != found["high"]
        return [
            summary.label(metric),
            *(number(figure, summary.measure(metric), signed=True) for figure in figures),
            "yes" if found["keeps_sign"] else "no" if moved else "",
            key_name(found["most_sensitive_to"]) if moved else "",
        ]

    head = ["", "At the estimates", "Lowest", "Highest", "Keeps its sign", "Moved most by"]
    tables = [
        Table(head, [row(regime, m) for m in summary.present(list(ranges))], f"From {summary.regimes[0]} to {regime}")
        for regime, ranges in record.facts["sensitivity"].items()
    ]
    text = (
        f"Each of {counted(moves['parameter'].nunique(), 'parameter')} was moved in turn to the ends of its range, and "
        "the banks were fitted again. Several moving together could shift a difference further."
    )
    drawn = ("default_rate", *(("loan_spread", "net_cost") if summary.has_market else ("insurer_loss", "lending")))
    return Section("How sure is this?", [text], tables, {"sensitivity": lambda: tornado(summary, moves, drawn)})
