"""Gaussian maximum likelihood."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hsigpu._arrays import Array, Host, real_host
from hsigpu._errors import InputError, check_number, listing, notice
from hsigpu.algorithms.common.linalg import falling_eigh, whitener
from hsigpu.algorithms.learning.classifier import Classifier, numbered
from hsigpu.algorithms.statistics.precision import SCORE_ERROR, score_error
from hsigpu.formats.models import GAUSSIAN
from hsigpu.kernels.project import Projection
from hsigpu.kernels.tile import Kernel, Tile, in_float64
from hsigpu.kernels.whiten import Whitening

# The more careful first, since the first wins a tie.
_TO_POOLED = (1, 0.99, 0.95, 0.85, 0.7, 0.5, 0.2, 0.05)
_TO_DIAGONAL = (0.3, 0.03, 0.003, 0.0001)
_FEWEST_SAMPLES = 5
_FOLDS, _MOST_TRIED = 4, 500


class GaussianClassifier(Classifier):
    """The class with the highest `ln p - ln det(C) / 2 - (r - m)' inv(C) (r - m) / 2`.

    shared: all classes have the pooled covariance, as in the Mahalanobis classifier and LDA.
    shrinkage: `(a, b)`, or one number for both. The pooled covariance moves the share `b` of the
        way to its diagonal, and each class's moves `a` of the way to that. "auto" chooses them by
        cross-validation, and 0 is the plain method, which needs more samples than bands.
    threshold: a pixel stays unclassified if less than this share of its class lies farther from
        the mean, by the chi-squared distribution; such as 0.001.
    priors: `p`: "equal", "sample" for the training shares, or one for each of `classes_`.
    """

    _name, _format = "Gaussian classifier", GAUSSIAN

    def __init__(
        self,
        shared: bool = False,
        *,
        shrinkage: Any = "auto",
        threshold: float = 0,
        priors: Any = "equal",
    ) -> None:
        self.shared, self.shrinkage, self.threshold, self.priors = (
            shared,
            shrinkage,
            threshold,
            priors,
        )

    @property
    def shrinkage_(self) -> tuple[float, float]:
        """The `(a, b)` in use."""
        self._trained()
        return self._structure["shrinkage"][0], self._structure["shrinkage"][1]

    def _learn(self, spectra: Host, y: Host) -> None:
        check_number("threshold", self.threshold, 0, 1)
        classes, self._targets = numbered(y)
        self._structure = {"classes": classes.tolist()}
        if len(few := classes[np.bincount(self._targets) < _FEWEST_SAMPLES]):
            notice(
                f"the class {listing(few.tolist())} has fewer than {_FEWEST_SAMPLES} samples, "
                "which say little of how it varies."
            )
        if isinstance(self.shrinkage, str) and self.shrinkage == "auto":
            pair = _cross_validated(spectra, self._targets, self._log_priors(), self.shared)
        elif np.shape(self.shrinkage) in ((), (2,)):
            pair = [check_number("shrinkage", s, 0, 1) for s in np.broadcast_to(self.shrinkage, 2)]
        else:
            raise InputError(f"shrinkage must be 'auto', a number or two; got {self.shrinkage!r}.")
        self._structure["shrinkage"] = [1.0 if self.shared else pair[0], pair[1]]

    def _log_priors(self) -> Host:
        counts = np.bincount(self._targets)
        named = {"equal": np.ones(len(counts)), "sample": counts}
        priors = (
            named.get(self.priors)
            if isinstance(self.priors, str)
            else real_host(self.priors, "priors")
        )
        if priors is None or priors.shape != counts.shape or not (priors > 0).all():
            raise InputError(f"priors must be 'equal', 'sample' or {len(counts)} positive numbers.")
        return np.asarray(np.log(priors / priors.sum()))

    def _grow(self, spectra: Host) -> "_Likelihoods":
        to_pooled, to_diagonal = self._structure["shrinkage"]
        classes = _Classes.of(spectra, self._targets, to_diagonal)
        rank, center = len(classes.whitener), spectra.mean(axis=0)
        if to_pooled == 1:
            places = (classes.means - center) @ classes.whitener.T
            linear = Projection(
                places @ classes.whitener, center=center, bias=-(places**2).sum(axis=1) / 2
            )
            distance = Whitening(center, classes.whitener, None, True)
            return _Likelihoods(partial(in_float64, linear), [distance], self._log_priors(), rank)
        spectrum = [classes.axes(number) for number in range(len(classes.means))]
        variances = [(1 - to_pooled) * values + to_pooled for values, _ in spectrum]
        if flat := [
            name
            for name, v in zip(self._structure["classes"], variances)
            if v[-1] < 1e-12 * max(v[0], 1)
        ]:
            raise InputError(
                f"the class {listing(flat)} has too few samples for a covariance of {rank} bands. "
                "Use shrinkage, as is the default, or fewer bands (mnf)."
            )
        sizes, distances = spectra.std(axis=0), []
        for mean, (_, axes), own in zip(classes.means, spectrum, variances):
            rows = axes / np.sqrt(own)[:, None] @ classes.whitener
            distances.append(Whitening(mean, rows, None, score_error(rows, sizes) > SCORE_ERROR))
        return _Likelihoods(
            None, distances, self._log_priors() - np.log(variances).sum(axis=1) / 2, rank
        )

    def _deciding(self, kernel: Any) -> Kernel:
        if not check_number("threshold", self.threshold, 0, 1):
            return super()._deciding(kernel)
        from scipy.special import chdtri

        return super()._deciding(replace(kernel, limit=float(chdtri(kernel.rank, self.threshold))))

    def _restore(self, description: dict[str, Any], arrays: dict[str, Host]) -> bool:
        spectra = self._training.spectra
        whole = np.unique(self._targets).tolist() == list(range(len(self._structure["classes"])))
        if whole := whole and self._targets.shape == spectra.shape[:1]:
            self._fitted = self._grow(spectra[:, np.isfinite(spectra[0])])
        return whole and len(self._legend().codes) == len(self.classes_)

    def __repr__(self) -> str:
        if not self.__sklearn_is_fitted__():
            return "<GaussianClassifier, not fitted>"
        facts = f"{len(self.classes_)} classes, {len(self._targets)} samples"
        return f"<GaussianClassifier of {facts}, shrinkage {self.shrinkage_}>"


@dataclass(frozen=True, eq=False)
class _Classes:
    """whitener: of the shrunken pooled covariance. deviations: each class's, from its mean."""

    means: Host
    whitener: Host
    deviations: list[Host]

    @classmethod
    def of(cls, spectra: Host, numbers: Host, to_diagonal: float) -> "_Classes":
        groups = [spectra[numbers == number] for number in range(numbers.max() + 1)]
        means = np.array([group.mean(axis=0) for group in groups])
        deviations = [group - mean for group, mean in zip(groups, means)]
        pooled = np.sum([len(d) / max(len(d) - 1, 1) * d.T @ d for d in deviations], axis=0) / len(
            spectra
        )
        # A band may tell classes apart without varying within any.
        diagonal = np.maximum(np.diag(pooled), 1e-6 * spectra.var(axis=0))
        pooled = (1 - to_diagonal) * pooled + to_diagonal * np.diag(diagonal)
        varying = (np.ptp(spectra, axis=0) > 0) & (np.diag(pooled) > 0)
        return cls(means, whitener(pooled, varying), deviations)

    def axes(self, number: int) -> tuple[Host, Host]:
        """A class's whitened variances and their directions. One sample has the pooled ones."""
        own = self.deviations[number] @ self.whitener.T
        if len(own) == 1:
            return np.ones(own.shape[1]), np.eye(own.shape[1])
        return falling_eigh(own.T @ own / (len(own) - 1))


