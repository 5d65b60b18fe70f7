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


@dataclass(frozen=True, eq=False)
class RandomCurves:
    """For a curve of the typical weight."""

    basis: Basis
    levels: Levels

    def variances(self, covariance: Array, points: Array) -> Array:
        shapes = self.basis(points) @ self.levels.functions
        return np.einsum("...k,...k->...", shapes @ covariance, shapes)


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
        return RandomCurves(
            record.components.basis, split(record.components, record.count, own, nesting, columns, spent)
        )

    return shared_out(residuals_of(weighted_by(plain, design, shared_out(residuals), "even"), rows, block, lams)[0])


def for_prediction(plain: Problem, design: RandomDesign, random: RandomCurves) -> Problem:
    """Under the fitted covariance itself."""
    levels, weight = random.levels, typical(plain.response.sample)
    own = LowRank(random.basis, levels.functions @ symmetric_root(weight * levels.curve), weight * levels.noise)
    return Problem(plain.response, plain.design, own, Sharing(design, random.basis, levels.functions, levels.groups))


def weighted_by(plain: Problem, design: RandomDesign, random: RandomCurves, errors: str) -> Problem:
    """Under the variance that each level has at each frequency, for the reason that `by_frequency` gives.

    With "independent" errors a curve's own variance is the same at all of them, and with "even" so is every level's.
    """
    levels, q, weight = random.levels, len(design.columns), typical(plain.response.sample)
    basis, rule = plain.design.source.curves.support.place(*coarsest_basis(plain.design))
    functions, points, mass = frequencies(plain.response.first_look, basis, roughness(basis, rule))
    shapes, k = random.basis(points) @ levels.functions, functions.shape[1]
    onto = (basis(points) @ functions).T * mass @ shapes
    variance = np.vdot(shapes.T * mass @ shapes, levels.curve) / mass.sum() + levels.noise

    def by_frequency(covariance: Array) -> Array:
        blocks = covariance.reshape(q, onto.shape[1], q, -1)
        each = np.einsum("kr,arbs,ks->abk", onto, blocks, onto, optimize=True) / (variance * weight)
        if errors == "even":  # the ratio to a curve's own variance at the frequencies that hold the variance
            each = np.broadcast_to(each.sum(axis=2, keepdims=True) / typical_own, each.shape)
        return np.einsum("abk,kl->akbl", each, np.eye(k)).reshape(q * k, q * k)

    own = np.einsum("kr,kr->k", onto @ levels.curve, onto) / variance
    noise = max(1 - own.sum() / mass.sum(), LEAST_NOISE)
    typical_own = own.sum() + noise * min(k, levels.functions.shape[1])
    whitener = LowRank(basis, functions * np.sqrt(np.maximum(own, 0)), noise) if errors == "gls" else None
    sharing = Sharing(design, basis, functions, tuple(map(by_frequency, levels.groups)))
    return Problem(plain.response, plain.design, whitener, sharing)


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
    gram = levels.functions.T @ random.basis.gram @ levels.functions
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
