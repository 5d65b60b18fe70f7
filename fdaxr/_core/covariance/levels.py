"""Curves in nested groups: a covariance for each level, and what the values say of each group's own curves.

Curve i is Φ(Σₐ zᵢₐ θₐ + vᵢ) plus noise. Φ holds r functions, z are the curve's q covariates, and θ (q r numbers) is
the sum of the effects of the groups that hold it. Evidence goes up through the levels and beliefs come down, so the
cost is linear in the number of curves.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array, eigen, mt, sum_by
from .moments import CurveMoments

_MOST_STEPS = 200
_LEAST_NOISE = 1e-8  # of the variance


@dataclass(frozen=True, eq=False)
class Evidence:
    """What some values say of some coefficients: ZᵀV⁻¹Z, and ZᵀV⁻¹ times c sets of values."""

    gram: Array  # (1 or n, d, d)
    rhs: Array  # (n, d, c)

    def summed(self, groups: Array, size: int) -> Evidence:
        shared = len(self.gram) < len(groups)
        gram = np.bincount(groups, minlength=size)[:, None, None] * self.gram if shared else None
        return Evidence(sum_by(groups, self.gram, size) if gram is None else gram, sum_by(groups, self.rhs, size))

    def times(self, z: Array) -> Evidence:
        """Of the coefficients of each of the covariates (n, q)."""
        (n, q), (d, c) = z.shape, self.rhs.shape[1:]
        if q == 1 and (z == 1).all():
            return self
        gram = (z[:, :, None] * z[:, None, :])[:, :, None, :, None] * self.gram[:, None, :, None, :]
        return Evidence(gram.reshape(n, q * d, q * d), (z[:, :, None, None] * self.rhs[:, None]).reshape(n, q * d, c))

    def passed(self, covariance: Array) -> Evidence:
        """What is left for the levels above, once an effect of this covariance has had its share."""
        inverse = np.linalg.inv(np.eye(len(covariance)) + self.gram @ covariance)
        gram = inverse @ self.gram
        return Evidence((gram + mt(gram)) / 2, inverse @ self.rhs)


@dataclass(frozen=True, eq=False)
class Nesting:
    codes: Array  # (n, levels): each curve's group, numbered from 0, with the outermost level first
    z: Array  # (n, q)

    @classmethod
    def of(cls, labels: Array, z: Array) -> Nesting:
        return cls(np.column_stack([np.unique(own, return_inverse=True)[1] for own in labels.T]), z)

    @cached_property
    def sizes(self) -> list[int]:
        return (self.codes.max(axis=0) + 1).tolist()

    @cached_property
    def parents(self) -> list[Array]:
        """For the groups of each level, the group above. Above the outermost there is one."""
        found = [np.zeros(size, int) for size in self.sizes]
        for level in range(1, len(found)):
            found[level][self.codes[:, level]] = self.codes[:, level - 1]
        return found

    @property
    def lowest(self) -> Array:
        return self.codes[:, -1]

    def gathered(self, curves: Evidence, rows: Array | slice = slice(None)) -> Evidence:
        """That of some curves, for each of the innermost groups."""
        return curves.times(self.z[rows]).summed(self.lowest[rows], self.sizes[-1])


@dataclass(frozen=True, eq=False)
class Belief:
    """The effects of the groups at one level, given all values."""

    covariance: Array  # (d, d), before any values
    passed: Evidence
    above: Belief | None
    parents: Array

    @cached_property
    def pull(self) -> Array:
        """ZᵀV⁻¹y, with V the covariance of all the values: (n, d, c)."""
        own = self.passed
        return own.rhs if self.above is None else own.rhs - own.gram @ self.above.total[self.parents]

    @cached_property
    def information(self) -> Array:
        """ZᵀV⁻¹Z, likewise."""
        gram = self.passed.gram
        return gram if self.above is None else gram - gram @ self.above.total_spread[self.parents] @ gram

    @property
    def own(self) -> Array:
        return self.covariance @ self.pull

    @property
    def own_spread(self) -> Array:
        return self.covariance - self.covariance @ self.information @ self.covariance

    @cached_property
    def total(self) -> Array:
        """With the effects of the groups above."""
        return self.own if self.above is None else self.own + self.above.total[self.parents]

    @cached_property
    def total_spread(self) -> Array:
        kept = np.eye(len(self.covariance)) - self.covariance @ self.passed.gram
        spread = kept @ self.covariance
        return spread if self.above is None else spread + kept @ self.above.total_spread[self.parents] @ mt(kept)


def _upwards(lowest: Evidence, covariances: Sequence[Array], nesting: Nesting) -> Iterator[tuple[Evidence, Evidence]]:
    """For each level from the innermost, the evidence that reaches it and that which it passes on."""
    for level in reversed(range(len(covariances))):
        passed = lowest.passed(covariances[level])
        yield lowest, passed
        if level:
            lowest = passed.summed(nesting.parents[level], nesting.sizes[level - 1])


def _downwards(passed: Sequence[Evidence], covariances: Sequence[Array], nesting: Nesting) -> list[Belief]:
    found: list[Belief] = []
    for own, covariance, parents in zip(passed[::-1], covariances, nesting.parents, strict=True):
        found.append(Belief(covariance, own, found[-1] if found else None, parents))
    return found


def beliefs(lowest: Evidence, covariances: Sequence[Array], nesting: Nesting) -> list[Belief]:
    """One for each level, from the outermost."""
    return _downwards([passed for _, passed in _upwards(lowest, covariances, nesting)], covariances, nesting)


def for_curves(z: Array, means: Array) -> Array:
    """From θ (n, q r, c) to each curve's coefficients (n, r, c)."""
    return np.einsum("nq,nqrc->nrc", z, means.reshape(*z.shape, -1, means.shape[-1]))


