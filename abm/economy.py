"""The economy's path in each replication: its state, its shocks and the common factor."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.draws import Keys, keys_for, normals, purpose, subkeys, uniforms
from abm.settings import Boom, Settings, Shock
from policies.economy import CRISIS
from policies.numerics.gaussian import Floats

_FACTOR, _JUMP_FACTOR = purpose("common factor"), purpose("common jumps")
_USES = np.array([purpose("shock"), purpose("recovery"), purpose("depth")])
States = NDArray[np.int64]
Flags = NDArray[np.bool_]

BLOCK, CANDIDATES = 256, 16  # a block of replications chooses its paths among this many for each
_BIT_REVERSED = np.array([int(f"{place:08b}"[::-1], 2) for place in range(BLOCK)])  # any run of these is well spread
_BOOM_YEARS = 4.0  # risky loans take about this long to build up, or to run off


class Now(NamedTuple):
    """What kernels know of the current step. Arrays are indexed by replication."""

    stream: Keys
    crisis: Flags
    shock: Flags
    factor: Floats  # Z: high is bad
    jump_factor: Floats  # a second, independent factor, for kinds that also jump
    crisis_factor: Floats  # Z for losses that last through a crisis; a scripted severity lasts with them
    common: float  # a bank's loading on a factor
    own: float
    dt: float
    start: float  # years
    state: States  # its number among the law's `states`
    step: States  # and that of this kind of step, among its `steps`
    boom: Flags
    depth: Floats  # zero outside a crisis


class Economy:
    """One path for each of `keys`. `weight` is the likelihood ratio that undoes importance sampling."""

    def __init__(self, settings: Settings, keys: Keys) -> None:
        self.settings, self.law, self._keys = settings, settings.law, keys
        states, stress = self.law.states, settings.stress
        self._boom = np.array([state.boom for state in states])
        self._crisis = np.array([state.crisis for state in states])
        self._depth = np.array([state.depth for state in states])
        self._chance = np.array([state.chance for state in states])
        exits = [self.law.exits(state, settings.dt) for state in states]
        shocks, leaves, self._following = map(np.array, zip(*exits, strict=True))
        self._shock_chance = shocks * stress.random_shocks
        self._leave_chance = leaves * (stress.random_shocks | self._boom | self._crisis)
        self._shock_step = np.zeros(len(states), np.int64)
        self._shock_step[self._crisis] = [number for number, step in enumerate(self.law.steps) if step.shock]

        self.state = np.full(keys.size, self.law.state_named(self.law.opening_state or "calm"))
        self.weight = np.ones(keys.size)
        events: list[Shock | Boom] = [*stress.booms, *stress.shocks]
        self._script = {settings.step_at(event.at): event for event in events}
        self._ends = np.zeros(len(states), np.int64)  # the step in which the script ends each state
        self._severity: float | None = None

    @property
    def crisis(self) -> Flags:
        return self._crisis[self.state]

    def strike(self, step: int, event: Shock | Boom) -> None:
        self._state_for(event)  # refuse it now, and not in the middle of the step
        self._script[step] = event

    def step(self, step: int, stream: Keys) -> Now:
        """`stream` keys the banks' draws in this step."""
        own = subkeys(self._keys, np.full(self._keys.size, step))
        shock_draw, leave_draw, depth_draw = uniforms(own, _USES, np.uint64(0)).T
        factor, before = normals(own, _FACTOR), self.state
        if event := self._script.get(step):
            shock = np.full(before.size, isinstance(event, Shock))
            self._follow(event, step, factor)
        else:
            chance = self._shock_chance[before]
            shock, struck = shock_draw < chance, _drawn(self._chance, depth_draw)
            if self.settings.importance.extra_shocks:
                shock = self._add_extra_shocks(shock_draw, depth_draw, chance, factor, struck)
            ends = self._ends[before]
            leaves = np.where(step > ends, leave_draw < self._leave_chance[before], step == ends)
            unstruck = np.where(leaves, self._following[before], before)
            self.state = np.where(shock, np.where(self._crisis[before], before, struck), unstruck)
        lasts = self._severity is not None and step < self._ends[CRISIS]
        return self._now(step, stream, shock, factor, np.full_like(factor, self._severity) if lasts else factor)

    def opening(self, stream: Keys) -> Now:
        """Before the first step."""
        return self._now(0, stream, np.zeros(stream.size, np.bool_), np.zeros(stream.size), np.zeros(stream.size))

    def _now(self, step: int, stream: Keys, shock: Flags, factor: Floats, crisis_factor: Floats) -> Now:
        common, dt, state = self.law.common_share, self.settings.dt, self.state
        return Now(
            stream=stream,
            crisis=self.crisis,
            shock=shock,
            factor=factor,
            jump_factor=normals(stream, _JUMP_FACTOR),
            crisis_factor=crisis_factor,
            common=math.sqrt(common),
            own=math.sqrt(1 - common),
            dt=dt,
            start=(step - 1) * dt,
            state=state,
            step=np.where(shock, self._shock_step[state], state),
            boom=self._boom[state],
            depth=self._depth[state],
        )

    def _state_for(self, event: Shock | Boom) -> int:
        if isinstance(event, Boom):
            return self.law.state_named("boom")
        return CRISIS if event.depth is None else self.law.state_of_depth(event.depth)

    def _follow(self, event: Shock | Boom, step: int, factor: Floats) -> None:
        def end(years: float) -> int:
            return step + max(round(years * self.settings.steps_per_year), 1)

        if isinstance(event, Boom):
            self.state = np.full_like(self.state, self._state_for(event))
            self._ends[self._boom] = end(event.years) if event.years else 0
            return
        self.state = np.where(self.crisis & (event.depth is None), self.state, self._state_for(event))
        if event.severity is not None:
            factor[:] = event.severity
        if event.crisis_years is not None:
            self._severity, self._ends[self._crisis] = event.severity, end(event.crisis_years)

    def _add_extra_shocks(
        self, draw: Floats, depth_draw: Floats, chance: Floats, factor: Floats, struck: States
    ) -> Flags:
        """Extra shocks come on top of the true ones, so that no weight can grow much beyond exp(extra_shocks).

        They have a higher factor. Those that start a crisis also favour the deep ones, by the square of the depth.
        """
        importance = self.settings.importance
        extra = np.minimum(importance.extra_shocks / self.settings.steps, (1 - chance) / 2) * (chance > 0)
        shock = draw < chance + extra
        added = shock & (draw >= chance)
        favour = np.maximum(self._depth, 0.1) ** 2
        favour /= favour @ self._chance
        struck[added] = _drawn(favour * self._chance, depth_draw[added])
        factor += importance.extra_severity * added
        likelier = np.exp(importance.extra_severity * (factor - importance.extra_severity / 2))
        likelier *= np.where(self.crisis, 1.0, favour[struck])
        true = np.where(shock, chance, 1 - chance)
        self.weight = self.weight * true / (true + np.where(shock, extra * likelier, -extra))
        return shock


