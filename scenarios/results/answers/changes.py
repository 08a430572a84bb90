"""How one arm differs from the first, in words."""

from scenarios.results.summary import Summary
from scenarios.results.wording import listed, number


def changes(summary: Summary, regime: str) -> str:
    """Such as "the default rate falls from 0.5% to 0.3% a year and loan rates rise by 12 bp"."""
    first = summary.regimes[0]

    def moves(metric: str, subject: str, per: str = "") -> str:
        before, after = summary.text(first, metric), summary.text(regime, metric)
        if not (sign := summary.direction(regime, metric)):
            return ""
        return f"{subject} {'rises' if sign > 0 else 'falls'} from {before} to {after}{per}"

    parts = [
        moves("default_rate", "the default rate", " a year") or "the default rate does not clearly change",
        moves("insurer_loss", "the fund's mean loss"),
    ]
    if summary.has_market and abs(spread := summary.value(regime, "loan_spread", change=True)) >= 0.5e-6:
        parts.append(f"loan rates {'rise' if spread > 0 else 'fall'} by {number(abs(spread), 'bp')}")
    if summary.direction(regime, "lending") and (before := summary.value(first, "lending")):
        growth = summary.value(regime, "lending") / before - 1
        if abs(growth) >= 1e-3:
            parts.append(f"lending {'rises' if growth > 0 else 'falls'} by {number(abs(growth), 'share')}")
    return listed([part for part in parts if part])
