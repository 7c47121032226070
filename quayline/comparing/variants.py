"""Spells out the variants that `--use ROLE=A,B` asks for, each as a checked study."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

from broker.errors import InputError
from broker.plugins import load_class
from broker.strategy import parameters_of
from scenarios.loader import read_document
from scenarios.overrides import split_key
from scenarios.roles import STRATEGIES
from scenarios.study import Study, load

MAX_VARIANTS = 24


def load_variants(
    scenario: str | Path,
    use: Mapping[str, Sequence[str]],
    overrides: Mapping[str, Any],
    seed: int | None,
) -> dict[str, Study]:
    """Every combination, named by the strategies that differ."""
    varied = [role for role, names in use.items() if len(names) > 1]
    if not varied:
        raise InputError(
            "compare needs two strategies for a role, as in --use freeway=none,alinea."
        )
    if math.prod(map(len, use.values())) > MAX_VARIANTS:
        raise InputError(
            f"--use makes more than the limit of {MAX_VARIANTS} variants. Compare fewer."
        )
    for role in varied:
        if twice := [name for name, count in Counter(use[role]).items() if count > 1]:
            raise InputError(f'--use {role}: "{twice[0]}" is there twice. Name each strategy once.')
    combinations = [dict(zip(use, names, strict=True)) for names in product(*use.values())]
    takers = [
        _parameter_keys(scenario, combination, varied, overrides) for combination in combinations
    ]
    studies = {}
    for combination, own in zip(combinations, takers, strict=True):
        # `--set freeway.rate_vph=400` goes to those variants whose strategy has that parameter.
        for_others = set().union(*takers) - own
        name = " ".join(f"{role}=" * (len(varied) > 1) + combination[role] for role in varied)
        studies[name] = load(
            scenario, combination, {k: v for k, v in overrides.items() if k not in for_others}, seed
        )
    return studies


def _parameter_keys(
    scenario: str | Path, use: Mapping[str, str], varied: list[str], overrides: Mapping[str, Any]
) -> set[str]:
    loose = {
        key: parts for key in overrides if len(parts := split_key(key)) == 2 and parts[0] in varied
    }
    if not loose:
        return set()
    document = read_document(scenario, use, check_strategies=False)
    keys = set()
    for key, (role, parameter) in loose.items():
        name = document.strategies[role].in_use
        strategy = STRATEGIES[role].get(name) or (load_class(name) if ":" in name else object)
        keys |= {key} if parameter in parameters_of(strategy) else set()
    return keys
