"""Logistic regression whose weights keep their signs, and stay near those of an earlier model.

scikit-learn's regression can neither bound a weight nor shrink it towards a prior.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize
from scipy.special import expit

from somnocam.core.arrays import Floats, Mask

INTERCEPT = "intercept"
_INTERCEPT_PENALTY = 0.01  # Judgement


@dataclass(frozen=True)
class Regression:
    """What is known of a regression before it is fitted.

    Attributes
    ----------
    terms
        The names of the columns, of which the last is `INTERCEPT`.
    penalty
        On each weight's squared distance from its prior.
    in_favour, against
        The terms that can only raise the probability, and those that can only lower it. A weight
        that said otherwise would be fitting noise.
    """

    terms: Sequence[str]
    penalty: float
    in_favour: Collection[str] = ()
    against: Collection[str] = ()

    def fit(self, table: Floats, labels: Mask, sample_weights: Floats, prior: Floats) -> Floats:
        """Return the weights, by penalised likelihood. `table` has the shape (samples, terms)."""
        is_intercept = np.array(self.terms) == INTERCEPT
        penalties = np.where(is_intercept, _INTERCEPT_PENALTY, self.penalty)

        def loss_and_gradient(weights: Floats) -> tuple[float, Floats]:
            log_odds = table @ weights
            distances = weights - prior
            log_losses = np.logaddexp(0, log_odds) - labels * log_odds
            residuals = expit(log_odds) - labels
            loss = sample_weights @ log_losses + penalties @ distances**2 / 2
            gradient = (sample_weights * residuals) @ table + penalties * distances
            return float(loss), gradient

        bounds = [
            (0 if name in self.in_favour else None, 0 if name in self.against else None)
            for name in self.terms
        ]
        fit = optimize.minimize(
            loss_and_gradient, prior, jac=True, bounds=bounds, method="L-BFGS-B", tol=1e-12
        )
        return fit.x


def are_weights(array: Floats, shape: tuple[int, ...]) -> bool:
    """Return whether an array from a model's file has this shape, and holds only finite floats."""
    return array.shape == shape and array.dtype.kind == "f" and bool(np.isfinite(array).all())
