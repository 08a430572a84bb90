"""The economy's law, which every kind of bank lives under: a Markov chain with named states.

Elsewhere a state is only a number, and whatever depends on it is looked up in `states`.
"""

import functools
import math
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from policies.errors import InputError
from policies.numerics.gaussian import Floats
from policies.parameters import YEARLY, Parameters, parameter, unknown

CALM, CRISIS = 0, 1  # every chain begins with calm and with its usual crisis, whose depth is nearest to 1
MOST_DEPTHS = 8
DEEPEST = 10.0
_DOUBLINGS = 60  # of the horizon, after which the chain has forgotten its start
Exits = tuple[tuple[float, float, int], ...]  # for each state, as `EconomyLaw.exits` gives them


def chance(rate: float, dt: float) -> float:
    """The probability that an event which comes at `rate` comes within `dt`."""
    return -math.expm1(-rate * dt)


class State(NamedTuple):
    name: str
    boom: bool = False
    crisis: bool = False
    depth: float = 0.0
    chance: float = 0.0  # that a new crisis is this one


class Step(NamedTuple):
    """What a step can bring: the state that it ends in, with or without a shock."""

    after: int
    shock: bool


class Depth(Parameters):
    """One of the depths that a crisis can have. It keeps its depth until it ends."""

    depth: float = parameter(..., "Losses beyond calm, as a multiple of the usual crisis's", ge=0, le=DEEPEST)
    chance: float = parameter(..., "That a crisis has this depth; the chances add up to 1", ge=0, le=1)


class EconomyLaw(Parameters):
    """How the economy moves between calm, boom and crisis."""

    shock_rate: float = parameter(0.05, "Rate of shocks in calm; each starts a crisis", YEARLY, ge=0)
    crisis_shock_rate: float = parameter(0.1, "Rate of further shocks in a crisis", YEARLY, ge=0)
    recovery_rate: float = parameter(0.35, "Rate at which a crisis ends", YEARLY, ge=0)
    common_share: float = parameter(0.3, "Part of a bank's risk that all banks share", "share of variance", ge=0, le=1)
    boom_rate: float = parameter(0.0, "Rate at which a boom starts, in calm", YEARLY, ge=0)
    boom_end_rate: float = parameter(0.0, "Rate at which it ends softly", YEARLY, ge=0)
    boom_shock_rate: float | None = parameter(
        None, "Rate at which it ends in a crisis; unset, shock_rate", YEARLY, ge=0
    )
    boom_demand: float = parameter(1.0, "In a boom, risky_slope is divided by this", gt=0, le=100)
    boom_margin: float = parameter(0.0, "In a boom, risky loans earn this on top", YEARLY, ge=0, le=0.5)
    depths: tuple[Depth, ...] = (Depth(depth=1.0, chance=1.0),)
    opening_state: Literal["calm", "boom", "crisis"] | None = parameter(
        None, "The state that the opening books are of; unset, boom for fitted books of 2004-07, else calm"
    )

    @model_validator(mode="after")
    def _depths_add_up(self) -> Self:
        if not 1 <= len(self.depths) <= MOST_DEPTHS:
            raise InputError(f"depths must list from 1 to {MOST_DEPTHS} depths, not {len(self.depths)}")
        if abs((total := sum(one.chance for one in self.depths)) - 1) > 0.001:
            raise InputError(f"the chances of depths add up to {total:g}, and must add up to 1")
        return self

    @property
    def has_booms(self) -> bool:
        return bool(self.boom_rate or self.boom_end_rate or self.opening_state == "boom")

    @property
    def states(self) -> tuple[State, ...]:
        return _states(tuple((one.depth, one.chance) for one in self.depths), self.has_booms)

    @property
    def steps(self) -> tuple[Step, ...]:
        """Step s ends in state s without a shock. The shocks follow, in the order of their crises."""
        return _steps(self.states)

    def state_named(self, name: str) -> int:
        names = [state.name for state in self.states]
        if name not in names:
            raise InputError(unknown("state", name, names))
        return names.index(name)

    def state_of_depth(self, depth: float) -> int:
        depths = [state.depth if state.crisis else None for state in self.states]
        if depth not in depths:
            known = ", ".join(f"{one.depth:g}" for one in self.depths)
            raise InputError(f"depth = {depth!r} is not among the depths that banks know: {known}")
        return depths.index(depth)

    def chances(self, dt: float) -> tuple[float, float, float]:
        """A step's probability of a shock in calm, of one in crisis, and of recovery if there is none."""
        return chance(self.shock_rate, dt), chance(self.crisis_shock_rate, dt), chance(self.recovery_rate, dt)

    def exits(self, state: State, dt: float) -> tuple[float, float, int]:
        """The chance of a shock; the chance, if there is none, of leaving the state; and the state that follows."""
        if state.crisis:
            return chance(self.crisis_shock_rate, dt), chance(self.recovery_rate, dt), CALM
        if state.boom:
            shock_rate = self.shock_rate if self.boom_shock_rate is None else self.boom_shock_rate
            return chance(shock_rate, dt), chance(self.boom_end_rate, dt), CALM
        following = self.state_named("boom") if self.has_booms else CALM
        return chance(self.shock_rate, dt), chance(self.boom_rate, dt), following

    def _all_exits(self, dt: float) -> Exits:
        return tuple(self.exits(state, dt) for state in self.states)

    def step_chances(self, dt: float) -> Floats:
        """[state, step]: the probability of each of `steps`."""
        return _step_chances(self.states, self._all_exits(dt)).copy()

    def transitions(self, dt: float) -> Floats:
        """[state, state a step later]"""
        return _transitions(self.states, self._all_exits(dt))

    def step_shares(self, dt: float) -> Floats:
        """[step]: how often each comes in the long run."""
        return _step_shares(self.states, self._all_exits(dt)).copy()

    def crisis_share(self, dt: float) -> float:
        """The long-run share of steps that end in crisis."""
        return float(self.step_shares(dt) @ [self.states[step.after].crisis for step in self.steps])

    def shock_share(self, dt: float) -> float:
        """The long-run share of steps with a shock."""
        return float(self.step_shares(dt) @ [step.shock for step in self.steps])


