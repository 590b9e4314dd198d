"""A short list of combinations in which every pair of options occurs."""

import random
from itertools import combinations, product


def pairs_in(combination):
    return set(combinations(sorted(combination.items()), 2))


def all_pairs(options, allowed=lambda combination: True, seed=0):
    """`options` has the values of each option. Only pairs that some `allowed` combination has can occur."""
    candidates = [dict(zip(options, values, strict=True)) for values in product(*options.values())]
    candidates = list(filter(allowed, candidates))
    random.Random(seed).shuffle(candidates)
    remaining = [(candidate, pairs_in(candidate)) for candidate in candidates]
    covered = set()
    chosen = []
    # Each pass takes the combinations that bring at least so many new pairs. The last takes any that brings one.
    for least_new in range(len(remaining[0][1]), 0, -1):
        for candidate, pairs in remaining:
            if len(pairs - covered) >= least_new:
                chosen.append(candidate)
                covered |= pairs
    return chosen


def label(combination):
    return ",".join(f"{name}={value}" for name, value in combination.items())
