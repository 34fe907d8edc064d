"""pymoo's test and engineering design problems."""

from typing import Any

from pymoo.problems import get_problem

from ..entry import Function, entry


def formula(name: str, output: str = "F", **options: int) -> Function:
    """The objectives "F" or the constraints "G", from the method that defines the problem."""
    problem = get_problem(name, **options)

    def f(x: Any) -> Any:
        out: dict[str, Any] = {}
        problem._evaluate(x[None], out)  # noqa: SLF001
        return out[output].ravel()

    return f


osy = get_problem("osy")
U, V = [0.2, 0.55, 0.13, 0.9], [0.7, 0.32, 0.6, 0.15]

ENTRIES = {
    "ackley": entry(formula("ackley", n_var=4), U, V),
    "zakharov": entry(formula("zakharov", n_var=4), U, V),
    "zdt3": entry(formula("zdt3", n_var=4), U, V),
    "dtlz2": entry(formula("dtlz2", n_var=4, n_obj=3), U, V),
    "kursawe": entry(formula("kursawe"), U[:3], [-1.2, 0.8, -0.4]),
    "welded_beam": entry(formula("welded_beam", "G"), [0.4, 5, 8, 0.6], [1.2, 2, 4, 1.5]),
    "truss": entry(formula("truss2d"), [0.002, 0.008, 2.1], [0.007, 0.003, 1.4]),
    "pressure_vessel": entry(formula("pressure_vessel"), [15, 8, 45, 170], [30, 20, 70, 60]),
    "osy_evaluate": entry(
        lambda x: osy.evaluate(x, return_values_of=["G"]), [4, 1.5, 2, 0.5, 3, 1], [1, 2.5, 4, 2, 1.5, 6]
    ),
    "rastrigin_evaluate": entry(get_problem("rastrigin", n_var=4).evaluate, U, V),
}
