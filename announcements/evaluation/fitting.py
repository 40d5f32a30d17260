"""Fits told = exp(b·x) by minimising the smoothed newsvendor cost in seconds."""

import numpy as np
from scipy.optimize import minimize

from sites.calls import Floats


def fit(inputs: Floats, waits: Floats, gamma: float) -> tuple[Floats, float]:
    """Slopes and intercept."""
    centre, spread, scale = inputs.mean(axis=0), inputs.std(axis=0) + 0.05, waits.mean()
    x = np.column_stack(((inputs - centre) / spread, np.ones(len(waits))))

    def cost(b: Floats) -> tuple[float, Floats]:
        told = np.exp(np.minimum(x @ b, 8.0))
        late = waits / scale - told
        smooth = np.sqrt(late**2 + 0.0025)
        slope = -(gamma - 0.5 + 0.5 * late / smooth) * told
        total = np.sum((gamma - 0.5) * late + 0.5 * smooth) + 5.0 * b[:-1] @ b[:-1]
        return total / len(x), (slope @ x + 10.0 * np.append(b[:-1], 0.0)) / len(x)

    b = minimize(cost, np.zeros(x.shape[1]), jac=True, method="L-BFGS-B", tol=1e-5).x
    slopes = b[:-1] / spread
    return slopes, b[-1] + np.log(scale) - centre @ slopes
