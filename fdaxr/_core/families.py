"""Responses that are not Gaussian: each one's link, deviance, and the least squares problem that it is near a fit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeGuard

import numpy as np

from . import shapes
from .arrays import Array, Block

LINKS = {
    "gaussian": "identity",
    "binomial": "logit",
    "poisson": "log",
    "negbin": "log",
    "gamma": "log",
    "t": "identity",
}
FEWEST_SHARING = 5  # curves at one point. What most of so many do there is not wild
_CERTAIN = 25.0  # log-odds, or the log of a count near zero, beyond which nothing changes any more


def robust_variance(y: Array, centre: float | None = None) -> float:
    """One that wild values do not set, about the median or another centre."""
    distances = np.abs(y - (np.median(y) if centre is None else centre))
    return float(np.median(distances[distances > 0]) ** 2) if distances.any() else 1e-280


def _are_whole(successes: Array) -> bool:
    return bool(np.abs(successes - np.round(successes)).max(initial=0) < 1e-6)


@dataclass(frozen=True)
class Family:
    name: str
    shape: float = 100.0  # θ of the negative binomial, or the degrees of freedom of t
    scale: float = 1.0  # what multiplies the variance; for t, the square of its scale

    @property
    def link(self) -> str:
        return LINKS[self.name]

    @property
    def counts(self) -> bool:
        """Whether the mean fixes the variance."""
        return self.name in ("binomial", "poisson", "negbin")

    @property
    def least_scale(self) -> float:
        """Counts vary at least as their family says. Only proportions of unknown trials have a scale below 1."""
        return min(self.scale, 1) * self.counts

    def mean(self, eta: Array) -> Array:
        if self.link == "identity":
            return eta
        if self.link == "logit":
            return 1 / (1 + np.exp(-np.clip(eta, -_CERTAIN, _CERTAIN)))
        return np.exp(np.clip(eta, -_CERTAIN if self.counts else -300, 300))

    def inside(self, mean: Array) -> Array:
        """No nearer to an impossible mean than a fit gets."""
        least = np.exp(-_CERTAIN)
        return np.clip(mean, least, 1 - least if self.name == "binomial" else np.inf) if self.counts else mean

    def slope(self, mean: Array) -> Array:
        """Of the mean, along the link's scale."""
        return mean * (1 - mean) if self.link == "logit" else mean if self.link == "log" else np.ones_like(mean)

    def variance(self, mean: Array) -> Array:
        """Of a value of weight 1, over the scale."""
        if self.name == "negbin":
            return mean + mean**2 / self.shape
        return self.slope(mean) ** (2 if self.name == "gamma" else 1)

    def start(self, y: Array, trials: Array) -> Array:
        """A first η for each value."""
        if self.link == "logit":
            return np.log((trials * y + 0.5) / (trials * (1 - y) + 0.5))
        return y if self.link == "identity" else np.log(y + 0.3 * self.counts)

    def working(self, y: Array, eta: Array, observed: bool = False) -> tuple[Array, Array]:
        """The residuals on the link's scale and their weights: Fisher's, or the `observed` curvature."""
        mean = self.mean(eta)
        if self.name == "t":
            residuals, nu = y - eta, self.shape
            return residuals * (nu + 3) / (nu + residuals**2 / self.scale), np.full(y.shape, (nu + 1) / (nu + 3))
        slope, ratio = self.slope(mean), np.ones(1)
        if observed and self.name in ("negbin", "gamma"):
            theta = self.shape * self.counts
            ratio = np.maximum((y + theta) / (mean + theta), 1e-3)
        return (y - mean) / slope / ratio, ratio * slope / (self.variance(mean) / slope)

    def bend(self, eta: Array) -> Array:
        """The slope along η of the logarithm of the observed weights."""
        mean = self.mean(eta)
        if self.name == "negbin":
            return (self.shape - mean) / (self.shape + mean)
        return 1 - 2 * mean if self.name == "binomial" else np.full(eta.shape, 1.0 if self.counts else -1.0)

    def deviance(self, y: Array, mean: Array) -> Array:
        """Of each value, at weight 1 and without the scale."""
        from scipy.special import xlogy

        match self.name:
            case "binomial":
                return 2 * (xlogy(y, y / mean) + xlogy(1 - y, (1 - y) / (1 - mean)))
            case "poisson":
                return 2 * (xlogy(y, y / mean) - (y - mean))
            case "negbin":
                return 2 * (xlogy(y, y / mean) + (y + self.shape) * np.log1p((mean - y) / (y + self.shape)))
            case "gamma":
                return 2 * ((y - mean) / mean - np.log(y / mean))
            case "t":
                return self.scale * (self.shape + 1) * np.log1p((y - mean) ** 2 / (self.shape * self.scale))
        return (y - mean) ** 2

    def tuned(self, y: Array, eta: Array, weights: Array, df: float) -> Family:
        """With the shape of largest likelihood at this fit, and Pearson's scale; for t, steps towards its own."""
        mean, left = self.mean(eta), max(len(y) - df, 1)
        if self.name == "t":
            return Family("t", *shapes.of_t(y, mean, weights, left, self.shape, self.scale))
        found = self
        if self.name == "negbin":
            found = replace(self, shape=shapes.of_negbin(y, mean, weights, self.shape, 1 - left / len(y)))
        return replace(found, scale=float(weights @ ((y - mean) ** 2 / found.variance(mean)) / left) + 1e-280)

    def retuned(self, y: Array, eta: Array, weights: Array, df: float, overdispersed: bool) -> Family:
        """As `tuned`, with the scale by which λ is judged. Counts have 1, or more if they may be `overdispersed`.

        Proportions that are no whole share of their weights come from an unknown number of trials, and keep their own.
        """
        family = self.tuned(y, eta, weights, df)
        if family.name == "gamma":  # its likeliest scale, from two terms of the deviance's expectation
            mean = max(float(weights @ family.deviance(y, family.mean(eta))), 0) / max(len(eta) - df, 1)
            return replace(family, scale=float(6 * mean / (3 + np.sqrt(9 + 6 * mean))) + 1e-20)
        if not family.counts or (overdispersed and family.name == "binomial" and not _are_whole(weights * y)):
            return family
        return replace(family, scale=max(family.scale, 1) if overdispersed else 1.0)

    def impossible(self, y: Array) -> tuple[Array, str]:
        """Which values it cannot have, and which it can."""
        if self.name == "binomial":
            return (y < 0) | (y > 1), "0 and 1, or proportions with their numbers of trials as weights"
        if self.counts:
            return (y < 0) | (np.abs(y - np.round(y)) > 1e-6), "whole numbers from 0. For a rate, use offset(...)"
        return (y <= 0) & (self.name == "gamma"), "positive values"


def has_link(family: Family | None) -> TypeGuard[Family]:
    """Whether a fit is on another scale than its values."""
    return family is not None and family.link != "identity"


@dataclass(frozen=True, eq=False)
class InUse:
    """The values of some curves that are `seen`. They stand in a row, and so does every η."""

    block: Block
    seen: Array

    @cached_property
    def y(self) -> Array:
        return self.block.values[self.seen]

    @cached_property
    def weights(self) -> Array:
        return np.broadcast_to(1.0 if self.block.weights is None else self.block.weights, self.seen.shape)[self.seen]

    def spread(self, values: Array, fill: float = 0.0) -> Array:
        out = np.full(self.seen.shape, fill, float)
        out[self.seen] = values
        return out

    def deviances(self, family: Family, eta: Array) -> Array:
        """Of each curve."""
        return self.spread(self.weights * family.deviance(self.y, family.mean(eta))).sum(axis=1)