@functools.lru_cache(maxsize=64)
def _states(depths: tuple[tuple[float, float], ...], booms: bool) -> tuple[State, ...]:
    total = sum(chance for _, chance in depths)
    # A depth with no chance, which is only scripted, is never the usual one.
    usual_first = sorted(depths, key=lambda one: (not one[1], abs(one[0] - 1)))
    crises = [
        State(f"crisis of depth {depth:g}" if place else "crisis", crisis=True, depth=depth, chance=chance / total)
        for place, (depth, chance) in enumerate(usual_first)
    ]
    return (State("calm"), *crises, *([State("boom", boom=True)] if booms else []))


@functools.lru_cache(maxsize=64)
def _steps(states: tuple[State, ...]) -> tuple[Step, ...]:
    plain = [Step(after, False) for after in range(len(states))]
    return (*plain, *(Step(after, True) for after, state in enumerate(states) if state.crisis))


@functools.lru_cache(maxsize=64)
def _step_chances(states: tuple[State, ...], exits: Exits) -> Floats:
    steps = _steps(states)
    chances = np.zeros((len(states), len(steps)))
    for now, (state, (shock, leaves, following)) in enumerate(zip(states, exits, strict=True)):
        chances[now, now] = (1 - shock) * (1 - leaves)
        chances[now, following] += (1 - shock) * leaves
        for number, step in enumerate(steps):
            if step.shock:
                chances[now, number] = shock * (step.after == now if state.crisis else states[step.after].chance)
    return chances


def _transitions(states: tuple[State, ...], exits: Exits) -> Floats:
    return _step_chances(states, exits) @ np.eye(len(states))[[step.after for step in _steps(states)]]


@functools.lru_cache(maxsize=64)
def _step_shares(states: tuple[State, ...], exits: Exits) -> Floats:
    """From a calm start. This also holds for a chain that gets stuck in a state."""
    ahead = (_transitions(states, exits) + np.eye(len(states))) / 2  # so that it cannot alternate
    for _ in range(_DOUBLINGS):
        ahead = ahead @ ahead
        ahead /= ahead.sum(axis=1, keepdims=True)
    return ahead[CALM] @ _step_chances(states, exits)
