"""Cases, each with one row of every kind of feature, that together hold every pair of rows."""

import random
from collections import namedtuple
from itertools import combinations, product

from battery.features import IGNORED, KINDS, REFUSED

# Random cases among which the next is chosen. More would save hardly a case.
_CANDIDATES = 60
_FLAT_SHAPES = ("straight", "refined", "loaded")


class Case(namedtuple("Case", KINDS)):
    def __str__(self):
        return "-".join(self)

    def pairs(self):
        """Those that the case puts to the test."""
        ignored = [kind for row in self for kind in IGNORED.get(row, ())]
        rows = [row for kind, row in zip(KINDS, self, strict=True) if kind not in ignored]
        return set(map(frozenset, combinations(rows, 2)))

    def is_costly(self):
        """Curved solids take a minute if they are refined, or solved for many times."""
        is_curved_solid = self.cells.endswith("hedra") and self.shape not in _FLAT_SHAPES
        return is_curved_solid and ("refined" in self.shape or self.problem != "linear")

    def is_refused(self):
        return not self.pairs().isdisjoint(REFUSED)


def all_pairs():
    """Every two rows of different kinds that bear on each other."""
    return [
        frozenset({first, second})
        for one, other in combinations(KINDS, 2)
        for first, second in product(KINDS[one], KINDS[other])
        if other not in IGNORED.get(first, ()) and one not in IGNORED.get(second, ())
    ]


def case_with(*rows):
    """The case with these rows, and otherwise the first of each kind."""
    return Case(*(next((r for r in rows if r in its), its[0]) for its in KINDS.values()))


def covering_cases(seed=0):
    """Cases that hold every pair that is not refused. Each is chosen to hold many new ones."""
    rng, cases = random.Random(seed), []
    wanted = [pair for pair in all_pairs() if pair not in REFUSED]
    while wanted:
        missing, candidates = set(wanted), []
        while len(candidates) < _CANDIDATES:
            case = case_with(*wanted[0], *(rng.choice(rows) for rows in KINDS.values()))
            if wanted[0] in case.pairs() and not case.is_refused():
                candidates.append(case)
        cases.append(max(candidates, key=lambda case: len(case.pairs() & missing)))
        wanted = [pair for pair in wanted if pair not in cases[-1].pairs()]
    return cases


def sample_of(cases):
    """A few of the quicker cases, in which every row occurs."""
    cases = [case for case in cases if not case.is_costly()]
    missing, sample = {row for rows in KINDS.values() for row in rows}, []
    while missing:
        sample.append(max(cases, key=lambda case: len(missing & set().union(*case.pairs()))))
        missing -= set().union(*sample[-1].pairs())
    return sample
