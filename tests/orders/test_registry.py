"""A rule that is registered once works everywhere."""

import numpy as np
import pytest
from click.testing import CliRunner

import schurad as sa
from schurad.cli import main
from schurad.orders.rules import RULES, rule
from tests.support import assert_close

FORMULA = "a = x*y; b = sin(a); c = a*b; d = c + x; f = d*c"


@pytest.fixture
def even_first():
    rule("even_first")(lambda system: np.concatenate([system.pivots[::2], system.pivots[1::2]]))
    yield ["a", "c", "b", "d"]
    del RULES["even_first"]


def test_a_new_rule(even_first):
    system = sa.gradient_system(FORMULA)
    assert system.eliminate("even_first").order == sa.orders.even_first(system) == even_first
    assert system.compare()["even_first"].order == even_first
    by_name, listed = (sa.hessian(FORMULA, order=order) for order in ("even_first", even_first))
    assert by_name.operations == listed.operations
    assert_close(by_name([1, 2]), sa.hessian(FORMULA).dense([1, 2]))
    assert "\neven_first " in CliRunner().invoke(main, ["order", FORMULA, "--seconds", "0"]).output


def test_an_unknown_rule_is_no_attribute():
    assert not hasattr(sa.orders, "even_first")
