"""The log-likelihoods of statsmodels' models, and a robust loss, a copula and an autocovariance."""

import numpy as np
import statsmodels.api as sm
from statsmodels.distributions.copula.api import ClaytonCopula
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel
from statsmodels.tsa.arima_process import arma_acovf

from ..entry import entry

random = np.random.default_rng(0)
X = np.column_stack([np.ones(20), random.normal(size=(20, 2))])
real, positive, share = random.normal(size=20), random.gamma(2, size=20), random.uniform(0.1, 0.9, size=20)
counts, classes = random.poisson(1.5, size=20), np.arange(20) % 3
binary = (share > 0.5).astype(float)
B1, B2 = [0.3, -0.5, 0.2], [-0.4, 0.25, 0.6]

ENTRIES = {
    "ols": entry(sm.OLS(real, X).loglike, B1, B2),
    "logit": entry(sm.Logit(binary, X).loglike, B1, B2),
    "probit": entry(sm.Probit(binary, X).loglike, B1, B2),
    "poisson": entry(sm.Poisson(counts, X).loglike, B1, B2),
    "negative_binomial": entry(sm.NegativeBinomialP(counts, X).loglike, [*B1, 0.5], [*B2, 1.3]),
    "generalized_poisson": entry(sm.GeneralizedPoisson(counts, X).loglike, [*B1, 0.2], [*B2, 0.6]),
    "zero_inflated_poisson": entry(sm.ZeroInflatedPoisson(counts, X).loglike, [-0.8, *B1], [0.4, *B2]),
    "multinomial_logit": entry(sm.MNLogit(classes, X).loglike, B1 + B2, B2 + B1),
    "ordered_probit": entry(OrderedModel(classes, X[:, 1:]).loglike, [*B1, 0.4], [*B2, -0.3]),
    "glm_gamma": entry(sm.GLM(positive, X, family=sm.families.Gamma(sm.families.links.Log())).loglike, B1, B2),
    "beta_regression": entry(BetaModel(share, X).loglike, [*B1, 1.5], [*B2, 0.7]),
    "cox": entry(sm.PHReg(positive, X[:, 1:], status=binary).loglike, B1[:2], B2[:2]),
    "sarimax": entry(sm.tsa.SARIMAX(real, order=(1, 0, 1)).loglike, [0.5, 0.3, 1.2], [-0.3, 0.6, 0.7]),
    "huber_loss": entry(lambda b: sm.robust.norms.HuberT().rho(real - X @ b), B1, B2),
    "clayton_copula": entry(lambda p: ClaytonCopula().logpdf(p[:2], args=(p[2],)), [0.3, 0.6, 2], [0.8, 0.4, 0.7]),
    "arma_acovf": entry(lambda p: arma_acovf([1, -p[0]], [1, p[1]], 5, p[2]), [0.5, 0.3, 1.2], [-0.3, 0.6, 0.7]),
}
