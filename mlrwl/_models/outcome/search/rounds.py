"""The search, in the manner of Bayesian MARS.

Each round screens a dictionary against the residuals, pools the best terms with the neighbours
of those in the model, and samples models from that pool. The answer is the last round's
posterior mean, so a doubtful term is shrunk and a doubtful threshold is blurred. An outcome with
two values is modelled on the log odds, by one step of reweighted least squares in each round.
"""

import numpy as np
from scipy.special import expit, logit

from mlrwl._core.arrays import Floats
from mlrwl._core.folds import stream
from mlrwl._core.study import Study
from mlrwl._models.outcome.design import location_and_spread
from mlrwl._models.outcome.gls import Gls, fit_gls
from mlrwl._models.outcome.search.prior import Prior
from mlrwl._models.outcome.search.sampler import Draws, Pool, Sampler
from mlrwl._models.outcome.surface import Terms, adjustment
from mlrwl._models.terms.dictionary import LONGEST_TERM, Candidate, Dictionary
from mlrwl._models.terms.patterns import Patterns
from mlrwl._models.terms.screen import LEAST_ROWS, PARENTS, Screen, joined

# Rounds go on while each cuts the residual variance by this share. Each looks for better knots up
# to its reach, in quantiles. The last sweeps the sampler often enough to give a mean: with four
# sweeps the squared error is 2% higher than with eight.
_PROGRESS, _FEWEST_ROUNDS = 0.04, 2
_REACHES, _LAST_REACH = (0.0, 0.08, 0.05, 0.02, 0.06, 0.03, 0.01), 0.04
_SWEEPS, _LAST_SWEEPS = 2, 6
# The prior standard deviation of a term, in the outcome's, unless the terms found are larger:
# about the least that a few hundred rows can show.
_TERM_SIZE = 0.16
# A round may add this many terms. The total bounds the time of a sweep.
_SPARE_SLOTS, _MOST_TERMS = 11, 70
# Only the strongest terms are refined.
_REFINED = 12
# Terms that had this chance of being drawn stay in the pool, up to this number. The mean can then
# be over near misses that no longer stand out in the residuals.
_NEAR_MISS, _MOST_KEPT = 0.02, 60
# Beyond this many arms a risk for each is too large to store, and the model stays linear.
_MOST_LOGISTIC_ARMS = 64
# Sums in single precision differ between machines by enough to change a draw, and so all later
# ones. Beyond this many rows they are used all the same, for their speed.
_DOUBLE_ROWS = 2500


def search(study: Study, seed: int, logistic: bool) -> Terms:
    """Terms for the outcome or, if ``logistic``, for the log odds of its greater value."""
    state = _Search(study, logistic)
    rng = stream(seed, "outcome search", study.n)
    for done, reach in enumerate(_REACHES, start=1):
        before = state.error
        state.advance(_SWEEPS, reach, rng)
        if done >= _FEWEST_ROUNDS and state.error > (1 - _PROGRESS) * before:
            break
    draws = state.advance(_LAST_SWEEPS, _LAST_REACH, rng)
    level, spread = (0.0, 1.0) if logistic else location_and_spread(study)
    terms: Terms = {(): np.full(len(study.combos), level)}
    for i in np.flatnonzero(draws.coef):
        term, pattern = state.candidates[i]
        by_arm = state.patterns.table[pattern].astype(float)
        terms[term] = terms.get(term, 0) + draws.coef[i] * spread * state.unit * by_arm
    return terms


def suits_logistic(study: Study) -> bool:
    low, high = study.y.min(), study.y.max()
    two_valued = low < high and ((study.y == low) | (study.y == high)).all()
    # A limit on interactions is stated on the outcome's own scale, which a link would break.
    unlimited = (study.interaction_order or np.inf) >= study.combos.shape[1]
    return bool(two_valued and unlimited and len(study.combos) <= _MOST_LOGISTIC_ARMS)


