"""The covariance of repeated curves in a `pffr`, and the weights that it gives to the fixed effects."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._core.arrays import Array, Block, sum_by, symmetric_root
from ..._core.basis import Basis
from ..._core.covariance.levels import Levels, Nesting
from ..._core.penalty import roughness
from ..._core.regression.errors import LEAST_NOISE, LowRank, frequencies
from ..._curves.groups import some_whole
from ..._curves.weights import typical
from ..automatic import is_periodic
from ..cache import Cache
from ..fpca.design import NoVariation
from ..fpca.estimate import estimate
from ..fpca.levels import MOST_CURVES, split
from ..fpca.options import FPCAOptions
from .groups import RandomDesign, Sharing
from .problem import Problem
from .whitening import coarsest_basis, residuals_of

_EASED = np.log(10)
_DOUBT = 16  # with so many groups, four shapes that the levels share equally are evened out halfway


@dataclass(frozen=True, eq=False)
class RandomCurves:
    """For a curve of the typical weight."""

    basis: Basis
    levels: Levels

    @property
    def gram(self) -> Array:
        """The mean products of the levels' functions over the domain."""
        return self.levels.functions.T @ self.basis.gram @ self.levels.functions

    @property
    def own_variance(self) -> float:
        """Of a value about the curves of its groups."""
        return float(np.vdot(self.gram, self.levels.curve)) + self.levels.noise

    def variances(self, covariance: Array, points: Array) -> Array:
        shapes = self.basis(points) @ self.levels.functions
        return np.einsum("...k,...k->...", shapes @ covariance, shapes)


