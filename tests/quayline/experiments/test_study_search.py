"""The search and its statistics, on invented benefits whose best set is known."""

import random
from itertools import combinations

import pytest

from quayline.experiments.intervals import estimate, share
from quayline.experiments.study.search import Search


def invented(rng, count):
    """Measures that overlap or help each other in pairs, and a budget."""
    names = [f"m{number}" for number in range(count)]
    prices = {name: rng.uniform(1, 10) for name in names}
    alone = {name: rng.uniform(-8, 12) for name in names}
    pairs = {p: rng.uniform(-8, 5) * (rng.random() < 0.25) for p in combinations(names, 2)}
    budget = rng.uniform(0.3, 1.2) * sum(prices.values())

    def net(plan):
        return sum(alone[n] for n in sorted(plan)) + sum(
            usd for p, usd in pairs.items() if plan.issuperset(p)
        )

    def is_allowed(plan):
        return sum(prices[name] for name in plan) <= budget

    search = Search(
        prices, is_allowed, lambda plans, nets: nets.update({p: [net(p)] for p in plans})
    )
    together = frozenset(names)
    search.try_sets(
        [frozenset(), together, *(frozenset([n]) for n in names), *(together - {n} for n in names)]
    )
    every = (frozenset(own) for size in range(count + 1) for own in combinations(names, size))
    return search, net, max(map(net, filter(is_allowed, every)))


@pytest.mark.parametrize("seed", range(10))
def test_up_to_six_measures_every_set_is_tried(seed):
    search, net, best = invented(random.Random(seed), 6)
    search.try_sets(search.every_set())
    assert net(search.pick()) == best


def test_of_ten_measures_the_climb_nearly_always_finds_the_best_in_few_tries():
    shares, tries = [], []
    for seed in range(60):
        search, net, best = invented(random.Random(seed), 10)
        search.climb()
        shares.append(net(search.pick()) / best)
        tries.append(len(search.nets))
    assert sum(own == 1 for own in shares) >= 51
    assert min(shares) > 0.8
    assert max(tries) < 100  # of 1,024


def test_with_no_real_effect_at_most_one_study_in_twenty_claims_one():
    rng, names, claims = random.Random(1), "abcde", 0

    def luck():
        return [rng.gauss(0, 1) for _ in range(3)]

    for _ in range(600):
        base = luck()

        def evaluate(plans, nets, base=base):
            for plan in plans:
                nets[plan] = [a - b for a, b in zip(base, luck() if plan else base, strict=True)]

        search = Search(dict.fromkeys(names, 0), lambda _: True, evaluate)
        search.try_sets(search.every_set())
        alone = [estimate(search.nets[frozenset(name)], among=6).sign > 0 for name in names]
        fresh = estimate([a - b for a, b in zip(luck(), luck(), strict=True)])
        claims += any(alone) or (bool(search.pick()) and fresh.sign > 0)
    assert claims / 600 <= 0.06


def test_a_share_is_the_ratio_of_the_means_with_students_interval():
    found = share([4, 6, 8], [10, 10, 10])
    assert (found.mean, *found.ci95) == pytest.approx((0.6, 0.1032, 1.0968), abs=1e-4)
    assert share([1, 2, 4], [2, 4, 8]).ci95 == (0.5, 0.5)
    assert share([1, 2], [-3, 1]) is None
