"""The commercial bank as one would write it in plain Mesa: a Python agent for each bank.

It is the yardstick for speed, and a twin for tests. It shares the solved policies with the engine, and no code.
Audits come at random, and there is no contagion.
"""

import math
from statistics import NormalDist

import mesa
import pandas as pd

from benchmarks.plain_solver import PAYING, SLACK, WALK_AWAY, Formulas

NORMAL = NormalDist()


def at_depth(in_calm, in_crisis, depth):
    return in_calm + depth * (in_crisis - in_calm)


class Peers(Formulas):
    """What the banks of one peer group share: parameters, and a policy."""

    def __init__(self, policy):
        super().__init__(p := policy.problem)
        assert p.audits == "poisson"
        classes = self.classes.values()
        self.rates = [float(rate) for _, rate, _, _ in classes]
        self.losses = [
            (
                float(lgd + rate),
                [NORMAL.inv_cdf(pd) / math.sqrt(1 - correlation) for pd in pds],
                math.sqrt(correlation / (1 - correlation)),
            )
            for pds, rate, lgd, correlation in classes
        ]
        self.noise, self.run_chance = p.noise * math.sqrt(self.dt), self.chance(p.run_rate)
        self.mishap_chance, self.lumps = (
            self.chance(p.mishap_rate),
            [self.lump(kind) for kind in range(len(self.kinds))],
        )
        self.pds = (p.prime_pd, p.prime_crisis_pd or p.prime_pd), (p.risky_pd, p.risky_crisis_pd or p.risky_pd)
        self.mean_depth = float(self.long_run @ [state.depth for state in self.states])
        self.audit_chance = self.chance(p.audit_rate), self.chance(p.problem_audit_rate)
        self.access = [self.chance(p.crisis_access if state.crisis else p.access) for state in self.states]

        # Lists are several times faster than arrays to index one at a time.
        self.target, self.move = policy.choices.target.tolist(), policy.choices.move.tolist()
        self.capitals, self.cell, self.first_cell = policy.capital.tolist(), policy.grid.cell, policy.first_cell
        self.moves = list(zip(policy.space.moves.prime.tolist(), policy.space.moves.risky.tolist(), strict=True))
        self.safest = policy.space.moves.start.tolist()
        self.primes, self.riskies = sorted(set(policy.space.prime.tolist())), sorted(set(policy.space.risky.tolist()))
        self.enters, self.openings = policy.enters.tolist(), list(map(policy.opening, range(len(self.states))))

    def books_around(self, prime, risky):
        """The solver's four books around these loans, each after its weight."""

        def around(amount, nodes):
            last = len(nodes) - 1
            place = min(max((amount - nodes[0]) / (nodes[1] - nodes[0]), 0), last) if last else 0
            return (1 - place % 1, int(place)), (place % 1, min(int(place) + 1, last))

        columns, width = around(risky, self.riskies), len(self.riskies)
        return [(u * v, i * width + j) for u, i in around(prime, self.primes) for v, j in columns]


