"""A penalized low-rank spline model, fitted by maximum likelihood, for one variable or two jointly.

Subject i has yᵢ = Bᵢ(μ + Wzᵢ) + εᵢ with zᵢ ~ N(0, I). Fisher scoring minimises the deviance plus roughness
penalties on μ and on the columns of W; between steps, each penalty's weight takes a Fellner–Schall update towards
the largest marginal likelihood. The rank is chosen by an information criterion on the effective df.

The likelihood is Gaussian whatever the data, so that it estimates their mean and covariance. Wild values and unequal
noise make its deviance vary more than it should, and every gain is discounted by that much.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from ..arrays import Array, apply, dot, eigen, mt
from ..basis import Basis
from ..penalty import Roughness
from .moments import CurveMoments, Estimate, PredictionError

MAX_STEPS, _SLOW, _MOST_PASSES = 300, 30, 30
_ROUGH = 0.15  # the tolerance, in deviance, while ranks are compared
COST = 2.0  # of one degree of freedom, in deviance
MARGIN = 3.0  # that a further component must gain beyond its cost; a fading one has no df left to pay with
_WHOLE = 20  # functions, up to which all columns take one scoring step together
_UNSEEN = 1e-7  # a mean square, of the variance
_FAINT = 0.08  # of the noise variance
_FADED = 1e-3  # of the variance
_LEAST_NOISE = 1e-6  # of the variance, which is 1


@dataclass(frozen=True)
class Variable:
    moments: CurveMoments  # in the eigenvectors of the penalty, with a Gram matrix for each subject
    basis: Basis
    rough: Roughness
    log_lam: float | None = None  # given, for the columns of W
    noise: float | None = None  # its variance, if that is known


@dataclass(frozen=True, eq=False)
class State:
    coef: Array  # (K, 1 + r): μ, then W; the variables are stacked
    free: Array  # like coef; False where it is held at zero
    log_noise: Array  # (V,)
    weights: Array  # (V, 2), of the penalties on μ and on W, beside the deviance
    deviance: float = np.inf
    parameters: float = 0.0  # effective
    dispersion: float = 1.0  # Mardia's kurtosis over a Gaussian's, and at least 1
    spread: Array | None = None  # (V,), each variable's covariance over that of the weighted subjects
    df: Array | None = None  # (V,), effective, of each variable's rows of W
    converged: bool = False
    pull: Array | None = None  # (K, K), half the gain in deviance from a little more covariance

    @property
    def rank(self) -> int:
        return self.coef.shape[1] - 1

    @property
    def score(self) -> float:
        return self.deviance + COST * self.parameters

    def beats(self, simpler: State) -> bool:
        gain = (simpler.deviance - self.deviance) / self.dispersion
        return gain > COST * (self.parameters - simpler.parameters) + MARGIN


@dataclass(frozen=True)
class Posterior:
    """What the subjects' values say at one state. G and b are their moments over the noise variance."""

    deviance: float
    scale: Array  # (K,), the noise precision of each row
    pulled: Array  # (n, K), b − Gμ
    spread: Array  # (n, K, r), GW
    covariance: Array  # (n, r, r), of the scores
    z: Array  # (n, r)
    misfit: Array  # (n, V), the squares about the mean
    distance: Array  # (n,), Mahalanobis's, squared
    weight: Array  # (n,)

    @cached_property
    def known(self) -> Array:
        """The part of the scores' variance that the values settle."""
        return np.eye(self.z.shape[1]) - self.covariance


@dataclass(frozen=True)
class Slopes:
    """With V the covariance of a subject's values, H = BᵀV⁻¹B and h = BᵀV⁻¹(y − Bμ)."""

    gradient: Array  # of the log-likelihood, over `coef` by columns and then the noises
    summed: Array  # (K, K), Σ H
    hw: Array  # (n, K, r), HW
    pull: Array  # (K, K), Σ (hhᵀ − H)
    of_noise: Array  # (V, V), the information
    mixed: Array  # (V, K r), that between the noises and W
    spread: Array  # as in a state


