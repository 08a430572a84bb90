"""How do failures respond to capital and to audits?"""

from scenarios import Scenario, sweep

scenario = Scenario(name="capital and audits", replications=100, banks=[{"count": 500}])
results = sweep(scenario, {"risk_based": [0.08, 0.105, 0.13, 0.16], "audit_rate": [1, 4]})

default_rates = results.summary.query("metric == 'default_rate'")
print(default_rates.pivot(index="risk_based", columns="audit_rate", values="value"))
print("Report:", results.report)
