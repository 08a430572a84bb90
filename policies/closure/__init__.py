"""A bank under random audits, and the closure rule that leaves its owners nothing to gain from risk.

Source: Bhattacharya, Plank, Strobl and Zechner (2002), Bank Capital Regulation with Random Audits.

Assets follow dV / V = (r - delta) dt + sigma dz. Deposits are a perpetual coupon C, with par value C / r,
of which a share tau is subsidised. Audits come at the rate lambda and close the bank if V < B. The owners
default when V falls to B*. A claim F that earns a flow f(V), and gets g(V) when the bank fails, solves

    sigma^2 V^2 F'' / 2 + (r - delta) V F' - r F + f + [V < B] lambda (g - F) = 0,    F(B*) = g(B*),

as in (3) and (11). Equity has f = delta V - K and g = 0, where K is (1 - tau) C plus any premium.
The owners set B* by E'(B*) = 0, (21). The regulator sets B so that E = V - K / r above it, (24), which
does not depend on sigma. Each condition has one root; Brent's method finds it to rounding error.
"""

from policies.closure.problem import ClosureProblem
from policies.closure.solver import ClosurePolicy, Outcome, keep, solve

__all__ = ["ClosurePolicy", "ClosureProblem", "Outcome", "keep", "solve"]
