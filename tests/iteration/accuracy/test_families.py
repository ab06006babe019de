"""A few members of every family. `make engine-trials` runs thousands."""

import pytest

from support.families import FAMILIES
from support.members import trial


@pytest.mark.parametrize("name", FAMILIES)
def test_answers_are_the_plain_loops_or_refused(name):
    family = FAMILIES[name]
    trials = [trial(name, seed, size=family.sizes[0]) for seed in range(6)]
    allowed = {"right", "unsettled"} | ({"refused"} if family.may_refuse else set())
    assert [details for outcome, details in trials if outcome not in allowed] == []
    assert sum(outcome == "right" for outcome, _ in trials) >= 3


@pytest.mark.parametrize("seed", [1026, 1036, 2020, 2087])
def test_an_inner_iteration_that_stops_only_in_the_last_rounds_is_noticed(seed):
    assert trial("InnerStop", seed).outcome in ("right", "refused")


def test_plain_steps_from_a_warm_start_with_other_frozen_entries_and_totals():
    assert trial("Reactions", 2012).outcome == "right"


def test_an_adjoint_that_jumps_is_read_at_its_own_state():
    assert trial("InnerSweeps", 5070).outcome == "right"