def spread_for_curves(z: Array, spreads: Array) -> Array:
    return for_curves(z, mt(for_curves(z, spreads)))


@dataclass(frozen=True, eq=False)
class Levels:
    functions: Array  # (K, r): Φ, in a basis
    groups: tuple[Array, ...]  # (q r, q r) for each level, from the outermost
    curve: Array  # (r, r)
    noise: float
    converged: bool = True

    def evidence(self, moments: CurveMoments) -> Evidence:
        """From the curves' moments in Φ."""
        return Evidence(moments.gram / self.noise, moments.rhs[..., None] / self.noise)


@dataclass(frozen=True, eq=False)
class _Likelihood:
    """At one value of the covariances."""

    levels: Levels
    moments: CurveMoments
    nesting: Nesting

    @cached_property
    def _passes(self) -> list[tuple[Evidence, Evidence]]:
        curves = self.levels.evidence(self.moments)
        passed = curves.passed(self.levels.curve)
        return [(curves, passed), *_upwards(self.nesting.gathered(passed), self.levels.groups, self.nesting)]

    @property
    def covariances(self) -> list[Array]:
        return [*self.levels.groups, self.levels.curve]

    @cached_property
    def _distance(self) -> float:
        """yᵀV⁻¹y."""
        both = zip(self.covariances[::-1], self._passes, strict=True)
        explained = sum(np.vdot(own.rhs[..., 0] @ cov, passed.rhs[..., 0]) for cov, (own, passed) in both)
        return float(self.moments.squares.sum() / self.levels.noise - explained)

    @cached_property
    def deviance(self) -> float:
        logs = [
            len(own.rhs) * np.linalg.slogdet(np.eye(len(cov)) + own.gram @ cov)[1].mean()
            for cov, (own, _) in zip(self.covariances[::-1], self._passes, strict=True)
        ]
        return float(self._distance + sum(logs) + self.moments.count.sum() * np.log(self.levels.noise))

    @cached_property
    def _slopes(self) -> list[tuple[Array, Array]]:
        """For each level and then the curves, the sums of ZᵀV⁻¹Z and of its counterpart in the values."""
        nesting, (first, *rest) = self.nesting, (passed for _, passed in self._passes)
        found = _downwards(rest, self.levels.groups, nesting)
        pairs = [(own.information.sum(axis=0), own.pull[..., 0]) for own in found]
        pull = first.rhs - first.gram @ for_curves(nesting.z, found[-1].total[nesting.lowest])
        spread, n = spread_for_curves(nesting.z, found[-1].total_spread[nesting.lowest]), len(pull)
        spread = spread.mean(axis=0) if len(first.gram) < n else spread
        pairs.append((n * (first.gram - first.gram @ spread @ first.gram).mean(axis=0), pull[..., 0]))
        return [(information, pulls.T @ pulls) for information, pulls in pairs]

    def stepped(self, length: float, free: Sequence[Array]) -> _Likelihood:
        """By scoring, as if all groups of a level had its mean information; then onto the nearest covariances."""
        counts, moved = [*self.nesting.sizes, len(self.moments.rhs)], []
        rss, left = self._distance, float(self.moments.count.sum())
        for covariance, (information, outer), count, own in zip(
            self.covariances, self._slopes, counts, free, strict=True
        ):
            rss, left = rss - np.vdot(outer, covariance), left - np.vdot(information, covariance)
            cells = np.ix_(own, own)
            moved.append(np.zeros_like(covariance))
            moved[-1][cells] = _scored(covariance[cells], information[cells] / count, outer[cells] / count, length)
        least = _LEAST_NOISE * self.moments.squares.sum() / self.moments.count.sum()
        noise = max(self.levels.noise * np.clip(rss / max(left, 1e-9), 0.01, 100) ** min(length, 1), least)
        return replace(self, levels=Levels(self.levels.functions, tuple(moved[:-1]), moved[-1], float(noise)))


def _scored(covariance: Array, information: Array, outer: Array, length: float) -> Array:
    sizes, axes = eigen(information)
    seen = sizes > 1e-12 * sizes[-1]
    root, inverse = axes[:, seen] * np.sqrt(sizes[seen]), axes[:, seen] / np.sqrt(sizes[seen])
    values, vectors = eigen(root.T @ covariance @ root + length * inverse.T @ (outer - information) @ inverse)
    factor = inverse @ vectors * np.sqrt(np.maximum(values, 0))
    return factor @ factor.T


def estimate(
    moments: CurveMoments, nesting: Nesting, columns: Sequence[Array], functions: Array, noise: float
) -> Levels:
    """By maximum likelihood, for centred curves whose scores on `functions` have about unit variance.

    Each level has effects of its own `columns` of the covariates.
    """
    rank, q = functions.shape[1], nesting.z.shape[1]
    free = [*(np.repeat(np.isin(np.arange(q), own), rank) for own in columns), np.ones(rank, bool)]
    *groups, curve = (np.diag(own / (1 + sum(map(len, columns)))) for own in free)
    least = _LEAST_NOISE * moments.squares.sum() / moments.count.sum()
    now, length = _Likelihood(Levels(functions, tuple(groups), curve, max(noise, least)), moments, nesting), 1.0
    enough = 2e-4 * sum(own.sum() ** 2 for own in free) + 1e-3  # in deviance: far less than 1 for each parameter
    for _ in range(_MOST_STEPS):
        while (trial := now.stepped(length, free)).deviance >= now.deviance:
            length /= 2
            if length < 1e-4:
                return now.levels
        gain, now = now.deviance - trial.deviance, trial
        if gain < enough * length:
            return now.levels
        length = min(1.25 * length, 1)
    return replace(now.levels, converged=False)