def _cross_validated(spectra: Host, numbers: Host, log_priors: Host, shared: bool) -> list[float]:
    """The most accurate pair. Folds are runs of each class's samples, which tend to be areas."""
    members = [np.flatnonzero(numbers == number) for number in range(len(log_priors))]
    members = [
        rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST_TRIED)).astype(int)]
        for rows in members
    ]
    # A class of one sample is only trained on.
    folds = np.concatenate([np.arange(len(r)) * _FOLDS // len(r) - (len(r) == 1) for r in members])
    spectra, numbers = spectra[np.concatenate(members)], numbers[np.concatenate(members)]
    pulls = np.array(_TO_POOLED[: 1 if shared else None])[:, None]
    hits = np.zeros((len(_TO_DIAGONAL), len(pulls)))
    for held in (folds == fold for fold in np.unique(folds[folds >= 0])):
        for row, to_diagonal in zip(hits, _TO_DIAGONAL):
            classes = _Classes.of(spectra[~held], numbers[~held], to_diagonal)
            tried, means = spectra[held] @ classes.whitener.T, classes.means @ classes.whitener.T
            scores = []
            for number, mean in enumerate(means):
                values, axes = (
                    (np.ones(len(mean)), np.eye(len(mean))) if shared else classes.axes(number)
                )
                variances = (1 - pulls) * values + pulls
                cost = ((tried - mean) @ axes.T) ** 2 @ (1 / variances.T) + np.log(variances).sum(
                    axis=1
                )
                scores.append(log_priors[number] - cost / 2)
            row += (np.argmax(scores, axis=0) == numbers[held, None]).sum(axis=0)
    best = np.unravel_index(hits.argmax(), hits.shape)
    return [float(pulls[best[1], 0]), _TO_DIAGONAL[best[0]]]


@dataclass(frozen=True, eq=False)
class _Likelihoods:
    """distances: from each class's mean. With a shared covariance, one from the centre, and
        `linear` gives what a class's half distance is less than that half.
    limit: of the best class's squared distance, beyond which a pixel's probabilities are NaN.
    """

    linear: Kernel | None
    distances: list[Whitening]
    offsets: Host
    rank: int
    limit: float = np.inf

    @property
    def operations(self) -> int:
        return sum(distance.operations for distance in self.distances)

    def __call__(self, tile: Tile) -> Array:
        place, xp = tile.place, tile.place.xp
        scores = 0.0 if self.linear is None else self.linear(tile)
        if self.linear is None or self.limit < np.inf:
            squares = [place.cast(distance(tile), float) for distance in self.distances]
            scores = scores - xp.concat(squares, axis=1) / 2
        logits: Array = scores + place.constant(self.offsets)
        odds = xp.exp(logits - xp.max(logits, axis=1, keepdims=True))
        if self.limit < np.inf:
            near = xp.any((odds == 1) & (-2 * scores <= self.limit), axis=1, keepdims=True)
            odds = xp.where(near, odds, np.nan)
        return odds / xp.sum(odds, axis=1, keepdims=True)