def evened(random: RandomCurves, groups: int) -> RandomCurves:
    """With each level's covariance moved towards the shape of all together, the more so the fewer the `groups`.

    Few of them tend to hand a shared shape to one level alone, and then leave no doubt whose it is. Shapes that do
    belong to one level are found so in any sample, and count for nothing.
    """
    levels, rank = random.levels, len(random.gram)
    blocks = [own.reshape(-1, rank, len(own) // rank, rank) for own in (*levels.groups, levels.curve)]
    whole = np.sum([np.einsum("aras->rs", own) for own in blocks], axis=0)
    within = np.linalg.pinv(whole, 1e-10) @ levels.curve  # its eigenvalues are the curves' shares of each shape
    in_doubt = _DOUBT * max(np.trace(within - within @ within), 0)
    shape, weight = whole / (np.vdot(random.gram, whole) or 1), in_doubt / (in_doubt + groups)
    *shared, curve = (
        (1 - weight) * own.reshape(len(own) * rank, -1)
        + weight * np.kron(np.einsum("arbs,rs->ab", own, random.gram), shape)
        for own in blocks
    )
    return replace(random, levels=replace(levels, groups=tuple(shared), curve=curve))


def _spent(plain: Problem, codes: Array, rows: Array) -> int:
    """How many fixed effects are constant within these groups: each takes one of them."""
    inputs = plain.design.inputs[rows]
    first = np.unique(codes, return_index=True)[1]
    constant = (inputs == inputs[first][codes]).all(axis=0)
    return int(np.linalg.matrix_rank(inputs[first][:, constant])) if constant.any() else 0


def _first_look(plain: Problem, design: RandomDesign) -> tuple[Array, Nesting]:
    rows = some_whole(plain.response.units, plain.response.order, MOST_CURVES)
    return rows, Nesting.of(design.codes[rows], design.inputs[rows, : len(design.columns)])


def estimate_random(plain: Problem, design: RandomDesign) -> RandomCurves:
    """The residual curves get their components from `fpca`, and the likelihood shares those out among the levels.

    The error of least squares adds to the residuals within groups, so they are taken again from a fit with groups.
    """
    sample, curves, (rows, nesting) = plain.response.sample, plain.design.source.curves, _first_look(plain, design)
    if np.count_nonzero(sample.counts[rows] > 1) < 2:
        raise ValueError(f"{design.levels[0].term.label} needs curves with two or more values each. Use cluster=.")
    block, (spec, _) = sample.block(rows), coarsest_basis(plain.design)
    residuals, lams = residuals_of(plain, rows, block)
    options = FPCAOptions(basis=spec if is_periodic(spec) else None)
    try:
        record = estimate(curves.with_block(residuals), options, Cache(), None)
    except NoVariation:
        basis, nothing = curves.support.place(spec, 2)[0], (np.zeros((len(design.columns),) * 2),) * len(design.levels)
        noise = float(np.nanvar(residuals.values)) or 1e-280
        return RandomCurves(basis, Levels(basis.constant[:, None], nothing, np.zeros((1, 1)), noise))
    columns = [design.places(level) for level in design.levels]
    spent = [_spent(plain, codes, rows) for codes in nesting.codes.T]

    def shared_out(own: Block) -> RandomCurves:
        own = own if own.weights is None else replace(own, weights=own.weights / typical(sample))
        levels = split(record.components, record.count, own, nesting, columns, spent)
        return RandomCurves(record.components.basis, levels)

    first = shared_out(residuals)
    same_prior = lams.log_lam + np.log(first.own_variance / np.nanmean(residuals.values**2))
    again = weighted_by(plain, design, first, "independent")
    return shared_out(residuals_of(again, rows, block, replace(lams, log_lam=same_prior))[0])


def for_prediction(plain: Problem, design: RandomDesign, random: RandomCurves) -> Problem:
    """Under the fitted covariance itself."""
    levels, weight = random.levels, typical(plain.response.sample)
    own = LowRank(random.basis, levels.functions @ symmetric_root(weight * levels.curve), weight * levels.noise)
    return Problem(plain.response, plain.design, own, Sharing(design, random.basis, levels.functions, levels.groups))


def weighted_by(plain: Problem, design: RandomDesign, random: RandomCurves, errors: str) -> Problem:
    """The problem that gives the fixed effects, under as much of the groups' curves as every term can follow.

    With "gls" a curve's own errors count by their variance at each frequency, for the reason that `by_frequency`
    gives; otherwise as independent. Whitened values keep the size of those errors.
    """
    levels, variance = random.levels, random.own_variance * typical(plain.response.sample)
    basis, functions, points, mass = _frequencies(plain)
    onto = (basis(points) @ functions).T * mass @ random.basis(points) @ levels.functions
    sharing = Sharing(design, basis, functions @ onto, tuple(own / variance for own in levels.groups))
    if errors != "gls":
        return Problem(plain.response, plain.design, None, sharing)
    own = np.maximum(np.einsum("kr,kr->k", onto @ levels.curve, onto), 0) / random.own_variance
    noise = max(1 - own.sum() / mass.sum(), levels.noise / random.own_variance, LEAST_NOISE)
    return Problem(plain.response, plain.design, LowRank(basis, functions * np.sqrt(own), noise), sharing)


def for_tests(plain: Problem, design: RandomDesign, random: RandomCurves) -> Problem:
    """With each level's variance the same at all frequencies. More of the covariance would bias a test."""
    levels, q, (basis, functions, _, mass) = random.levels, len(design.columns), _frequencies(plain)
    rank, size = levels.functions.shape[1], functions.shape[1]
    own = np.vdot(random.gram, levels.curve) + levels.noise * min(rank, size) / mass.sum()
    blocks = (np.einsum("arbs,rs->ab", part.reshape(q, rank, q, rank), random.gram) for part in levels.groups)
    covariances = tuple(np.kron(part / (own * typical(plain.response.sample)), np.eye(size)) for part in blocks)
    return Problem(plain.response, plain.design, None, Sharing(design, basis, functions, covariances))


def _frequencies(plain: Problem) -> tuple[Basis, Array, Array, Array]:
    basis, rule = plain.design.source.curves.support.place(*coarsest_basis(plain.design))
    return basis, *frequencies(plain.response.first_look, basis, roughness(basis, rule))


def _confounded(features: Array, z: Array, codes: Array) -> float:
    """How much of the variation of some features is, within each group, a multiple of z."""
    variances = []
    for groups in (codes, 0 * codes):
        size = groups.max() + 1
        slopes = sum_by(groups, z[:, None] * features, size) / (sum_by(groups, z**2, size)[:, None] + 1e-300)
        variances.append(np.sum((features - z[:, None] * slopes[groups]) ** 2) / (len(z) - size))
    return max(1 - variances[0] / variances[1], 0) if variances[1] > 1e-12 * np.mean(features**2) else 1.0


def easing(plain: Problem, design: RandomDesign, random: RandomCurves) -> Array:
    """How far each log λ is to stay below REML's.

    The groups' curves hide the low frequencies of an effect that differs only between groups. So the high ones, which
    are known well and are near zero, choose its λ, and that flattens its shape. Such an effect gets a tenth of that
    λ along the response, and others less relief, as far as the groups' curves make up their error.
    """
    terms, levels, response = plain.design, random.levels, plain.response
    (rows, nesting), rank = _first_look(plain, design), levels.functions.shape[1]
    gram = random.gram
    own = np.vdot(gram, levels.curve) + levels.noise * rank / response.sample.counts[rows].mean()
    ends = np.cumsum([piece.inputs for piece in terms.matrix.pieces])
    relief = np.zeros(len(terms.terms))
    for level, covariance, codes in zip(design.levels, levels.groups, nesting.codes.T, strict=True):
        for place in design.places(level):
            span = slice(place * rank, (place + 1) * rank)
            shared = np.vdot(gram, covariance[span, span]) * len(rows) / (codes.max() + 1)
            each = [
                _confounded(part, nesting.z[:, place], codes) for part in np.split(terms.inputs[rows], ends[:-1], 1)
            ]
            relief = np.maximum(relief, np.multiply(each, shared / (shared + own)))
    along = [
        k == terms.owners.index(owner) and bool(terms.bound[owner].response) for k, owner in enumerate(terms.owners)
    ]
    return _EASED * relief[terms.owners] * along
