"""Finds a pair of trees: afresh, or by adding to what is left of an earlier pair."""

import random
from collections.abc import Collection, Iterator, Sequence
from itertools import count

import numpy as np

from treecast.algorithms.arrays import Floats
from treecast.algorithms.problem import Problem
from treecast.algorithms.redundancy.ears import Ears, Parents
from treecast.algorithms.redundancy.pair import Pair, Rules

# Work is counted in steps, about 5 microseconds each, so that a result repeats.
_STEPS_FOR_COST, _STEPS_TO_RESTART, _STEPS_FOR_SHARING = 80_000, 15_000, 300_000
_MOST_STARTS = 60


class PairSearch:
    def __init__(self, problem: Problem, single: Collection[int] = ()) -> None:
        """The problem has one source. ``single`` arcs have room for only one of the trees."""
        self._problem, self._rules = problem, Rules(problem, single)
        self._random = random.Random(problem.seed)

    def fresh(self, known: Parents, quick: bool = False) -> Pair:
        """``known`` is a tree that serves everyone, which the first tree will then do too."""
        rules, began = self._rules, self._rules.steps
        best, rating = Pair(rules), None
        for number, pair in enumerate(self._starts(known)):
            self._complete(pair)
            self._improve(pair, ((), ()), for_cost=True)
            if (new := pair.rating()) < (rating or (np.inf,)):
                best, rating = pair, new
            assert rating is not None
            if rating.without_first and not number:  # the next start is the known tree
                continue
            enough = _STEPS_FOR_SHARING if any(rating[:3]) else 0 if quick else _STEPS_TO_RESTART
            if number >= _MOST_STARTS or rules.steps - began > enough / (10 if quick else 1):
                break
        return best

    def mended(self, kept: Sequence[Parents]) -> Pair:
        """Keep the paths that are whole. A destination's only path stays just as it is."""
        wanted, found = self._rules.destinations, []
        for first in (0, 1):
            pair = Pair(self._rules)
            for tree in (0, 1):
                pair.adopt(tree, kept[tree], wanted)
            hurt = [pair.served[1 - tree] - pair.served[tree] for tree in (0, 1)]
            frozen = [hurt[1 - tree] if hurt[tree] else set(pair.served[tree]) for tree in (0, 1)]
            is_new = len(pair.served[0] | pair.served[1]) < len(wanted)
            self._complete(pair, first)
            if pair.rating().shared:
                self._improve(pair, frozen, for_cost=False)
            found.append(pair)
            if not is_new:
                break
        return min(found, key=Pair.rating)

    def _starts(self, known: Parents) -> Iterator[Pair]:
        rules, rng, wanted = self._rules, self._random, list(self._rules.destinations)
        weights = self._weights()
        for number in count():
            pair = Pair(rules)
            if number == 1:
                pair.adopt(0, known, wanted)
            else:
                weight = weights[number % len(weights)]
                if number > len(weights):
                    noise = np.random.default_rng(rng.getrandbits(32)).random(len(weight))
                    weight = weight * (
                        1 + rng.choice([0, 0.3, 1.5]) * noise[self._problem.arcs.link % len(weight)]
                    )
                rng.shuffle(wanted)
                ears = Ears(rules.graph, weight.tolist())
                ears.cover(wanted)
                rules.steps += ears.steps
                for tree in (0, 1):
                    pair.adopt(tree, ears.parents[tree], wanted)
            yield pair

    def _weights(self) -> list[Floats]:
        cost, bounds = self._problem.cost, self._problem.path_bounds
        if not bounds.names or not len(cost):
            return [cost]
        length = bounds.values @ (1 / np.maximum(bounds.values.mean(axis=0), 1e-300))
        return [length, cost, length + cost / max(cost.mean(), 1e-300)]

    def _complete(self, pair: Pair, first: int = 0) -> None:
        rules, wanted = self._rules, list(self._rules.destinations)
        self._random.shuffle(wanted)
        if rules.values:  # the farthest have the least choice
            wanted.sort(key=lambda node: rules.least[node][0] - rules.limit[node][0], reverse=True)
        for node in wanted:
            for tree in (first, 1 - first):
                if node not in pair.served[tree]:
                    pair.insert(tree, node)

    def _improve(self, pair: Pair, frozen: Sequence[Collection[int]], for_cost: bool) -> None:
        last, gained = self._rules.steps + _STEPS_FOR_COST, True
        while gained:
            gained = False
            moves = [(tree, node) for tree in (0, 1) for node in pair.key_nodes(tree)]
            self._random.shuffle(moves)
            for tree, node in moves:
                if self._rules.steps > last:
                    return
                gained |= pair.exchange(tree, node, frozen[tree], for_cost)
