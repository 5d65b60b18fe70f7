"""REML, GCV and cross-validation as functions of θ, with exact derivatives, from sufficient statistics.

With A = G + S(θ), c = A⁻¹b and Ω = Σ ccᵀ, every derivative is a trace against Sₖ = ∂S/∂θₖ.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .arrays import Array, apply, dot, inverse_from_cholesky, inverse_lower, mt, slices
from .newton import Evaluation, Objective
from .penalties import Family

# In θ. The working problem of a likelihood misjudges far stiffer fits: it hardly sees values that are fitted near 0.
REACH = 3.0


@dataclass(frozen=True)
class Moments:
    """Least-squares problems in g groups. Those of a group share XᵀX, and all share θ and σ²."""

    gram: Array  # (g, p, p)
    rhs: Array  # (g, p, r): any factor of Σ (Xᵀy)(Xᵀy)ᵀ over the group's problems
    copies: Array  # (g,), problems in each group
    squares: float  # yᵀy
    count: float  # observations

    @classmethod
    def single(cls, gram: Array, rhs: Array, squares: float, count: float) -> Moments:
        return cls(gram[None], rhs[None, :, None], np.ones(1), squares, count)


def _logarithm(value: float, gradient: Array, hessian: Array) -> tuple[Array, Array]:
    return gradient / value, hessian / value - np.outer(gradient / value, gradient / value)


def _floor(squares: float) -> float:
    """A sum of squares found by subtraction is only good to this."""
    return 1e-13 * squares + 1e-280


def _factorise(moments: Moments, matrix: Array) -> list[tuple[slice, Array, Array]]:
    """For runs of groups, L⁻¹ with LLᵀ = A, and L⁻¹b."""
    runs = slices(len(moments.gram), 8 * matrix.size)
    roots = [(run, inverse_lower(np.linalg.cholesky(moments.gram[run] + matrix))) for run in runs]
    return [(run, root, root @ moments.rhs[run]) for run, root in roots]


@dataclass(frozen=True)
class Laplace:
    """For the working problem of a likelihood. With these, REML has the slope of Laplace's approximation to its own."""

    scale: float  # known, so not to be estimated from the residuals
    tilt: Array | float  # from the weights, which change with θ
    around: Array | float  # the θ at which that was found; it fades away from there
    reach: float = np.inf  # how far above that to look


def reml(moments: Moments, family: Family, laplace: Laplace | None = None) -> Objective:
    """(n − fixed) log(yᵀy − bᵀA⁻¹b) + log |A| − log |S|₊."""
    problems = moments.copies.sum()

    def evaluate(theta: Array) -> Evaluation:
        penalty = family(theta)
        pieces = _factorise(moments, penalty.matrix)
        n = moments.count - problems * (len(penalty.matrix) - np.count_nonzero(penalty.penalized))
        explained = sum(np.vdot(half, half) for _, _, half in pieces)
        total = max(moments.squares - explained, 0) + _floor(moments.squares)
        if laplace is None:
            precision, fit, slope = n / total, n * np.log(total), np.zeros(len(theta))
        else:
            precision, near = 1 / laplace.scale, np.tanh(theta - laplace.around)
            fit, slope = (laplace.tilt * near).sum() - precision * explained, laplace.tilt * (1 - near**2)
        log_a = -2 * sum((moments.copies[run] @ np.log(root.diagonal(0, 1, 2))).sum() for run, root, _ in pieces)
        log_s, log_s_derivatives = penalty.log_determinant()

        def derivatives() -> tuple[Array, Array]:
            first, second = log_s_derivatives()
            gradient, hessian, of_fit = slope - problems * first, -problems * second, np.zeros(len(theta))
            for run, root, half in pieces:
                inverse, coef = mt(root) @ root, mt(root) @ half
                outer = precision * coef @ mt(coef)
                of_fit += penalty.traces(outer)
                both = inverse * moments.copies[run, None, None]
                both += outer  # in place: fresh matrices of this size cost more than their arithmetic
                gradient += penalty.traces(both)
                outer += both
                hessian += penalty.curvature(both) - penalty.cross(inverse, outer)
            # The last term is that of an estimated scale, which moves with θ.
            return gradient, hessian - of_fit[:, None] * of_fit / n if laplace is None and n else hessian

        return fit + log_a - problems * log_s, derivatives

    return evaluate


