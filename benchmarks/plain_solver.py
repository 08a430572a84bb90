"""The commercial bank by plain value iteration in NumPy, written from docs/models/commercial.md.

It is the solver's slow twin, and its yardstick for speed. It reads a problem's plain keys, is handed the cells of
capital and the portfolios as arrays, and shares no code with the solver. Risk weights must be fixed ones.

As on that page, k and e are capital, a is prime loans and x is risky loans. A value is [state, status, book, cell].
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import fft, sparse
from scipy.special import ndtr, ndtri

CALM = 0
UNAUDITED, AUDITED, PAYING = range(3)  # how a bank stands when it chooses loans
WALK_AWAY = -1
SLACK = 1e-9


class State(NamedTuple):
    crisis: bool = False
    boom: bool = False
    depth: float = 0.0
    chance: float = 0.0  # that a shock outside a crisis leads here


class Formulas:
    """The model, with no grid."""

    def __init__(self, problem):
        assert problem.risk_weights == "fixed"
        self.p = p = problem
        self.dt = 1 / p.steps_per_year
        self.discount = (1 + p.cost_of_equity) ** -self.dt
        self.slow = bool(p.prime_life or p.risky_life or p.prime_growth or p.risky_growth)
        outflows = p.insured_share * p.insured_outflow + (1 - p.insured_share) * p.uninsured_outflow
        self.liquidity = max(p.reserves, p.lcr * p.outflow_scale * outflows)
        self._lay_out_economy()
        self.classes = {name: self._loan_class(name) for name in ("prime", "risky")}

    def chance(self, rate):
        return 1 - math.exp(-rate * self.dt)

    def _lay_out_economy(self):
        """A kind of step is (the state that it ends in, whether a shock came). `steps` is [state, kind]."""
        p = self.p
        depths = sorted(p.depths, key=lambda one: (one.chance == 0, abs(one.depth - 1)))
        self.states = [State(), *(State(crisis=True, depth=one.depth, chance=one.chance) for one in depths)]
        if p.boom_rate or p.boom_end_rate or p.opening_state == "boom":
            self.states.append(State(boom=True))
        numbers, crises = range(len(self.states)), range(1, len(depths) + 1)
        self.kinds = [(after, False) for after in numbers] + [(after, True) for after in crises]
        self.after = [after for after, _ in self.kinds]
        self.steps = np.zeros((len(self.states), len(self.kinds)))
        for now, state in enumerate(self.states):
            if state.crisis:
                rates, then = (p.crisis_shock_rate, p.recovery_rate), CALM
            elif state.boom:
                rates, then = (p.shock_rate if p.boom_shock_rate is None else p.boom_shock_rate, p.boom_end_rate), CALM
            else:
                rates, then = (p.shock_rate, p.boom_rate), numbers[-1]
            shock, leaves = map(self.chance, rates)
            self.steps[now, now] += (1 - shock) * (1 - leaves)
            self.steps[now, then] += (1 - shock) * leaves
            for crisis in crises:
                drawn = crisis == now if state.crisis else self.states[crisis].chance
                self.steps[now, self.kinds.index((crisis, True))] = shock * drawn
        transitions = self.steps @ np.eye(len(self.states))[self.after]
        self.long_run = np.linalg.matrix_power(transitions, 2**20)[CALM]

    def _loan_class(self, name):
        """Its default probability in each kind of step, rate, loss given default and correlation."""
        pd, crisis_pd, shock_pd, lgd, margin, correlation = (
            getattr(self.p, f"{name}_{key}") for key in ("pd", "crisis_pd", "shock_pd", "lgd", "margin", "correlation")
        )
        crisis_pd = pd if crisis_pd is None else crisis_pd
        shock_pd = crisis_pd * self.dt if shock_pd is None else shock_pd
        depth, shock = np.array([(self.states[after].depth, shock) for after, shock in self.kinds]).T
        in_shock, otherwise = self.dt * pd + depth * (shock_pd - self.dt * pd), pd + depth * (crisis_pd - pd)
        pds = np.where(shock, in_shock, otherwise).clip(0, 0.99)
        d = self.long_run @ self.steps @ np.where(shock, pds / self.dt, pds)
        return pds, (margin + self.p.loan_spread + d * lgd) / (1 - d), lgd, correlation

    def loan_income(self, a, x, state):
        p, prime_rate, risky_rate = self.p, self.classes["prime"][1], self.classes["risky"][1]
        risky_slope = p.risky_slope
        if self.states[state].boom:
            risky_slope, risky_rate = risky_slope / p.boom_demand, risky_rate + p.boom_margin
        slopes = p.loan_slope * max(a + x - p.captive_loans, 0) ** 2 / 2 + risky_slope * x**2 / 2
        return a * prime_rate + x * risky_rate - p.overhead - slopes

    def capital_income(self, k, a, x, state, problem):
        p, comfortable = self.p, self.p.distress_level
        if p.buffer is not None:
            required = max(p.leverage, p.well_capitalised, self.charge(a, x, self.ratio(state, paying=True)))
            comfortable = max(comfortable, required + p.buffer)
        return (
            p.equity_offset * p.cost_of_equity * np.clip(k, 0, 1)
            - p.distress_rate * np.maximum(comfortable - k, 0)
            - p.decay_rate * (p.crisis_decay if self.states[state].crisis else 1) * np.maximum(p.decay_level - k, 0)
            - (p.problem_premium if problem else p.premium) * np.maximum(1 - k, 0)
        )

    def lump(self, kind):
        """The years of defaults that come at once, and the chance that they come in this step."""
        lump = max(self.p.lumpiness, self.dt)
        return (1, 1) if self.kinds[kind][1] else (lump, self.dt / lump)

    def loss_rate(self, name, kind, z):
        pds, rate, lgd, correlation = self.classes[name]
        defaults = ndtr((ndtri(pds[kind]) + math.sqrt(correlation) * z) / math.sqrt(1 - correlation))
        return self.lump(kind)[0] * (lgd + rate) * defaults

    def shown(self, e):
        return np.maximum(e, np.minimum(e + self.p.concealment, self.p.well_capitalised))

    def ratio(self, state, paying):
        p, ratio = self.p, self.p.risk_based
        if self.states[state].crisis:
            ratio = ratio - p.countercyclical_buffer if p.crisis_risk_based is None else p.crisis_risk_based
        if self.states[state].boom:
            ratio += p.boom_buffer
        return ratio - (0 if paying else p.conservation_buffer)

    def charge(self, a, x, ratio):
        p = self.p
        charge = max(ratio * (p.weight_scale * (a * p.prime_weight + x * p.risky_weight) + p.other_risk) - p.tier2, 0)
        return charge if p.alternative_leverage is None else min(charge, p.alternative_leverage)

    def needed(self, a, x, state, paying):
        needed = self.charge(a, x, self.ratio(state, paying))
        for limit in self.p.limits:
            needed = max(needed, limit.prime * a + limit.risky * x + limit.constant)
        return needed

    def liquid_enough(self, k, a, x):
        return max(1 - a - x - self.p.other_assets, 0) >= self.liquidity * (1 - k) - SLACK

    def within_bounds(self, a, x):
        p = self.p
        return max(a + x - p.max_loans, x - p.max_risky * (a + x), a - p.prime_cap, x - p.risky_cap) <= SLACK


class PlainSolver(Formulas):
    def __init__(self, problem, capital, prime, risky):
        super().__init__(problem)
        self.k, self.cell = capital, capital[1] - capital[0]
        self.portfolios = list(zip(prime, risky, strict=True))
        self.books = self.portfolios if self.slow else [(problem.min_loans, 0.0)]
        self.salvage = np.maximum(capital - problem.resolution_cost, 0)
        access = [self.chance(problem.crisis_access if state.crisis else problem.access) for state in self.states]
        self.access = np.reshape(access, (-1, 1, 1, 1, 1))
        self._lay_out_audits()
        self._lay_out_moves(np.unique(prime), np.unique(risky))
        self._lay_out_rules()
        self._lay_out_earnings()
        self.shape = (len(self.states), len(self.listed), len(self.books), capital.size)

    def _lay_out_audits(self):
        """A status is (problem bank, steps since the audit); the steps count only if audits are periodic."""
        p, rates = self.p, (self.p.audit_rate, self.p.problem_audit_rate)
        if p.audits == "periodic":
            gaps = [round(1 / (rate * self.dt)) for rate in rates]
            statuses = [(listed, waited) for listed in (0, 1) for waited in range(gaps[listed])]
            audit = [float(waited + 1 == gaps[listed]) for listed, waited in statuses]
            self.later = [statuses.index((listed, (waited + 1) % gaps[listed])) for listed, waited in statuses]
        else:
            statuses, audit, self.later = [(0, 0), (1, 0)], [self.chance(rate) for rate in rates], [0, 1]
        self.audit, self.just_listed = np.reshape(audit, (-1, 1, 1)), statuses.index((1, 0))
        self.listed = np.array([listed for listed, _ in statuses], bool)

        def below(level):
            return np.clip((level - self.k) / self.cell + 0.5, 0, 1)

        self.failing, self.exposed = below(p.closure_threshold), below(p.closure_threshold - p.concealment)
        tests = [self.charge(a, x, p.well_risk_based) if p.well_risk_based else -1 for a, x in self.books]
        self.weak = np.array([below(max(p.well_capitalised, test)) for test in tests])

    def _lay_out_moves(self, primes, riskies):
        """`moves` are (book, a, x), each book's safest first; `lottery` is [move, portfolio]."""
        p = self.p

        def ends(now, nodes, life, growth, floor):
            least = max(now * (1 - self.dt / life) if life else 0, floor)
            most = min(now + self.dt * growth if growth else 1, nodes[-1])
            return sorted({least, most, *nodes[(least < nodes) & (nodes < most)]})

        def offered(a, x):
            if not self.slow:
                return [self.books[0], *self.portfolios[1:]]
            return itertools.product(
                ends(a, primes, p.prime_life, p.prime_growth, p.min_loans),
                ends(x, riskies, p.risky_life, p.risky_growth, 0),
            )

        def shares(amount, nodes):
            return [np.interp(amount, nodes, nodes == node) for node in nodes]

        self.moves = [
            (book, *loans)
            for book, held in enumerate(self.books)
            for number, loans in enumerate(offered(*held))
            if number == 0 or self.within_bounds(*loans)
        ]
        self.safest = np.searchsorted([book for book, _, _ in self.moves], np.arange(len(self.books)))
        self.lottery = sparse.csr_array(
            np.array([np.outer(shares(a, primes), shares(x, riskies)).ravel() for _, a, x in self.moves])
            if self.slow
            else np.eye(len(self.moves))
        )

    def _lay_out_rules(self):
        """Each rule is tested at the cell's lower edge."""
        p, edge, states = self.p, self.k - self.cell / 2, len(self.states)
        self.allowed = np.zeros((states, 3, len(self.moves), edge.size), bool)  # [state, footing, move, cell]
        self.compliant = np.zeros(
            (states, 1, len(self.books), 2, edge.size), bool
        )  # [state, any status, book, audited]
        for state, footing in np.ndindex(states, 3):
            shown = (self.shown(edge) if footing == UNAUDITED else edge) + SLACK
            for move, (book, a, x) in enumerate(self.moves):
                needed, safest = self.needed(a, x, state, footing == PAYING), move == self.safest[book]
                allowed = safest | ((shown >= needed) & self.liquid_enough(edge, a, x))
                if footing == PAYING:
                    allowed &= shown >= max(p.leverage, p.well_capitalised, needed)
                elif safest:
                    self.compliant[state, 0, book, footing] = shown >= max(p.leverage, needed)
                self.allowed[state, footing, move] = allowed

    def _lay_out_earnings(self):
        z = np.linspace(-7, 7, 4001)
        density = np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum()
        masses = []
        for kind in range(len(self.kinds)):
            prime, risky = self.loss_rate("prime", kind, z), self.loss_rate("risky", kind, z)
            masses += [self._profit(a, x, kind, a * prime + x * risky, density) for a, x in self.portfolios]
        # Values are read this many cells below and above the grid, which is as far as a step can take a bank.
        masses = np.array(masses).reshape(len(self.kinds), 1, len(self.portfolios), -1)
        possible = np.flatnonzero(masses.max(axis=(0, 1, 2)) > 1e-13) - masses.shape[-1] // 2
        loss, gain = max(-possible[0], 0), max(possible[-1], 0)
        moved = [
            self.dt * self.capital_income(self.k, a, x, state, listed) / self.cell
            for state in range(len(self.states))
            for listed in self.listed
            for a, x in self.portfolios
        ]
        moved = np.reshape(moved, (-1, len(self.listed), len(self.portfolios), self.k.size))
        self.under, self.over = loss + math.ceil(abs(moved).max()), gain + math.ceil(abs(moved).max()) + 1
        self.length = fft.next_fast_len(self.under + self.k.size + self.over, real=True)
        middle = masses.shape[-1] // 2
        self.spectra = fft.rfft(masses[..., middle - loss : middle + gain + 1], self.length).conj()
        place = np.arange(self.k.size) + moved + self.under - loss
        self.lower, self.upper_share = np.floor(place).astype(int), place % 1

    def _profit(self, a, x, kind, credit_losses, density):
        """Masses on whole cells, with no profit in the middle."""
        p, reach = self.p, round(1.2 / self.cell)
        cells, income = np.arange(-reach, reach + 1), self.dt * self.loan_income(a, x, self.after[kind]) / self.cell

        def split(amounts, chances):
            lower, up = np.floor(amounts).astype(int) + reach, amounts % 1
            return np.bincount(np.r_[lower, lower + 1], np.r_[chances * (1 - up), chances * up], cells.size)

        def with_noise(masses, added_variance):
            variance = max(p.noise**2 * self.dt / self.cell**2 - added_variance, 0)
            noise = np.array([variance / 2, 1 - variance, variance / 2])
            if variance >= 0.5:
                noise = np.exp(-(cells[cells**2 < 64 * variance] ** 2) / (2 * variance))
            return np.convolve(masses, noise / noise.sum(), "same")

        def with_loss(masses, chance, mean):
            """An exponential one. On cell j it leaves the second difference of its mean excess over j."""
            mean, j = mean / self.cell, np.arange(-1, reach + 2)
            loss = np.diff(chance * mean * np.exp(-np.maximum(j, 0) / mean) + np.maximum(-j, 0), 2)
            return np.convolve(masses, loss[::-1])[reach:]

        realised = self.lump(kind)[1]
        masses = realised * with_noise(split(income - credit_losses / self.cell, density), 1 / 6)
        masses += (1 - realised) * with_noise(split(np.array([income]), 1), income % 1 * (1 - income % 1))
        if p.run_size * p.haircut:
            costly = self.chance(p.run_rate) * math.exp(-max(1 - a - x - p.other_assets, 0) / p.run_size)
            masses = with_loss(masses, costly, p.haircut * p.run_size)
        if p.mishap_rate * p.mishap_size:
            masses = with_loss(masses, self.chance(p.mishap_rate), p.mishap_size)
        return masses

    def ahead(self, value, fallen=0.0, slope=1.0):
        """[state, status, move, cell]: the mean a step on. `fallen` holds below the grid, and `slope` above it."""
        under = np.broadcast_to(np.reshape(fallen, (-1, 1, 1, 1)), (*value.shape[:3], self.under))
        over = value[..., -1:] + slope * self.cell * np.arange(1, self.over + 1)
        spectra = fft.rfft(np.concatenate([under, value, over], axis=-1), self.length)
        mean = fft.irfft(np.einsum("cs,s...->c...", self.steps, self.spectra * spectra[self.after]), self.length)
        lower, upper = np.take_along_axis(mean, self.lower, -1), np.take_along_axis(mean, self.lower + 1, -1)
        held = lower + self.upper_share * (upper - lower)
        return np.array([[self.lottery @ by_status for by_status in by_economy] for by_economy in held])

    def before_audit(self, shut, opened, closed):
        """From what a bank gets with the equity market shut and open, as [state, status, book, audited, cell]."""
        decided = (1 - self.access) * shut + self.access * opened
        sound, listed = decided[:, 0, None, :, AUDITED], decided[:, self.just_listed, None, :, AUDITED]
        audited = (1 - self.weak) * sound + (self.weak - self.failing) * listed + self.failing * closed
        unaudited = (1 - self.exposed) * decided[:, self.later][:, :, :, UNAUDITED] + self.exposed * closed
        return self.audit * audited + (1 - self.audit) * unaudited

    def after_deciding(self, value):
        """[state, status, book, footing, cell]: the value of the best loans allowed."""
        offered = np.where(self.allowed[:, None], self.discount * self.ahead(value)[:, :, None], -np.inf)
        ends = [*self.safest[1:], len(self.moves)]
        return np.stack([offered[..., i:j, :].max(axis=3) for i, j in zip(self.safest, ends, strict=True)], axis=2)

    def improve(self, value):
        """The right-hand side of the Bellman equation."""
        p, k, decided = self.p, self.k, self.after_deciding(value)
        retain, price = decided[..., :PAYING, :], 1 + p.issue_rate
        pay_out = k + np.maximum.accumulate(decided[..., PAYING:, :] - k, axis=-1)
        pay_out[:, self.listed] = -np.inf
        lawful = np.where(self.compliant, retain, -np.inf)
        issue = price * k - p.issue_fixed + np.maximum.accumulate((lawful - price * k)[..., ::-1], axis=-1)[..., ::-1]
        always = np.maximum(pay_out, self.salvage)
        return self.before_audit(
            np.maximum(always, retain), np.maximum(always, np.maximum(lawful, issue)), self.salvage
        )

    def solve(self, tolerance, start=None):
        return self._fixed_point(self.improve, tolerance, start)

    def _fixed_point(self, step, tolerance, start):
        """The step is a contraction, so where it starts changes only how long it takes."""
        value = np.broadcast_to(np.maximum(self.k, 0), self.shape) if start is None else start
        while np.abs((later := step(value)) - value).max() > tolerance * (1 - self.discount):
            value = later
        return value

    # Given choices: `target` is [state, status, book, audited, market open, cell], the cell after deciding, and
    # `move` is [state, status, book, footing, that cell].

    def _chosen(self, table, target, move):
        """`table[state, status, move, cell]` where each state's choices lead."""
        state, status, book, audited, _, cell = np.indices(target.shape, sparse=True)
        footing = np.where(target < cell, PAYING, audited)
        return table[state, status, move[state, status, book, footing, target], target]

    def allows(self, target, move):
        """[like target]: whether the rules allow each choice."""
        state, status, book, audited, opened, cell = np.indices(target.shape, sparse=True)
        footing = np.where(target < cell, PAYING, audited)
        chosen = move[state, status, book, footing, target]
        lawful = np.where(opened, self.compliant[state, 0, book, audited, target], target <= cell)
        lawful &= (target >= cell) | ~self.listed[status]
        lawful &= self.allowed[state, footing, chosen, target] & (np.array(self.moves)[chosen, 0] == book)
        return lawful | (target == WALK_AWAY)

    def value_of(self, target, move, tolerance, start=None):
        paid = self.k - self.k[target]
        cash = np.where(paid < 0, (1 + self.p.issue_rate) * paid - self.p.issue_fixed, paid)

        def step(value):
            staying = cash + self.discount * self._chosen(self.ahead(value), target, move)
            decided = np.where(target == WALK_AWAY, self.salvage, staying)
            return self.before_audit(decided[..., 0, :], decided[..., 1, :], self.salvage)

        return self._fixed_point(step, tolerance, start)

    def opening(self, value):
        """[state]: a new bank's move, its cell, and its value beyond its capital, or minus infinity if it has none."""
        lawful = self.allowed[:, PAYING].copy()
        if self.slow:
            edge = self.k - self.cell / 2
            lawful &= [self.liquid_enough(edge, a, x) & self.within_bounds(a, x) for _, a, x in self.moves]
        surplus = np.where(lawful, self.discount * self.ahead(value)[:, 0] - self.k, -np.inf).reshape(len(lawful), -1)
        return *np.unravel_index(surplus.argmax(axis=1), lawful.shape[1:]), surplus.max(axis=1)

    def default_rate(self, target, move, first_move, first_cell, years):
        """A bank's yearly failures in the last third of these years, if its successors open with this move and cell."""
        failures, replaced, totals = np.zeros(self.shape), np.ones(len(self.states)), []
        for _ in range(years * self.p.steps_per_year):
            ahead = self.ahead(failures, fallen=replaced, slope=0.0)
            replaced = 1 + ahead[range(len(self.states)), 0, first_move, first_cell]
            decided = np.where(
                target == WALK_AWAY, replaced.reshape(-1, 1, 1, 1, 1, 1), self._chosen(ahead, target, move)
            )
            failures = self.before_audit(decided[..., 0, :], decided[..., 1, :], replaced.reshape(-1, 1, 1, 1))
            totals.append(self.long_run @ replaced)
        return (totals[-1] - totals[-1 - len(totals) // 3]) / (years / 3)
