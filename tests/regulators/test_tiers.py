"""Rules by size, the presets that have them, and the insurance limit."""

import json
import math
import pickle
import tomllib

import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

from policies.errors import InputError
from policies.rules import Rules
from regulators.differences import rules_that_differ
from regulators.regime import PRESETS, Regime
from regulators.tiers import Tier, numbers_at

US = Regime(preset="us-2025")
OWN = {"from_dollars": 1e11, "leverage": 0.08}
SIZES = (1e9, 50e9, 100e9, 250e9, 700e9)


def by_size(regime, rule):
    return [getattr(regime.within(numbers_at(regime.tiers, dollars)), rule) for dollars in SIZES]


def reopened(regime):
    return Regime(**tomllib.loads(tomli_w.dumps(regime.model_dump(exclude_none=True))))


def test_later_tiers_override_earlier_ones():
    regime = Regime(tiers=[{"lcr": 0.5, "limits": [{"risky": 1}]}, {"banks": [628, "Citi"], "lcr": 1}])
    assert regime.tiers[1].rules == {"lcr": 1.0}
    assert regime.within([1, 0]) == Regime(lcr=1, limits=[{"risky": 1}])
    assert regime.within([]) == Regime()
    assert regime.within([0]) is regime.within((0,))
    assert [numbers_at(regime.tiers, 1e9, bank) for bank in (1, 628, "Citi")] == [(0,), (0, 1), (0, 1)]
    assert Tier.model_fields.keys() > {*Rules.model_fields, "mark_to_market", "pricing"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tiers": [{"levrage": 0.1}]}, "in tiers.0: unknown key 'levrage'. Did you mean 'leverage'"),
        ({"tiers": [{}, {"leverage": 8}]}, "in tiers.1: leverage = 8.0 is not allowed"),
        ({"tiers": [{"coverage": "insured"}]}, "coverage is the same for all banks"),
        ({"tiers": [{"from_dollars": 2, "below_dollars": 1}]}, "must be less than below_dollars"),
        ({"tiers": [{"from_dollars": 2, "banks": [1]}]}, "by size or by name"),
        ({"tiers": [{"banks": [True]}]}, "a list of ids or names"),
        ({"tiers": [{"banks": 628}]}, "banks = 628 is not allowed"),
        ({"tiers": OWN}, "a list of tables"),
        ({"tiers": [{}] * 21}, "the limit is 20"),
        ({"tiers": [{"closure_threshold": 0.06}]}, "in tiers.0: closure_threshold = 0.06 is above"),
        ({"tiers": [{"pricing": "fair"}], "resolution": "bail_in"}, "in tiers.0: .*fixed share"),
        (
            {"tiers": [{"from_dollars": 5, "well_capitalised": 0.03}, {"banks": [1], "closure_threshold": 0.04}]},
            "in tiers.0 with tiers.1: closure_threshold",
        ),
        ({"tiers.0.leverage": 0.1}, "there is no tiers.0: the regime has 0"),
        ({"tiers.leverage": 0.1}, "by its number"),
        ({"tiers": [{}], "tiers.0.lcr": 1, "regime.tiers.0.lcr": 2}, "the same key"),
        ({"insurance_limit": 0}, 'above 0 or "unlimited"'),
        ({"insurance_limit": -math.inf}, "insurance_limit"),
    ],
)
def test_bad_keys_are_refused_with_the_reason(keys, message):
    with pytest.raises(InputError, match=message):
        Regime(**keys)


def test_tiers_are_checked_only_in_combinations_that_a_bank_can_meet():
    apart = [{"below_dollars": 5, "well_capitalised": 0.03}, {"from_dollars": 5, "closure_threshold": 0.04}]
    assert len(Regime(tiers=apart).tiers) == 2
    assert Regime(tiers=[{"well_capitalised": 0.1}, {"closure_threshold": 0.08}]).within([0, 1]).closure_level == 0.08


def test_the_us_rules_tighten_with_size():
    assert by_size(US, "lcr") == [0, 0, 0.7, 1, 1]
    assert by_size(US, "alternative_leverage") == [0.09, None, None, None, None]
    assert by_size(US, "well_capitalised") == [0.05] * 4 + [0.07]
    minimums = [a - b for a, b in zip(by_size(US, "risk_based"), by_size(US, "conservation_buffer"), strict=True)]
    assert minimums == pytest.approx([0.08] * 5)
    assert (US.depositor_preference, US.fund_rules, US.mark_to_market) == (True, True, False)


@pytest.mark.parametrize(
    ("preset", "rows"),
    [
        (
            "us-2026",
            [
                ("well_capitalised", "from $700 billion", (0.07, 0.05)),
                ("alternative_leverage", "below $10 billion", (0.09, 0.08)),
            ],
        ),
        (
            "us-forbearance",
            [
                ("audit_rate", "all banks", (1, 0.5)),
                ("problem_audit_rate", "all banks", (2, 1)),
                ("closure_threshold", "all banks", (0.02, -0.1)),
            ],
        ),
        (
            "us-high-equity",
            [
                ("well_capitalised", "below $700 billion", (0.05, 0.2)),
                ("well_capitalised", "from $700 billion", (0.07, 0.2)),
                ("leverage", "all banks", (0.04, 0.2)),
            ],
        ),
    ],
)
def test_a_preset_that_builds_on_another_changes_only_what_it_claims_to(preset, rows):
    assert sorted(rules_that_differ([US, Regime(preset=preset)])) == sorted(rows)