def gcv(moments: Moments, family: Family) -> Objective:
    """n log(rss) − 2n log(n − df)."""

    def evaluate(theta: Array) -> Evaluation:
        penalty = family(theta)
        pieces = [(run, mt(root) @ root, mt(root) @ half) for run, root, half in _factorise(moments, penalty.matrix)]
        explained = sum(np.vdot(coef, moments.rhs[run] + penalty.matrix @ coef) for run, _, coef in pieces)
        rss = max(moments.squares - explained, 0) + _floor(moments.squares)
        df = sum(moments.copies[run] @ np.einsum("gij,gij->g", inv, moments.gram[run]) for run, inv, _ in pieces)
        n, left = moments.count, max(moments.count - df, 1e-9)

        def derivatives() -> tuple[Array, Array]:
            d_rss, d_left = np.zeros((2, len(theta)))
            dd_rss, dd_left = np.zeros((2, len(theta), len(theta)))
            for run, inverse, coef in pieces:
                sandwich = inverse @ moments.gram[run] @ inverse
                counted = sandwich * moments.copies[run, None, None]
                outer = coef @ mt(coef)
                pulled = outer @ penalty.matrix @ inverse
                mixed = penalty.cross(inverse, pulled)
                d_rss += 2 * penalty.traces(pulled)
                dd_rss += 2 * (penalty.cross(sandwich, outer) + penalty.curvature(pulled) - mixed - mixed.T)
                d_left += penalty.traces(counted)
                dd_left += penalty.curvature(counted) - 2 * penalty.cross(inverse, counted)
            fit, size = _logarithm(rss, d_rss, dd_rss), _logarithm(left, d_left, dd_left)
            return n * (fit[0] - 2 * size[0]), n * (fit[1] - 2 * size[1])

        return n * (np.log(rss) - 2 * np.log(left)), derivatives

    return evaluate


def cross_validation(
    folds: Sequence[Moments], family: Family, scale: float, judges: Sequence[Moments] | None = None
) -> Objective:
    """`scale` × the log of the squared error on each fold, of the fit to the others.

    `judges` are the same folds under the weights by which the error is to be measured, if those differ.
    """
    gram, rhs = np.concatenate([fold.gram for fold in folds]), np.concatenate([fold.rhs[..., 0] for fold in folds])
    all_gram, all_rhs = gram.sum(axis=0), rhs.sum(axis=0)
    judges = judges or folds
    held, target = np.concatenate([fold.gram for fold in judges]), np.concatenate([fold.rhs[..., 0] for fold in judges])
    squares = sum(fold.squares for fold in judges)
    # A fold may hold all that is known of some coefficient; the ridge then leaves that one at zero.
    ridge = np.diag(1e-9 * all_gram.diagonal())

    def evaluate(theta: Array) -> Evaluation:
        penalty = family(theta)
        whole = all_gram + penalty.matrix + ridge
        inverse = np.empty_like(gram)
        for run in slices(len(gram), whole.size):
            inverse[run] = inverse_from_cholesky(np.linalg.cholesky(whole - gram[run]))
        coef = apply(inverse, all_rhs - rhs)
        misfit = apply(held, coef) - target
        loss = max(squares + dot(coef, misfit - target).sum(), 0) + _floor(squares)

        def derivatives() -> tuple[Array, Array]:
            pull = apply(inverse, misfit)
            pushed = penalty.times(coef)
            moves = -pushed @ inverse  # ∂c/∂θ
            mixed = (penalty.times(pull) @ mt(moves)).sum(axis=0)
            second = (moves @ held @ mt(moves)).sum(axis=0) - penalty.curvature((coef.T @ pull)[None]) - mixed - mixed.T
            gradient, hessian = _logarithm(loss, -2 * apply(pushed, pull).sum(axis=0), 2 * second)
            return scale * gradient, scale * hessian

        return scale * np.log(loss), derivatives

    return evaluate


CRITERIA = {"reml": reml, "gcv": gcv}