class PlainBank(mesa.Agent):
    def __init__(self, model, peers, sheet, founder):
        super().__init__(model)
        self.peers, self.sheet, self.size = peers, sheet, sheet["size"]
        capital, loans, share = peers.openings[model.state]
        if founder and not math.isnan(sheet["capital"]):
            capital, loans, share = sheet["capital"], sheet["loans"], sheet["risky_share"]
        self.capital, self.prime, self.risky = capital, loans * (1 - share), loans * share
        self.problem = founder and self.is_weak()
        legacy = sheet["legacy_loss"]
        self.old_losses = (legacy * sheet["calm_share"], legacy - sheet["usual_loss"]) if founder else (0, 0)
        # Its own mix of loans sets its default probabilities, and it charges for them.
        (prime_pd, prime_crisis_pd), (risky_pd, risky_crisis_pd) = peers.pds
        calm, crisis = prime_pd * sheet["calm_scale"], prime_crisis_pd * sheet["crisis_scale"]
        self.markup = peers.losses[0][0] * at_depth(calm - prime_pd, crisis - prime_crisis_pd, peers.mean_depth)
        hidden = sheet["hidden_risk"]
        self.own_pds = (calm, hidden * crisis), (risky_pd, hidden * risky_crisis_pd * sheet["risky_scale"])

    def is_weak(self):
        p = self.peers.p
        loans = (self.prime, self.risky) if self.peers.slow else (p.min_loans, 0)
        return self.capital < max(p.well_capitalised, self.peers.charge(*loans, p.well_risk_based))

    def shown(self, capital, audited):
        p = self.peers.p
        return capital if audited else max(capital, min(capital + p.concealment, p.well_capitalised))

    def step(self):
        model = self.model
        self.earn()
        shown = self.shown(self.capital, False)
        if any(self.old_losses):  # these cannot be hidden
            left = self.sheet["persistence"] ** ((model.steps - 0.5) * model.dt)
            loss = model.dt * left * at_depth(*self.old_losses, model.now.depth)
            self.capital, shown = self.capital - loss, shown - loss
        audited = model.random.random() < self.peers.audit_chance[self.problem]
        if audited:
            model.audits += 1
            shown, self.problem = self.capital, self.is_weak()
        if shown < self.peers.p.closure_threshold:
            model.resolve(self, "audit" if audited else "exposed")
        else:
            self.decide(audited)

    def earn(self):
        model, peers, p, random = self.model, self.peers, self.peers.p, self.model.random
        capital, loans, comfortable = self.capital, self.prime + self.risky, p.distress_level
        if p.buffer is not None:
            charge = peers.charge(self.prime, self.risky, peers.ratio(model.state, paying=True))
            comfortable = max(comfortable, max(p.leverage, p.well_capitalised, charge) + p.buffer)
        risky_rate, risky_slope = peers.rates[1], p.risky_slope
        if model.now.boom:
            risky_rate, risky_slope = risky_rate + p.boom_margin, risky_slope / p.boom_demand
        income = self.prime * (peers.rates[0] + self.markup) + self.risky * risky_rate - p.overhead
        income -= (p.loan_slope * max(loans - p.captive_loans, 0) ** 2 + risky_slope * self.risky**2) / 2
        income += p.equity_offset * p.cost_of_equity * min(max(capital, 0), 1)
        income -= p.distress_rate * max(comfortable - capital, 0)
        income -= p.decay_rate * (p.crisis_decay if model.now.crisis else 1) * max(p.decay_level - capital, 0)
        premium = model.dt * max(1 - capital, 0) * (p.problem_premium if self.problem else p.premium)
        change = model.dt * income - premium + peers.noise * random.gauss()
        lump, realised = peers.lumps[model.kind]
        if random.random() < realised:
            z, depth = model.common + model.own * random.gauss(), model.now.depth
            classes = zip(peers.losses, peers.pds, self.own_pds, (self.prime, self.risky), strict=True)
            for (severity, thresholds, loading), usual, own, held in classes:
                scale = max(at_depth(*own, depth) / at_depth(*usual, depth), 0)
                change -= lump * held * severity * min(scale * NORMAL.cdf(thresholds[model.kind] + loading * z), 1)
        if random.random() < peers.run_chance:
            change -= p.haircut * max(p.run_size * random.expovariate(1) - max(1 - loans - p.other_assets, 0), 0)
        if random.random() < peers.mishap_chance:
            change -= p.mishap_size * random.expovariate(1)
        self.capital += change
        model.premiums += self.size * premium

    def decide(self, audited):
        model, peers = self.model, self.peers
        market_open = model.random.random() < peers.access[model.state]
        cell = max(min(int(self.capital / peers.cell - peers.first_cell), len(peers.capitals) - 1), 0)
        targets, moves = peers.target[model.state][self.problem], peers.move[model.state][self.problem]
        books = peers.books_around(self.prime, self.risky) if peers.slow else [(1, 0)]
        nearest = targets[max(books)[1]][audited][market_open][cell]
        if nearest == WALK_AWAY:
            model.resolve(self, "walk_away")
            return
        paid = prime = risky = 0
        for weight, book in books:
            target = targets[book][audited][market_open][cell]
            if target == WALK_AWAY:
                move = peers.safest[book]
            elif target < cell:
                move, paid = moves[book][PAYING][target], paid + weight * (self.capital - peers.capitals[target])
            else:
                move = moves[book][audited][target]
            prime, risky = prime + weight * peers.moves[move][0], risky + weight * peers.moves[move][1]
        capital = peers.capitals[nearest] if nearest > cell else self.capital - paid
        if peers.slow:
            capital, prime, risky = self.within_rules(capital, prime, risky, audited, market_open)
        self.capital, self.prime, self.risky = capital, prime, risky

    def within_rules(self, capital, prime, risky, audited, market_open):
        """A mix of four lawful decisions need not be lawful."""
        peers, p, state, dt = self.peers, self.peers.p, self.model.state, self.model.dt
        safe_prime = max(self.prime * (1 - dt / (p.prime_life or dt)), min(self.prime, p.min_loans))
        safe_risky = self.risky * (1 - dt / (p.risky_life or dt))
        if capital < self.capital:
            floor = max(p.leverage, p.well_capitalised, peers.needed(safe_prime, safe_risky, state, True))
            capital = min(max(capital, floor), self.capital)
        if market_open:
            floor = max(p.leverage, peers.needed(safe_prime, safe_risky, state, False))
            if self.shown(capital, audited) < floor - SLACK:
                capital = floor - p.concealment if floor <= p.well_capitalised and not audited else floor
        prime = max(min(prime, self.prime + dt * (p.prime_growth or math.inf)), safe_prime)
        risky = max(min(risky, self.risky + dt * (p.risky_growth or math.inf)), safe_risky)

        def shortfalls(prime, risky):
            return (
                peers.needed(prime, risky, state, capital < self.capital) - self.shown(capital, audited),
                peers.liquidity * (1 - capital) - max(1 - prime - risky - p.other_assets, 0),
                prime + risky - p.max_loans,
            )

        wished = shortfalls(prime, risky)
        if max(wished) <= SLACK:
            return capital, prime, risky
        safe = shortfalls(safe_prime, safe_risky)
        part = 0 if max(safe) > 0 else min(s / (s - w) for s, w in zip(safe, wished, strict=True) if w > 0)
        return capital, safe_prime + part * (prime - safe_prime), safe_risky + part * (risky - safe_risky)