def _drawn(chances: Floats, draw: Floats) -> States:
    reach = chances.cumsum()
    return np.searchsorted(reach, draw * reach[-1])


def is_stratified(settings: Settings) -> bool:
    return bool(settings.importance.stratify and settings.stress.random_shocks and not settings.importance.extra_shocks)


def stratified_paths(settings: Settings, replications: Sequence[int]) -> tuple[Keys, Floats]:
    """The key of each replication's path, and that path's rank from the mildest, 0, to the harshest, 1.

    Each block of replications ranks a pool of paths, and takes evenly spaced ranks from a random start. So every
    replication alone is a true draw and needs no weight, while together they hold the right share of bad times.
    """
    only_economy = Settings(
        **{name: getattr(settings, name) for name in ("years", "steps_per_year", "seed", "economy", "stress")}
    )
    blocks, places = np.divmod(np.array(replications), BLOCK)
    keys, ranks = np.empty(blocks.size, np.uint64), np.empty(blocks.size)
    for block in np.unique(blocks).tolist():
        pool, start = _ranked_pool(only_economy, block)
        rank = (start + CANDIDATES * _BIT_REVERSED[places[blocks == block]]) % pool.size
        keys[blocks == block], ranks[blocks == block] = pool[rank], (rank + 0.5) / pool.size
    return keys, ranks


@functools.lru_cache(maxsize=16)
def _ranked_pool(settings: Settings, block: int) -> tuple[Keys, int]:
    """A crisis is the harsher the more it has cost so far, and the longer the boom before it. That guess only has to
    order the paths roughly: a poor one would leave more noise, but no bias.
    """
    seed = subkeys(keys_for("paths", settings.seed), np.array([block]))
    keys = subkeys(seed.repeat(BLOCK * CANDIDATES), np.arange(BLOCK * CANDIDATES))
    economy, dt = Economy(settings, keys), settings.dt
    harshness, spent, built = np.zeros(keys.size), np.zeros(keys.size), 1.0 * economy.opening(keys).boom
    for step in range(1, settings.steps + 1):
        now = economy.step(step, keys)
        built += (now.boom - built) * dt / _BOOM_YEARS
        cost = dt * now.depth * (1 + built)
        spent = np.where(now.crisis, spent + cost, spent * (1 - dt / _BOOM_YEARS))
        harshness += cost * np.minimum(spent, 2 * _BOOM_YEARS) * now.depth
    start = uniforms(seed, np.array([purpose("first rank")]), np.uint64(0)).item()
    return keys[np.argsort(harshness, kind="stable")], int(start * keys.size)
