"""Formulas in vectors and matrices, each with a Hessian in textbook form to compare lengths with.

The reference answers are model-written, without schurad, and the tests check their numbers. The search for short forms
was tuned on `TUNED_ON`, and never on `HELD_OUT`.
"""

import re

TUNED_ON = {
    "poisson": ("X: [n, p]; y: [n]; b: [p]; eta = X@b; mu = exp(eta); f(b) = sum(mu - y.*eta)", "H = X'@diag(mu)@X"),
    "binomial": (
        "X: [n, p]; y, N: [n]; b: [p]; eta = X@b; q = exp(eta)./(1 + exp(eta)); "
        "f(b) = -sum(y.*log(q) + (N - y).*log(1 - q))",
        "H = X'@diag(N.*q.*(1 - q))@X",
    ),
    "negative_binomial": (
        "X: [n, p]; y: [n]; b: [p]; mu = exp(X@b); f(b) = sum((y + r).*log(r + mu) - y.*log(mu))",
        "H = r*X'@diag((y + r).*mu./(r + mu).^2)@X",
    ),
    "probit": (
        "X: [n, p]; w: [p]; z = X@w; P = (1 + erf(z/sqrt(2)))/2; f(w) = -sum(log(P))",
        "m = exp(-z.^2/2)./P/sqrt(2*pi); H = X'@diag(m.*(m + z))@X",
    ),
    "logistic_with_intercept": (
        "X: [n, p]; y: [n]; w: [p]; s = 1./(1 + exp(-(X@w + b))); f(w, b) = -y'@log(s) - (1 - y)'@log(1 - s)",
        "v = s.*(1 - s); H[w, w] = X'@diag(v)@X; H[w, b] = X'@v; H[b, b] = sum(v)",
    ),
    "heteroscedastic": (
        "X: [n, p]; Z: [n, k]; y: [n]; b: [p]; c: [k]; r = y - X@b; w = exp(-Z@c); f(b, c) = sum(Z@c + w.*r.^2)/2",
        "H[b, b] = X'@diag(w)@X; H[b, c] = X'@diag(w.*r)@Z; H[c, c] = Z'@diag(w.*r.^2)@Z/2",
    ),
    "student_regression": (
        "X: [n, p]; y: [n]; b: [p]; r = y - X@b; f(b) = (nu + 1)/2*sum(log(1 + r.^2/nu))",
        "H = (nu + 1)*X'@diag((nu - r.^2)./(nu + r.^2).^2)@X",
    ),
    "cauchy": (
        "x: [n]; z = (x - m)/s; w = 1./(1 + z.^2); f(m, s) = n*log(s) - sum(log(w))",
        "H[m, m] = 2*sum(w.^2.*(1 - z.^2))/s^2; H[m, s] = 4*sum(z.*w.^2)/s^2; "
        "H[s, s] = (n - 2*sum(w.^2.*(1 - z.^2)))/s^2",
    ),
    "gumbel": (
        "x: [n]; z = (x - m)/s; e = exp(-z); f(m, s) = n*log(s) + sum(z + e)",
        "H[m, m] = sum(e)/s^2; H[m, s] = sum(1 - e + z.*e)/s^2; H[s, s] = sum(2*z.*(1 - e) + z.^2.*e - 1)/s^2",
    ),
    "dirichlet": (
        "a, s: [k]; f(a) = N*(sum(lgamma(a)) - lgamma(sum(a))) - a'@s",
        "H = N*(diag(polygamma(1, a)) - polygamma(1, sum(a)))",
    ),
    "softmax_regression": (
        "X: [n, p]; Y: [n, k]; W: [p, k]; Z = X@W; P = softmax(Z, 1); f(W) = sum(logsumexp(Z, 1)) - sum(Y.*Z)",
        "Q = P.*(X@dW); dg[W] = X'@(Q - diag(sum(Q, 1))@P)",
    ),
    "log_sum_exp": (
        "A: [m, n]; b: [m]; x: [n]; z = exp(A@x + b); S = sum(z); f(x) = log(S)",
        "p = z/S; H = A'@(diag(p) - p@p')@A",
    ),
    "softmax_entropy": (
        "z: [n]; p = softmax(z); h = -p'@log(p); f(z) = h",
        "g = -p.*(log(p) + h); H = diag(g - p) + p@p' - p@g' - g@p'",
    ),
    "pseudo_huber": (
        "A: [m, n]; b: [m]; x: [n]; r = A@x - b; s = sqrt(1 + r.^2); f(x) = sum(s)",
        "H = A'@diag(1./s.^3)@A",
    ),
    "log_cosh": ("A: [m, n]; b: [m]; x: [n]; r = A@x - b; f(x) = sum(log(cosh(r)))", "H = A'@diag(1./cosh(r).^2)@A"),
    "squared_hinge": (
        "X: [n, p]; y: [n]; w: [p]; m = 1 - y.*(X@w); f(w) = sum(max(m, 0).^2) + w'@w/2",
        "H = 2*X'@diag((m > 0).*y.^2)@X + eye(p)",
    ),
    "total_variation": (
        "D: [m, n]; y, x: [n]; s = sqrt((D@x).^2 + e^2); f(x) = norm(x - y)^2/2 + lam*sum(s)",
        "H = eye(n) + lam*e^2*D'@diag(1./s.^3)@D",
    ),
    "exponential_fit": (
        "t, y: [n]; e = exp(-k*t); r = a*e - y; f(a, k) = r'@r/2",
        "H[a, a] = e'@e; H[a, k] = -sum(t.*e.*(a*e + r)); H[k, k] = a*sum(t.^2.*e.*(a*e + r))",
    ),
    "one_layer": (
        "W: [m, n]; x: [n]; v: [m]; h = tanh(W@x); e = v'@h - y; f(x) = e^2/2",
        "u = v.*(1 - h.^2); H = W'@(u@u' - 2*e*diag(u.*h))@W",
    ),
    "two_linear_layers": (
        "X: [m, n]; Y: [m, k]; A: [n, p]; B: [p, k]; R = X@A@B - Y; f(A, B) = norm(R)^2/2",
        "dR = X@(dA@B + A@dB); dg[A] = X'@(dR@B' + R@dB'); dg[B] = A'@X'@dR + dA'@X'@R",
    ),
    "generalised_rayleigh": (
        "A, B: [n, n] symmetric; x: [n]; q = x'@B@x; r = x'@A@x/q; f(x) = r",
        "u = B@x; g = 2*(A@x - r*u)/q; H = 2*(A - r*B - u@g' - g@u')/q",
    ),
    "sharpe_ratio": (
        "S: [n, n] symmetric; m, w: [n]; v = w'@S@w; f(w) = m'@w/sqrt(v)",
        "u = S@w; H = (m'@w*(3*u@u'/v - S) - m@u' - u@m')/v^(3/2)",
    ),
    "ces_utility": (
        "a, x: [n]; S = a'@x.^r; U = S^(1/r); f(x) = U",
        "w = a.*x.^(r - 1)/S; H = (1 - r)*U*(w@w' - diag(w./x))",
    ),
    "p_norm": (
        "x: [n]; S = sum(x.^p); f(x) = S^(1/p)",
        "u = x.^(p - 1); H = (p - 1)*S^(1/p - 1)*(diag(x.^(p - 2)) - u@u'/S)",
    ),
    "cone_barrier": (
        "x: [n]; d = t^2 - x'@x; f(x, t) = -log(d)",
        "H[x, x] = 2*(eye(n) + 2*x@x'/d)/d; H[x, t] = -4*t*x/d^2; H[t, t] = 2*(2*t^2/d - 1)/d",
    ),
    "d_optimal_design": ("A: [m, n]; w: [m]; M = A'@diag(w)@A; f(w) = -logdet(M)", "H = (A@inv(M)@A').^2"),
    "gaussian": (
        "S: [p, p] symmetric; x, m: [p]; r = x - m; f(m, S) = logdet(S)/2 + r'@inv(S)@r/2",
        "P = inv(S); a = P@r; b = P@(dS@a + dm); dg[m] = b; dg[S] = (a@b' + b@a' - P@dS@P)/2",
    ),
    "gaussian_process": (
        "K: [n, n] symmetric; y: [n]; C = a*K + s*eye(n); f(a, s) = y'@solve(C, y)/2 + logdet(C)/2",
        "P = inv(C); u = P@y; v = K@u; Q = P@K; H[a, a] = v'@P@v - tr(Q@Q)/2; H[a, s] = u'@P@v - tr(Q@P)/2; "
        "H[s, s] = u'@P@u - tr(P@P)/2",
    ),
    "trace_of_inverse": ("X, A: [n, n]; Y = inv(X); f(X) = tr(Y@A)", "P = Y@A@Y; dg[X] = (Y@dX@P + P@dX@Y)'"),
    "independent_components": (
        "X: [n, m]; W: [n, n]; Y = W@X; f(W) = sum(log(cosh(Y))) - m*log(det(W))",
        "dg[W] = ((dW@X)./cosh(Y).^2)@X' + m*(inv(W)@dW@inv(W))'",
    ),
    "masked_factorisation": (
        "M, W: [m, n]; U: [m, k]; V: [n, k]; R = W.*(U@V' - M); f(U, V) = sum(R.^2)/2",
        "P = W.^2.*(dU@V' + U@dV'); Q = W.*R; dg[U] = P@V + Q@dV; dg[V] = P'@U + Q'@dU",
    ),
    "sinkhorn": (
        "K: [m, n]; a, u: [m]; b, v: [n]; P = diag(exp(u))@K@diag(exp(v)); f(u, v) = sum(P) - a'@u - b'@v",
        "H[u, u] = diag(sum(P, 1)); H[u, v] = P; H[v, v] = diag(sum(P, 0))",
    ),
    "coulomb": (
        "a, b: [n]; d = a - b; r = norm(d); f(a, b) = q/r",
        "K = q*(3*d@d'/r^2 - eye(n))/r^3; H[a, a] = K; H[a, b] = -K; H[b, b] = K",
    ),
    "lennard_jones": (
        "a, b: [3]; d = a - b; r = norm(d); f(a) = 1/r^12 - 2/r^6",
        "H = 12*((14/r^6 - 8)*d@d'/r^2 + (1 - 1/r^6)*eye(3))/r^8",
    ),
    "triangle_area": (
        "a, b: [3]; c = cross(a, b); A = norm(c); f(a) = A",
        "u = cross(b, c); H = (b'@b*eye(3) - b@b' - u@u'/A^2)/A",
    ),
    "saint_venant": (
        "F: [n, n]; E = (F'@F - eye(n))/2; f(F) = mu*tr(E@E) + lam/2*tr(E)^2",
        "dE = (dF'@F + F'@dF)/2; dg[F] = dF@(2*mu*E + lam*tr(E)*eye(n)) + F@(2*mu*dE + lam*tr(dE)*eye(n))",
    ),
    "isochoric_neo_hookean": (
        "F: [3, 3]; C = F'@F; J = det(F); I1 = tr(C); f(F) = c*(I1*J^(-2/3) - 3)",
        "G = inv(F)'; t = tr(G'@dF); dg[F] = 2*c*J^(-2/3)*(dF - 2/3*(t*F + tr(F'@dF)*G) + I1*(2*t*G/3 + G@dF'@G)/3)",
    ),
    "symmetric_dirichlet": (
        "F: [n, n]; G = inv(F); f(F) = norm(F)^2 + norm(G)^2",
        "D = G@dF@G; dg[F] = 2*(dF + D'@G@G' + G'@D@G' + G'@G@D')",
    ),
}