def test_differences_are_those_that_banks_face():
    assert rules_that_differ([Regime(lcr=1), Regime(tiers=[{"lcr": 1}])]) == []
    named = US.replace(tiers=[{"banks": [628, 3510], "lcr": 2, "leverage": 0.06}])
    assert sorted(rules_that_differ([US, named])) == [
        ("lcr", "banks 628, 3510", ("as for their size", 2)),
        ("leverage", "banks 628, 3510", (0.04, 0.06)),
    ]
    assert ("lcr", "from $100 billion to $250 billion", (1, 0.7)) in rules_that_differ([Regime(preset="basel3"), US])


@pytest.mark.parametrize("start", [US, reopened(US), US.replace(**{"tiers.0.premium": 0.001})])
@pytest.mark.parametrize(
    ("rule", "value"), [("risk_based", 0.105), ("risk_based", 0.03), ("lcr", 0), ("leverage", 0.3)]
)
def test_a_rule_of_the_user_holds_for_every_bank(start, rule, value):
    regime = start.replace(**{rule: value})
    assert by_size(regime, rule) == [value] * 5
    assert by_size(regime, "well_capitalised") == by_size(US, "well_capitalised")
    if rule == "risk_based":
        assert by_size(regime, "conservation_buffer") == [0.025] * 5


def test_the_users_own_tiers_follow_the_presets_and_are_not_overridden():
    regime = US.replace(tiers=[OWN], **{"tiers.3.risk_based": 0.2}).replace(leverage=0.05, risk_based=0.12)
    assert by_size(regime, "leverage") == [0.05, 0.05, 0.08, 0.08, 0.08]
    assert by_size(regime, "risk_based") == [0.12] * 4 + [0.2]
    assert regime.replace(tiers=regime.tiers) == regime
    assert US.replace(tiers=[OWN]).given() == {"preset": "us-2025", "tiers": (Tier(**OWN),)}
    for one in (regime, reopened(regime)):
        assert one.replace(preset="us-2026") == Regime(preset="us-2026", leverage=0.05, risk_based=0.12, tiers=[OWN])


def test_a_tiers_key_wins_over_a_rule_that_is_set_with_it():
    regime = US.replace(risk_based=0.12, **{"tiers.3.risk_based": 0.14})
    assert by_size(regime, "risk_based") == [0.12] * 4 + [0.14]
    assert regime == Regime(**tomllib.loads('preset = "us-2025"\nrisk_based = 0.12\ntiers.3.risk_based = 0.14'))
    assert [US.value_of(f"tiers.2.{key}") for key in ("risk_based", "lcr", "from_dollars")] == [0.11, 1, 250e9]


def test_an_empty_list_removes_the_tiers_for_good():
    for regime in (US.replace(tiers=[]), reopened(US.replace(tiers=[])), Regime(tiers=[])):
        assert regime.replace(lcr=1).tiers == regime.replace(preset="us-2026").tiers == ()


def test_a_saved_table_gets_no_tiers_from_its_preset():
    table = US.model_dump(exclude_none=True, exclude={"tiers", "rebate"})
    assert Regime(**table).tiers == ()
    assert Regime(**table, tiers=[OWN]).replace(lcr=1).tiers == (Tier(**OWN),)


def test_the_alternative_leverage_ratio_can_be_switched_off():
    for keys in ({"alternative_leverage": "off"}, {"tiers.0.alternative_leverage": "off"}):
        assert by_size(reopened(US.replace(**keys)), "alternative_leverage") == [None] * 5
    regime = Regime(alternative_leverage=0.09, tiers=[{"from_dollars": 1e11, "alternative_leverage": "off"}])
    assert by_size(reopened(regime), "alternative_leverage") == [0.09, 0.09, None, None, None]


CHANGES = st.sampled_from(
    [
        *({"preset": preset} for preset in (None, "basel3", "us-2025", "us-2026")),
        *({"risk_based": 0.105}, {"risk_based": 0.13}, {"lcr": 0.0}, {"conservation_buffer": 0.0}),
        *({"alternative_leverage": "off"}, {"tiers": []}, {"tiers": [OWN]}, {"tiers.0.lcr": 0.3}),
    ]
)


@settings(max_examples=200)
@given(st.lists(CHANGES, max_size=4), st.sampled_from([{"lcr": 0.9}, {"risk_based": 0.2}, {"premium": 0.001}]))
def test_a_regime_is_the_same_however_it_is_copied(steps, later):
    regime = US
    for changes in steps:
        if regime.tiers or "tiers.0.lcr" not in changes:
            regime = regime.replace(**changes)
    copies = [
        reopened(regime),
        regime.replace(),
        Regime(**regime.given()),
        Regime(**regime.model_dump()),
        Regime(preset=regime.preset, **regime.beside_preset()),
        pickle.loads(pickle.dumps(regime)),
    ]
    for copy in copies:
        assert copy == regime
        assert copy.replace(**later) == regime.replace(**later)


def test_an_infinite_insurance_limit_survives_toml_and_json():
    regime = Regime(insurance_limit=math.inf)
    assert regime == reopened(regime) == Regime(**json.loads(json.dumps(regime.model_dump(), allow_nan=False)))
    limits = [Regime(insurance_limit=limit).insured_up_to for limit in (None, 1_000_000, "unlimited")]
    assert limits == [None, 1e6, math.inf]


@pytest.mark.parametrize("resolution", ["payout", "purchase", "bail_in"])
def test_discretionary_coverage_pays_without_a_promise(resolution):
    every, insured, discretionary = (
        Regime(resolution=resolution, coverage=coverage) for coverage in ("all", "insured", "discretionary")
    )
    assert (every.promises_all, insured.promises_all) == (every.covers_all, insured.covers_all)
    assert (discretionary.covers_all, discretionary.promises_all) == (every.covers_all, False)


@pytest.mark.parametrize("preset", PRESETS)
def test_a_preset_reopens_with_nothing_given_but_its_name(preset):
    assert reopened(Regime(preset=preset)).given() == {"preset": preset}
