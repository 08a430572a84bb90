"""What does raising the risk-based requirement from 10.5% to 13% buy, and what does it cost?"""

from regulators import Regime
from scenarios import Scenario, compare

scenario = Scenario(name="capital", years=30, replications=200, banks=[{"count": 1000}])
regimes = {"10.5%": Regime(preset="basel3"), "13%": Regime(preset="basel3", risk_based=0.13)}
results = compare(scenario, regimes)

changes = results.summary.query("regime == '13%'").set_index("metric")
for metric in ("default_rate", "loss_rate", "lending"):
    row = changes.loc[metric]
    print(f"{row.label}: {row.difference:+.3%} ({row.difference_low:+.3%} to {row.difference_high:+.3%})")
print("Report:", results.report)