HELD_OUT = {
    "geman_mcclure": (
        "A: [m, n]; b: [m]; x: [n]; r = A@x - b; d = 1 + r.^2; f(x) = sum(r.^2./d)",
        "H = 2*A'@diag((1 - 3*r.^2)./d.^3)@A",
    ),
    "tweedie": (
        "X: [n, p]; y: [n]; b: [p]; mu = exp(X@b); f(b) = sum(mu.^(2 - q)/(2 - q) - y.*mu.^(1 - q)/(1 - q))",
        "H = X'@diag(mu.^(1 - q).*((2 - q)*mu - (1 - q)*y))@X",
    ),
    "von_mises": (
        "t: [n]; f(m, c) = -c*sum(cos(t - m)) + n*log(1 + c^2/4)",
        "H[m, m] = c*sum(cos(t - m)); H[m, c] = -sum(sin(t - m)); H[c, c] = 2*n*(4 - c^2)/(4 + c^2)^2",
    ),
    "student_vector": (
        "P: [n, n] symmetric; x, c: [n]; d = x - c; q = nu + d'@P@d; f(c) = (nu + n)/2*log(q)",
        "u = P@d; H = (nu + n)*(P - 2*u@u'/q)/q",
    ),
    "yukawa": (
        "d: [3]; r = norm(d); V = exp(-a*r)/r; f(d) = V",
        "H = V*((3 + 3*a*r + a^2*r^2)*d@d'/r^2 - (1 + a*r)*eye(3))/r^2",
    ),
    "harmonic_mean": ("x: [n]; h = n/sum(1./x); f(x) = h", "u = 1./x.^2; H = 2*h^2*(h*u@u'/n - diag(u./x))/n"),
    "mutual_information": (
        "A: [m, n]; Q: [n, n] symmetric; C = eye(m) + A@Q@A'; f(Q) = logdet(C)",
        "G = A'@inv(C)@A; dg[Q] = -G@dQ@G",
    ),
    "sensing": (
        "A: [m, n]; y: [m]; U: [n, k]; Z = A@U; r = sum(Z.^2, 1) - y; f(U) = r'@r/4",
        "D = A@dU; dg[U] = A'@(diag(r)@D + 2*diag(sum(Z.*D, 1))@Z)",
    ),
    "commutator": ("A, X: [n, n]; R = A@X - X@A; f(X) = norm(R)^2/2", "D = A@dX - dX@A; dg[X] = A'@D - D@A'"),
    "gent": (
        "F: [3, 3]; s = 1 - (tr(F'@F) - 3)/Jm; f(F) = -mu*Jm/2*log(s)",
        "dg[F] = mu*(dF + 2*tr(F'@dF)*F/(Jm*s))/s",
    ),
    "multinomial_counts": (
        "A: [m, n]; c: [m]; x: [n]; e = exp(A@x); q = e/sum(e); f(x) = -c'@log(q) + lam*x'@x",
        "H = sum(c)*A'@(diag(q) - q@q')@A + 2*lam*eye(n)",
    ),
    "beta_regression": (
        "X: [n, p]; z: [n]; b: [p]; a = X@b; f(b) = sum(lgamma(a) + lgamma(phi - a) - a.*z)",
        "H = X'@diag(polygamma(1, a) + polygamma(1, phi - a))@X",
    ),
    "ranges": (
        "a, b, x: [n]; r = norm(x - a); s = norm(x - b); f(x) = (r - s - t)^2/2",
        "u = (x - a)/r; v = (x - b)/s; H = (u - v)@(u - v)' + (r - s - t)*((eye(n) - u@u')/r - (eye(n) - v@v')/s)",
    ),
    "normal_with_precision": (
        "X: [n, p]; y: [n]; b: [p]; r = h*y - X@b; f(b, h) = r'@r/2 - n*log(h)",
        "H[b, b] = X'@X; H[b, h] = -X'@y; H[h, h] = y'@y + n/h^2",
    ),
}


def length(answer: str, formula: str) -> int:
    """Count the names, numbers and operators on the right sides. The formula's own lines and all notes are free."""
    own = set(re.findall(r"(\w+) =", formula))
    lines = [line.partition("#")[0].partition(" = ") for line in re.split(r"; |\n", answer)]
    return sum(len(re.findall(r"\w+|[-+*/@^']", right)) for left, _, right in lines if left not in own)
