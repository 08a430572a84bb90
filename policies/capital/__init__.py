"""Economic, regulatory and actual capital of a bank with Vasicek loan losses.

Source: Elizalde and Repullo (2007), Economic and Regulatory Capital in Banking.

Assets are 1 and the risk-free rate is 0. Each year the owners put in capital k, loans pay r, a share x
of them defaults and loses r and lambda, and deposits cost f. Capital at the year's end is, by (2),

    k' = k + r - f - (lambda + r) x.

The bank is closed if k' is below the closure threshold, or if k' + V < 0, since its owners then refuse
to fill the hole. With a cost of equity delta and a minimum k^, its franchise value solves (7), (10) or (15):

    V = max(0, max over k in [k^, 1] of  -k + E[k' + V if it stays open, else max(k', 0)] / (1 + delta)).

The problem is the same every year, so V is the highest value of holding one k for ever. That value is not
concave in k: we scan k, and narrow every peak of the scan to a width of 1e-11.
"""

from policies.capital.problem import CapitalProblem
from policies.capital.solver import CapitalPolicy, keep, solve

__all__ = ["CapitalPolicy", "CapitalProblem", "keep", "solve"]
