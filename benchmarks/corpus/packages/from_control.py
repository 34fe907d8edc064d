"""python-control's dynamics, costs, frequency response and matrix equations."""

import control
import numpy as np
from control import optimal

from ..entry import entry

A, B = np.array([[0.0, 1.0], [-2.0, -0.6]]), np.array([[0.0], [1.0]])
plant = control.ss(A, B, np.eye(2), 0)
running_cost = optimal.quadratic_cost(plant, np.diag([2.0, 1.0]), np.eye(1))
U, V = [0.8, 0.3, 1.4], [1.7, 1.2, 0.5]

ENTRIES = {
    "dynamics": entry(lambda x: plant.dynamics(0, x[:2], x[2:]), U, V),
    "quadratic_cost": entry(lambda x: running_cost(x[:2], x[2:]), U, V),
    "gain": entry(lambda p: abs(control.tf([p[0]], [1, p[1], p[2]])(0.9j)), U, V),
    "lyapunov": entry(lambda q: control.lyap(A, np.diag(q)).ravel(), U[:2], V[:2]),
    "lqr_gain": entry(lambda p: control.lqr(A, B, np.diag(p[:2]), p[2])[0].ravel(), U, V),
}
