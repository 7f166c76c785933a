"""From a seed to a study with its answer."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from validation.as_python import as_python, fits_python
from validation.as_toml import as_toml
from validation.description import Problem
from validation.random_studies import chains, gaussian, networks, queues, static, systems
from validation.rewritings import REWRITINGS

Family = Callable[[np.random.Generator, float], Problem]

FAMILIES: dict[str, Family] = {
    family.__name__.replace("_", "-"): family
    for family in (
        chains.routes,
        chains.ring,
        chains.lattice,
        chains.regimes,
        chains.integer_recursion,
        networks.product_form,
        networks.overflow,
        gaussian.linear_gaussian,
        gaussian.first_passage,
        queues.renewal_arrivals,
        queues.phase_type_claims,
        queues.heavy_claims,
        queues.finite_horizon,
        systems.markov_parts,
        systems.dependent_parts,
        systems.unrepaired_parts,
        systems.renewed_parts,
        systems.first_failure,
        systems.inspections,
        static.half_spaces,
        static.unlike_inputs,
        static.sums,
        static.far_tails,
        static.rare_rewards,
        static.plain_means,
    )
}
# Ranges of -log10 of the rarity, and how often each is drawn.
DECADES = {(5, 15): 0.85, (15, 40): 0.1, (1, 5): 0.05}
REWRITING_SHARE, PYTHON_SHARE = 0.25, 0.2
_CALIBRATIONS = 8
_DEEPEST = 80  # beyond this depth, products of the parts' chances may underflow


@dataclass(frozen=True)
class Generated:
    seed: int
    problem: Problem
    rewritings: tuple[str, ...]

    @property
    def in_python(self) -> bool:
        return "python" in self.rewritings

    @property
    def text(self) -> str:
        """A study file, or a Python module that defines `study`."""
        problem = self.problem
        head = (
            f"# Seed {self.seed} of the family {family_of(self.seed)}. "
            f"Rewritings: {', '.join(self.rewritings) or 'none'}.\n"
            f"# Known answer: {problem.answer:.7g}, to a relative {problem.slack:g}.\n\n"
        )
        if self.in_python:
            return head + as_python(problem, declare_inputs=self.seed % 2 == 0)
        return head + as_toml(problem)

    def write(self, folder: Path) -> Path:
        """Returns the study file."""
        file, text = folder / f"seed-{self.seed}.toml", self.text
        if self.in_python:
            module = file.with_suffix(".py")
            module.write_text(text, encoding="utf-8")
            text = f'[model]\nkind = "python"\nfile = "{module.name}"\nobject = "study"\n'
        file.write_text(text, encoding="utf-8")
        return file


def family_of(seed: int) -> str:
    return list(FAMILIES)[seed % len(FAMILIES)]


def seeds(first: int, families: Collection[str] = FAMILIES) -> Iterator[int]:
    return (seed for seed in itertools.count(first) if family_of(seed) in families)


def generate(seed: int, rarity: float | None = None, rewrite: bool = True) -> Generated:
    """The study of a seed. `rarity` replaces the one that the seed would draw."""
    structure, choices = np.random.SeedSequence(seed).spawn(2)
    rng = np.random.default_rng(choices)
    decades = rng.uniform(*rng.choice(list(DECADES), p=list(DECADES.values())))
    family = FAMILIES[family_of(seed)]
    problem = _calibrated(family, structure, -math.log10(rarity) if rarity else decades)
    applied = []
    for name, rewriting in REWRITINGS.items() if rewrite else ():
        if rng.random() < REWRITING_SHARE and (changed := rewriting(rng, problem)):
            problem = changed
            applied.append(name)
    if rewrite and rng.random() < PYTHON_SHARE and fits_python(problem):
        applied.append("python")
    return Generated(seed, problem, tuple(applied))


def _calibrated(family: Family, structure: np.random.SeedSequence, decades: float) -> Problem:
    """The problem whose rarity comes nearest to 10^-decades, among a few depths."""
    depth, tried = decades, []
    for _ in range(_CALIBRATIONS):
        problem = family(np.random.default_rng(structure), depth)
        found = -math.log10(max(problem.rarity, 1e-300))
        tried.append((abs(found - decades), problem))
        if abs(found - decades) < 0.15 * decades:
            break
        depth = min(depth * float(np.clip(decades / max(found, 0.01), 0.5, 2)), _DEEPEST)
    return min(tried, key=lambda pair: pair[0])[1]
