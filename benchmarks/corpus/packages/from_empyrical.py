"""empyrical's measures of risk and return, as functions of a portfolio's weights."""

import empyrical
import numpy as np

from ..entry import entry

returns = np.random.default_rng(0).normal(0.002, 0.02, size=(16, 3))
W1, W2 = [0.5, 0.3, 0.2], [0.1, 0.25, 0.65]

ENTRIES = {
    "sharpe_ratio": entry(lambda w: empyrical.sharpe_ratio(returns @ w), W1, W2),
    "sortino_ratio": entry(lambda w: empyrical.sortino_ratio(returns @ w), W1, W2),
    "annual_volatility": entry(lambda w: empyrical.annual_volatility(returns @ w), W1, W2),
    "annual_return": entry(lambda w: empyrical.annual_return(returns @ w), W1, W2),
    "max_drawdown": entry(lambda w: empyrical.max_drawdown(returns @ w), W1, W2),
    "omega_ratio": entry(lambda w: empyrical.omega_ratio(returns @ w), W1, W2),
    "expected_shortfall": entry(lambda w: empyrical.conditional_value_at_risk(returns @ w, 0.2), W1, W2),
}