class _Search:
    def __init__(self, study: Study, logistic: bool) -> None:
        self.study, self.logistic = study, logistic
        level, spread = location_and_spread(study)
        self.y = ((study.y - level) / spread).astype(np.float32)
        self.dtype = np.float64 if study.n <= _DOUBLE_ROWS else np.float32
        self.fitted, self.unit = np.zeros(study.n), 1.0
        if logistic:
            rate = (np.sum(self.y > 0) + 0.5) / (study.n + 1)
            self.fitted, self.unit = self.fitted + logit(rate), 1 / np.sqrt(rate * (1 - rate))
        self.dictionary, self.patterns = Dictionary(adjustment(study), self.y), Patterns(study)
        self.prior = Prior(self.patterns, self.dictionary.many_valued)
        self.by_row = self.patterns.table.take(study.arm, axis=1)
        self.screen = Screen(self.dictionary, self.by_row * np.sqrt(study.weight, dtype=np.float32))
        self.free: list[Candidate] = [((), c) for c in range(1 + study.combos.shape[1])]
        self.candidates = self.free
        self.model: dict[Candidate, float] = {}
        """The terms of the last draw, strongest first, and their coefficients."""
        self.kept: list[Candidate] = []
        self.sizes = [np.zeros(0), np.zeros(0)]

    @property
    def error(self) -> float:
        residual, precision = self._residuals()
        return float(np.mean(self.study.weight * np.square(residual * precision)))

    def advance(self, sweeps: int, reach: float, rng: np.random.Generator) -> Draws:
        residual, precision = self._residuals()
        gls = fit_gls(self.study, residual, precision)
        root, error = gls.root.astype(np.float32), residual * gls.root
        whitened = gls.apply(error)
        offers = self._screened(whitened.astype(np.float32), root) + self._neighbours(reach)
        self.candidates = list(dict.fromkeys([*self.free, *self.model, *self.kept, *offers]))
        columns = self._columns(self.candidates, root.astype(self.dtype), spare=1)
        columns[-1] = (self.fitted / self.unit + residual) * root
        pool = self._pool(columns, gls, error.astype(self.dtype))
        start = len(self.free) + np.arange(len(self.model))
        slots = max(min(len(start) + _SPARE_SLOTS, _MOST_TERMS, self.study.n // 6), 1)
        noise = float(error @ whitened) / self.study.n
        sampler = Sampler(pool, noise, start, slots)
        draws = sampler.run(sweeps, rng)

        self.fitted = (draws.last_coef.astype(self.dtype) @ columns[:-1]) / root * self.unit
        strength = draws.last_coef**2 * sampler.net / pool.rows
        effect = np.array([self.candidates[i][1] > 0 for i in draws.last], dtype=bool)
        self.sizes = [strength[draws.last[~effect]], strength[draws.last[effect]]]
        ranked = draws.last[np.argsort(-strength[draws.last], kind="stable")]
        self.model = {self.candidates[i]: draws.last_coef[i] for i in ranked}
        likeliest = np.argsort(-draws.chance, kind="stable")[:_MOST_KEPT]
        self.kept = [self.candidates[i] for i in likeliest if draws.chance[i] > _NEAR_MISS]
        return draws

    def _residuals(self) -> tuple[Floats, Floats | float]:
        """The working residuals, and their precisions."""
        if not self.logistic:
            return self.y - self.fitted, 1.0
        risk = expit(self.fitted)
        # The floor keeps one surprising outcome from throwing the next step far off.
        precision = np.maximum(risk * (1 - risk) * self.unit**2, 0.1)
        return ((self.y > 0) - risk) * self.unit / precision, precision

    def _columns(self, candidates: list[Candidate], root: Floats, spare: int = 0) -> Floats:
        """(candidates + spare, n): weighted, and in the precision of ``root``."""
        values = self.dictionary.values([term for term, _ in candidates])
        columns = np.empty((len(candidates) + spare, self.study.n), root.dtype)
        patterns = self.by_row * root
        for column, own, (_, pattern) in zip(columns, values, candidates, strict=False):
            np.multiply(own, patterns[pattern], out=column)
        return columns

    def _screened(self, residual: Floats, root: Floats) -> list[Candidate]:
        scaled = residual * root / self.screen.patterns[0]
        offers = self.screen.by_pattern(scaled)
        strongest = [candidate for candidate in self.model if candidate[0]][:PARENTS]
        if not strongest:
            return offers
        # A term may gain an atom. A product may also trade one, and explain its own part anew.
        parents = [(c, c, 0.0) for c in strongest if len(c[0]) < LONGEST_TERM]
        for term, pattern in (c for c in strongest if len(c[0]) > 1):
            rests = (term[:i] + term[i + 1 :] for i in range(len(term)))
            parents += [((r, pattern), (term, pattern), self.model[term, pattern]) for r in rests]
        stems, wholes, coef = map(list, zip(*parents, strict=True))
        columns = self._columns(stems + wholes, root)
        left = residual + np.array(coef, np.float32)[:, None] * columns[len(stems) :]
        return offers + self.screen.by_parent(stems, columns[: len(stems)], left)

    def _neighbours(self, reach: float) -> list[Candidate]:
        offers = []
        for term, pattern in list(self.model)[:_REFINED]:
            offers += [(term, sibling) for sibling in self.patterns.siblings(pattern)]
            for i, atom in enumerate(term):
                rest = term[:i] + term[i + 1 :]
                offers += [(joined(rest, a), pattern) for a in self.dictionary.near(atom, reach)]
                offers.append((rest, pattern))
        return offers

    def _pool(self, columns: Floats, gls: Gls, error: Floats) -> Pool:
        moments, error = gls.gram(columns), np.square(error)
        length, noise, fourth = np.empty((3, len(columns) - 1))
        # A few columns at a time stay in the cache.
        for first in range(0, len(length), 32):
            own = slice(first, min(first + 32, len(length)))
            squares = np.square(columns[own])
            length[own], noise[own] = squares @ np.ones_like(error), squares @ error
            fourth[own] = np.einsum("ij,ij->i", squares, squares)
        # Where a column's own rows are noisier than the rest, as with a few large amounts among
        # zeros, its t² overstates the evidence by their ratio.
        noisier = noise / (length * error.mean() + 1e-20)
        broad = length**2 >= LEAST_ROWS * fourth
        efficiency = broad * gls.efficiency / np.maximum(noisier, 1)
        prior = self.prior.describe(self.candidates)
        return Pool(moments, len(self.free), self.study.n, efficiency, self._variances(), prior)

    def _variances(self) -> Floats:
        """(P,): the mean square of the model's terms of prognosis, or of its effects."""
        prognosis, effects = (
            max(float(np.sum(own)) / (len(own) + 1), _TERM_SIZE**2) for own in self.sizes
        )
        return np.array([effects if pattern else prognosis for _, pattern in self.candidates])