class PlainModel(mesa.Model):
    def __init__(self, banks, common_share, seed):
        super().__init__(rng=seed)
        self.law = law = banks[0][0]
        self.dt, self.chances = law.dt, law.steps.tolist()
        self.loading, self.own = math.sqrt(common_share), math.sqrt(1 - common_share)
        self.state, self.fund, self.closed, self.vacant = 0, 0.0, [], []
        for peers, sheet in banks:
            hidden_risk = self.random.lognormvariate(-(sheet["doubt"] ** 2) / 2, sheet["doubt"])
            PlainBank(self, peers, sheet | {"hidden_risk": hidden_risk}, founder=True)
        self.datacollector = mesa.DataCollector(
            {name: name for name in ("crisis", "failures", "hole", "premiums", "fund", "audits")}
            | {
                "capital": lambda model: sum(bank.size * bank.capital for bank in model.agents),
                "loans": lambda model: sum(bank.size * (bank.prime + bank.risky) for bank in model.agents),
                "risky_loans": lambda model: sum(bank.size * bank.risky for bank in model.agents),
                "problem_banks": lambda model: sum(bank.problem for bank in model.agents),
            }
        )

    def step(self):
        (self.kind,) = self.random.choices(range(len(self.law.kinds)), self.chances[self.state])
        self.state, self.common = self.law.after[self.kind], self.loading * self.random.gauss()
        self.now = self.law.states[self.state]
        self.crisis = self.now.crisis
        self.failures, self.audits, self.hole, self.premiums = 0, 0, 0.0, 0.0
        self.agents.do("step")
        for peers, sheet in self.vacant:
            if peers.enters[self.state]:
                PlainBank(self, peers, sheet, founder=False)
        self.vacant = [(peers, sheet) for peers, sheet in self.vacant if not peers.enters[self.state]]
        self.fund += self.premiums - self.hole
        self.datacollector.collect(self)

    def resolve(self, bank, cause):
        hole = bank.size * max(bank.peers.p.resolution_cost * bank.sheet["cost_scale"] - bank.capital, 0)
        self.failures += 1
        self.hole += hole
        self.closed.append({"step": self.steps, "bank_id": bank.unique_id, "cause": cause, "hole": hole})
        self.vacant.append((bank.peers, bank.sheet))
        bank.remove()


def plain_banks(setup):
    """Each bank's peers and opening balance sheet, from a prepared scenario."""
    peers = [Peers(solved.policy) for cohort in setup.phases[1].cohorts for solved in cohort.solved]
    sheets = pd.DataFrame(setup.population.sheets._asdict()).assign(size=setup.population.size).to_dict("records")
    return [(peers[number], sheet) for number, sheet in zip(setup.phases[1].policy, sheets, strict=True)]


def run_plain(banks, steps, replications, common_share=0.3):
    """The tables `system` and `failures`."""
    systems, failures = [], []
    for replication in range(replications):
        model = PlainModel(banks, common_share, replication)
        for _ in range(steps):
            model.step()
        systems.append(model.datacollector.get_model_vars_dataframe().assign(replication=replication))
        failures += [row | {"replication": replication} for row in model.closed]
        getattr(mesa.Agent, "_ids", {}).pop(model, None)
    return pd.concat(systems, ignore_index=True), pd.DataFrame(failures)