@dataclass(frozen=True, eq=False)
class Model:
    variables: Sequence[Variable]

    @cached_property
    def member(self) -> Array:
        """(V, K): which rows belong to each variable."""
        return np.repeat(np.eye(len(self.variables)), [v.basis.size for v in self.variables], axis=1)

    @cached_property
    def _data(self) -> tuple[Array, Array, Array, Array, Array]:
        each = [v.moments for v in self.variables]
        gram = each[0].gram
        if len(each) > 1:
            gram = np.zeros((len(gram), *[self.member.shape[1]] * 2))
            for rows, moments in zip(self.member > 0, each, strict=True):
                place = np.flatnonzero(rows)
                gram[:, place[:, None], place] = moments.gram
        squares, counts = np.column_stack([m.squares for m in each]), np.array([m.count.sum() for m in each])
        roughness = np.hstack([v.rough.values for v in self.variables])
        return gram, np.hstack([m.rhs for m in each]), squares, counts, roughness

    @cached_property
    def _stiffest(self) -> Array:
        """For each variable, the λ that all but removes even the smoothest penalized function."""
        smoothest = [np.min(v.rough.values[v.rough.values > 0], initial=1) * v.basis.size for v in self.variables]
        return 5 * self._data[3] / smoothest

    @cached_property
    def _least_noise(self) -> Array:
        """Its log. Where the curves differ mostly in their levels, it goes by the variance within them."""
        within = []
        for own in self.variables:
            moments, ones = own.moments, own.rough.vectors.T @ own.basis.constant
            levels = (moments.rhs @ ones) ** 2 / np.maximum(moments.gram @ ones @ ones, 1e-300)
            within.append(np.sum(moments.squares - levels) / max(np.maximum(moments.count - 1, 0).sum(), 1))
        return np.log(_LEAST_NOISE * np.clip(100 * np.array(within), 1e-4, 1))

    @cached_property
    def _whole_gram(self) -> Array:
        return self._data[0].sum(axis=0)

    @cached_property
    def _sizes(self) -> Array:
        return np.sum([v.moments.count for v in self.variables], axis=0)

    @property
    def _whole(self) -> bool:
        return max(v.basis.size for v in self.variables) <= _WHOLE

    def _density(self, distance: Array) -> tuple[float, Array]:
        """What the distances add to the deviance, and the weight that this gives each subject."""
        return distance.sum(), np.ones(len(distance))

    def _penalty(self, state: State) -> Array:
        """The diagonal of the penalty, shaped like `coef`."""
        return (self.member.T @ state.weights)[:, [0] + [1] * state.rank] * self._data[4][:, None]

    def _force(self, state: State) -> Array:
        """Half the gradient of the penalty."""
        return np.r_[(self._penalty(state) * state.coef).T.ravel(), np.zeros(len(self.variables))]

    def _moved(self, state: State, step: Array) -> State:
        many = len(self.variables)
        noise = np.maximum(state.log_noise + step[-many:], np.minimum(self._least_noise, state.log_noise))
        return replace(state, coef=state.coef + step[:-many].reshape(-1, len(state.coef)).T, log_noise=noise)

    def _posterior(self, state: State) -> Posterior:
        gram, rhs, squares, counts, _ = self._data
        precision = np.exp(-state.log_noise)
        scale, mean, loadings = precision @ self.member, state.coef[:, 0], state.coef[:, 1:]
        both = (gram.reshape(-1, len(mean)) @ state.coef).reshape(len(gram), *state.coef.shape) * scale[:, None]
        pulled, spread = rhs * scale - both[..., 0], both[..., 1:]
        inner = loadings.T @ spread + np.eye(state.rank)
        posterior = np.linalg.inv(inner)
        projected = pulled @ loadings
        z = apply(posterior, projected)
        misfit = precision * squares - (rhs * scale + pulled) @ (self.member * mean).T
        distance = np.maximum(misfit.sum(axis=1) - dot(projected, z), 0)
        value, weight = self._density(distance)
        value += counts @ state.log_noise + np.linalg.slogdet(inner)[1].sum()
        return Posterior(value, scale, pulled, spread, posterior, z, misfit, distance, weight)

    def _slopes(self, state: State, at: Posterior) -> Slopes:
        counts, (n, _, rank), z, weight = self._data[3], at.spread.shape, at.z, at.weight
        loadings, h, hw = state.coef[:, 1:], at.pulled - apply(at.spread, z), at.spread @ at.covariance
        summed = self._whole_gram * at.scale[:, None] - np.tensordot(hw, at.spread, ((0, 2), (0, 2)))
        slopes, ratios, traces, shares, mixed = [], [], [], [], []
        for v, rows in enumerate(self.member):
            own = (loadings * rows[:, None]).T @ at.spread
            shares.append(at.covariance @ own)
            traces.append(np.einsum("nkk->", shares[v]))
            rss = at.misfit[:, v] + dot(z, apply(own, z) - 2 * (at.pulled * rows) @ loadings)
            ratios.append(rss.sum() / (weight @ rss) if np.ptp(weight) > 1e-2 else 1.0)
            slopes.append((weight @ rss - counts[v] + traces[v]) / 2)
            mixed.append((hw.sum(axis=0) * rows[:, None] - np.tensordot(hw, shares[v], ((0, 2), (0, 2)))).T.ravel())
        flat, turned = (np.reshape(part, (len(counts), n * rank**2)) for part in (shares, mt(np.array(shares))))
        of_noise = (np.diag(counts - 2 * np.array(traces)) + flat @ turned.T) / 2
        gradient = np.concatenate([weight @ h, (h.T * weight @ z - hw.sum(axis=0)).T.ravel(), slopes])
        pull = h.T * weight @ h - summed
        return Slopes(gradient, summed, hw, pull, of_noise, np.array(mixed), np.array(ratios))

    def _information(self, at: Posterior, slopes: Slopes) -> list[Array]:
        """The expected information, whole or as blocks along its diagonal.

        Large bases come with dense curves, whose columns of W hardly interact except within their own span. Counting
        that part twice allows for it, at a cost that no longer grows with the cube of the rank.
        """
        (n, size, rank), summed = slopes.hw.shape, slopes.summed
        if not self._whole:
            within = np.tensordot(slopes.hw, slopes.hw, ((0, 2), (0, 2)))
            return [summed, *(known * summed + within for known in np.einsum("nkk->k", at.known) / n), slopes.of_noise]
        big = self._data[0] * at.scale[:, None] - slopes.hw @ mt(at.spread)
        flat, end = mt(slopes.hw).reshape(n, -1), size * (rank + 1)
        block = (at.known.reshape(n, -1).T @ big.reshape(n, -1)).reshape(rank, rank, size, size).swapaxes(1, 2)
        block = block + (flat.T @ flat).reshape(rank, size, rank, size).transpose(2, 1, 0, 3)
        whole = np.zeros((len(slopes.gradient),) * 2)
        whole[:size, :size], whole[size:end, size:end] = summed, block.reshape(end - size, end - size)
        whole[end:, size:end], whole[size:end, end:], whole[end:, end:] = slopes.mixed, slopes.mixed.T, slopes.of_noise
        return [whole]

    def _reweigh(self, state: State, variances: Array) -> Array:
        ceiling = (self._stiffest * np.exp(-state.log_noise))[:, None]
        penalty = self._penalty(state) * state.free
        df = self.member @ np.where(penalty > 0, 1 - penalty * variances, 0)
        rough = self.member @ (penalty * state.coef**2)
        df, rough = (np.column_stack([part[:, 0], part[:, 1:].sum(axis=1)]) for part in (df, rough))
        change = np.clip(state.dispersion * np.maximum(df, 1e-9) / np.maximum(rough, 1e-12), 1e-2, 1e2)
        weights = np.clip(state.weights * change, 1e-20 * ceiling, ceiling)
        for v, variable in enumerate(self.variables):
            if variable.log_lam is not None:
                log = variable.log_lam + variable.rough.log_scale - state.log_noise[v]
                weights[v, 1] = np.exp(np.clip(log, *np.log(ceiling[v, 0]) + np.array([-46, 20])))
        return weights

    def _step(self, state: State, at: Posterior, given: Array | None = None) -> tuple[State, Array, float, Array]:
        """The state with its score; the scoring step and the deviance it promises; and the variances of `coef`.

        The gradient of the log-likelihood may be `given`.
        """
        slopes, penalty, many = self._slopes(state, at), self._penalty(state), len(self.variables)
        size, pull = len(slopes.pull), slopes.pull
        gradient = (slopes.gradient if given is None else given) - self._force(state)
        diagonal = np.concatenate([penalty.T.ravel(), np.zeros(many)])
        unknown = np.array([v.noise is None for v in self.variables])
        moving = np.r_[state.free.T.ravel(), unknown & ((state.log_noise > self._least_noise) | (gradient[-many:] > 0))]
        # Where a column fades its information vanishes, and the true curvature is the negative part of `pull`.
        curvatures: dict[int, Array] = {}
        for k in range(1, state.rank + 1):
            if k == 1 or (state.free[:, k] != state.free[:, k - 1]).any():
                values, vectors = eigen(pull * np.outer(state.free[:, k], state.free[:, k]))
                curvature = vectors * np.maximum(-values, 0) @ vectors.T
            curvatures[k * size] = curvature
        step, each, variances = np.empty((3, len(gradient)))
        own = slice(0, 0)
        for information in self._information(at, slopes):
            own = slice(own.stop, own.stop + len(information))
            system = information + np.diag(diagonal[own] + 1e-8 * np.abs(information.diagonal()) + 1e-8)
            if not moving[own].all():
                system = np.where(np.outer(moving[own], moving[own]), system, np.eye(len(system)))
            covariance = np.linalg.inv(system) * moving[own]
            for first in range(0, len(system) - size + 1, size):
                system[first : first + size, first : first + size] += curvatures.get(own.start + first, 0)
            step[own] = np.linalg.solve(system, (gradient * moving)[own]) * moving[own]
            each[own], variances[own] = dot(covariance, information), covariance.diagonal()
        rotations = 0 if self._whole else state.rank * (state.rank - 1) / 2
        kurtosis = at.distance @ at.distance / (self._sizes @ (self._sizes + 2))
        state = replace(
            state,
            deviance=at.deviance,
            parameters=each.sum() - rotations,
            dispersion=max(kurtosis * (self._sizes.sum() / (at.distance.sum() or 1)) ** 2, 1),
            df=self.member @ each[size:-many].reshape(-1, size).sum(axis=0) - rotations / many,
            pull=pull,
            spread=slopes.spread,
        )
        return state, step, step @ gradient, variances[:-many].reshape(-1, size).T

    def _enough(self, state: State, tolerance: float, slow: bool) -> float:
        """Many parameters may each be as far from their optimum as few.

        Without noise the likelihood can creep on for ever. A `slow` search stops once the curves no longer change.
        """
        unseen = slow * _UNSEEN * float(self._data[3] @ np.exp(-state.log_noise))
        return max(tolerance * max(state.parameters * state.dispersion / 30, 1), unseen)

    def fit(self, state: State, tolerance: float = 0.01, tune: bool = True) -> State:
        many, stalled = len(self.variables), False
        at = self._posterior(state)
        for steps in range(MAX_STEPS):
            before = state.score
            state, step, promise, variances = self._step(state, at)
            enough = self._enough(state, tolerance, steps > _SLOW)
            if stalled or (promise < enough and abs(state.score - before) < 3 * enough):
                return replace(state, converged=bool(promise < max(1, enough)))
            penalty, stalled = self._penalty(state), True
            value, length = at.deviance + np.vdot(penalty, state.coef**2), 1 / max(1, np.abs(step[-many:]).max() / 2)
            for _ in range(15):
                trial = self._moved(state, length * step)
                found = self._posterior(trial)
                # Scoring can overshoot, so a step must deliver a fair part of what it promised.
                if value - found.deviance - np.vdot(penalty, trial.coef**2) >= 0.5 * length * promise:
                    state, at, stalled = trial, found, False
                    break
                length /= 2
            if tune:
                state = replace(state, weights=self._reweigh(state, variances))
        return replace(state, converged=False)

    def gradient(self, state: State) -> Array:
        """Of the log-likelihood. Those of several sets of subjects add up."""
        return self._slopes(state, self._posterior(state)).gradient

    def refined(self, state: State, gradient_of_all: Callable[[State], Array], share: float) -> State:
        """From the fit to these subjects, that to all those of whom they are a random `share`.

        Their own information, scaled up, gives the steps. What held their fit back, the penalty less its corrections,
        goes on holding it back as much. So with no more subjects, nothing moves.
        """
        bias, length, last = self.gradient(state) - self._force(state), 1.0, None
        for _ in range(_MOST_PASSES):
            eased, given = replace(state, weights=share * state.weights), share * (gradient_of_all(state) - bias)
            scored, step, promise, _ = self._step(eased, self._posterior(state), given)
            if promise < 0.1 * share * scored.parameters * scored.dispersion:  # a third of a standard error each
                return replace(self._moved(state, length * step), converged=True)
            if last is not None and promise > last[2]:
                (state, step, promise), length = last, length / 2
            state, last = self._moved(state, length * step), (state, step, promise)
        return replace(state, converged=False)

    @cached_property
    def _mean_alone(self) -> State:
        _, rhs, squares, counts, roughness = self._data
        weight = counts[0] / len(roughness)
        mean = np.linalg.solve(self._whole_gram + np.diag(weight * roughness + 1e-9), rhs.sum(axis=0))
        noise = np.log(np.maximum((squares.sum() - mean @ rhs.sum(axis=0)) / counts, 1e-6))
        noise = noise if self.variables[0].noise is None else np.log([self.variables[0].noise])
        return State(mean[:, None], np.ones((len(mean), 1), bool), noise, np.full((1, 2), weight) * np.exp(-noise[0]))

    def start(self) -> State:
        """One variable's smoothed mean, without any components."""
        return self._step(self._mean_alone, self._posterior(self._mean_alone))[0]

    def grown(self, state: State, most: int) -> State:
        """Add the column along which the likelihood rises fastest for its information, at about its best length.

        Dense curves get up to `most` columns at once, as far as each is beyond doubt.
        """
        assert state.pull is not None
        gram, precision, roughness = self._data[0], np.exp(-state.log_noise[0]), self._data[4]
        typical = self._whole_gram / len(gram)
        ridge = typical.diagonal().mean() * (1e-2 * roughness + 1e-9)
        root = np.linalg.inv(np.linalg.cholesky(typical + np.diag(ridge)))
        values, vectors = eigen(root @ state.pull @ root.T)
        if self.variables[0].noise is not None:  # then all directions can lose, and one that no value sees would lead
            visible = dot(vectors.T @ root @ typical, vectors.T @ root) > 0.5
            values, vectors = values[visible], vectors[:, visible]
        edge = (
            2 * state.dispersion * (len(values) + 2 * np.sqrt(len(values) * len(gram))) * precision
        )  # of pure noise, twice
        count = 1 if self._whole else int(np.clip(np.count_nonzero(values > edge), 1, min(most, state.rank + 2)))
        columns = []
        for direction in (root.T @ vectors[:, ::-1][:, :count]).T:
            seen = dot(gram @ direction, direction) * precision
            columns.append(
                direction * np.sqrt(max(direction @ state.pull @ direction / (seen @ seen), 0.02 / seen.mean()))
            )
        coef = np.column_stack([state.coef, *columns])
        # A new column may be rougher than the others, and the weight that suits them would flatten it for good.
        weights = np.minimum(state.weights, [np.inf, count / max(np.sum(np.square(columns) @ roughness), 1e-300)])
        return replace(state, coef=coef, free=np.ones(coef.shape, bool), weights=weights, deviance=np.inf)

    def forward(
        self, state: State, least: int, most: int, error: Callable[[Estimate, float], PredictionError]
    ) -> State:
        """Add components up to the rank `least`, and on to `most` while they are worth their degrees of freedom.

        Unless the noise is known, each must also lower the `error` of prediction. The likelihood alone would spend
        components on noise wherever that is larger than elsewhere.
        """

        @cache  # the larger state of one round is the smaller of the next
        def judge(own: State) -> PredictionError:
            coef = self.variables[0].rough.vectors @ own.coef
            return error(Estimate(coef[:, 0], coef[:, 1:], np.exp(own.log_noise[0]), np.empty(0)), own.parameters)

        total, known = np.exp(self._mean_alone.log_noise[0]), self.variables[0].noise is not None
        while state.rank < most:
            larger = self.fit(self.grown(state, most - state.rank), _ROUGH)
            better = state.rank < least or (
                larger.beats(state) and (known or judge(larger).gain_over(judge(state)) > 0)
            )
            if not better:
                break
            before, after = np.exp([state.log_noise[0], larger.log_noise[0]])
            faint = before - after < (larger.rank - state.rank) * min(_FAINT * after, 0.01 * max(total - after, 0))
            state = larger
            if faint and state.rank >= least:  # correlated noise would go on giving such components
                break
        return self.fit(state)

    def promise(self, state: State) -> float:
        """What one scoring step and one more column would gain at once, beyond their cost. It takes no fit."""
        # The mean has been centred, which its own penalty would undo.
        state = replace(state, weights=np.minimum(state.weights, state.weights[:, 1:]))
        state, _, promise, _ = self._step(state, self._posterior(state))
        column = state.deviance - self._posterior(self.grown(state, 1)).deviance
        return (promise + max(column, 0)) / state.dispersion - state.coef.size

    def _centred(self, state: State) -> State:
        """The mean's penalty is meant for its shape, but a component can take over part of it: take that back."""
        at = self._posterior(state)
        shift = np.linalg.solve(at.known.sum(axis=0) + 1e-6 * np.eye(state.rank), at.z.sum(axis=0))
        return replace(state, coef=np.column_stack([state.coef @ np.r_[1, shift], state.coef[:, 1:]]))

    def _unshrunk(self, state: State) -> State:
        """The penalty is meant for the components' shapes, but shrinks their sizes too: estimate those without it."""
        rank = state.rank
        for _ in range(2):
            state = self._centred(state)
            at = self._posterior(state)
            known = at.known.reshape(len(at.z), -1)
            excess = at.z.T * at.weight @ at.z - at.known.sum(axis=0)
            if self._whole:
                information = (known.T @ known).reshape((rank,) * 4).swapaxes(1, 2).reshape(rank**2, -1)
                change = np.linalg.solve(information + np.eye(rank**2), excess.ravel()).reshape(rank, rank)
            else:
                each = np.einsum("nkk->nk", at.known)
                change = excess / (each.T @ each + 1)
            values, vectors = eigen(np.eye(rank) + change)
            # A lower triangle keeps the zeros of a joint model.
            loadings = state.coef[:, 1:] @ np.linalg.cholesky(vectors * np.clip(values, 0.5, 3) @ vectors.T)
            state = replace(state, coef=np.column_stack([state.coef[:, 0], loadings]))
        return state

    def estimates(self, state: State, unshrink: bool = True) -> list[Estimate]:
        out, state = [], self._unshrunk(state) if unshrink else state
        for v, (rows, variable) in enumerate(zip(self.member > 0, self.variables, strict=True)):
            coef, log_noise = variable.rough.vectors @ state.coef[rows], state.log_noise[v]
            log_lam = np.log(state.weights[v]) + log_noise - variable.rough.log_scale
            spread = 1.0 if state.spread is None else float(state.spread[v])
            factor, noise = coef[:, 1:] * np.sqrt(spread), float(np.exp(log_noise)) * spread
            df = np.nan if state.df is None else float(state.df[v])
            flat = state.weights[v] > 0.5 * self._stiffest[v] * np.exp(-log_noise)
            bound = int(flat[0]), int(flat[1] and variable.log_lam is None)
            out.append(Estimate(coef[:, 0], factor, noise, log_lam, df, state.converged, spread=spread, bound=bound))
        return out

    def resume(self, estimates: Sequence[Estimate], shared: bool = True) -> State:
        """The state that `estimates` came from; or if their columns are not `shared`, one with no link between them."""
        estimates = [replace(e, factor=e.factor / np.sqrt(e.spread), sigma2=e.sigma2 / e.spread) for e in estimates]
        factors = [v.rough.vectors.T @ e.factor for v, e in zip(self.variables, estimates, strict=True)]
        if not shared:
            x, y = factors
            factors = [np.pad(x, ((0, 0), (0, y.shape[1]))), np.pad(y, ((0, 0), (x.shape[1], 0)))]
        means = np.hstack([v.rough.vectors.T @ e.mean for v, e in zip(self.variables, estimates, strict=True)])
        coef = np.column_stack([means, np.vstack(factors)])
        free = np.ones(coef.shape, bool)
        free[: len(factors[0]), 1:] = factors[0].any(axis=0)
        log_noise = np.log([e.sigma2 for e in estimates])
        weights = [
            np.exp(e.tuning + v.rough.log_scale) / e.sigma2 for v, e in zip(self.variables, estimates, strict=True)
        ]
        return State(coef, free, log_noise, np.array(weights))

    def replicate(self, estimates: Sequence[Estimate]) -> State:
        """Fit again from a fit to other subjects. The penalties are eased, so that their bias shows."""
        state = self.resume(estimates)
        return self.fit(replace(state, weights=state.weights / 10), tune=False)

    def link(self, estimates: Sequence[Estimate], least: int) -> State:
        """Fit X and Y jointly: Y loads on X's components, and has others of its own.

        Without those, X would seem to explain all of Y, so they go only when they have faded, and while the rank
        stays at `least`. The largest becomes a component of X too if that clearly fits better.
        """
        state = self.fit(self.resume(estimates, shared=False), _ROUGH)
        own, y = np.flatnonzero(~state.free[0]), self.member[1] > 0
        left, sizes, _ = np.linalg.svd(state.coef[:, own], full_matrices=False)
        coef = state.coef.copy()
        coef[:, own] = left * sizes * state.free[:, own]
        end = max(own[0] + np.count_nonzero(sizes**2 > _FADED * np.sum(coef[y, 1:] ** 2)), least + 1)
        state = self.fit(replace(state, coef=coef[:, :end], free=state.free[:, :end]))
        if end <= own[0]:
            return state
        shared = self.fit(replace(state, free=state.free | (np.arange(state.rank + 1) == own[0])), _ROUGH)
        return self.fit(shared) if shared.beats(state) else state
