"""Reading a printed matrix form back, as a user would: each right side is formula text, given the declarations."""

import functools
import itertools
import re
import warnings

import numpy as np

import schurad as sa

SIZES = {"n": 4, "m": 5, "p": 3, "k": 2}  # unequal, so that a lost transpose shows
_DECLARATION = re.compile(r"\s*([\w, ]+):\s*\[([^]]*)\]\s*(symmetric)?\s*")
_LINE = re.compile(r"(\w+)((?:\[[^]]*\])*) = ([^#]*)(?:# for (.*))?")


def declarations(formula):
    """Return the text of the sizes, and whether it is symmetric, for each declared name."""
    found = filter(None, map(_DECLARATION.fullmatch, re.split("[;\n]", formula)))
    return {name.strip(): (match[2], bool(match[3])) for match in found for name in match[1].split(",")}


def whole_number(text, sizes):
    return _whole_number(text, tuple((k, v) for k, v in sizes.items() if re.search(rf"\b{k}\b", text)))


@functools.cache
def _whole_number(text, sizes):
    return int(sa.derivative(text, [], degree=0).dense(dict(sizes)))


def random_point(formula, seed=0, sizes=SIZES):
    """Return values from 0.2 to 0.9. A square matrix is made diagonally dominant, and so has a positive determinant."""
    rng, declared, point = np.random.default_rng(seed), declarations(formula), {}
    for name in names_of(formula):
        text, symmetric = declared.get(name, ("", False))
        shape = [whole_number(size, sizes) for size in text.split(",") if size]
        value = rng.uniform(0.2, 0.9, shape)
        if len(shape) == 2:
            value = value / max(shape) + np.eye(*shape) * (shape[0] == shape[1])
        point[name] = (value + value.T) / 2 if symmetric else value
    return point


def names_of(formula):
    derivative = sa.derivative(formula, degree=0)
    return list(dict.fromkeys(name.partition("[")[0] for name in derivative.variables + derivative.parameters))


def sizes_of(formula, sizes=SIZES):
    used = " ".join(text for text, _ in declarations(formula).values())
    return {name: size for name, size in sizes.items() if re.search(rf"\b{name}\b", used)}


@functools.lru_cache(maxsize=8)  # a line with indices is evaluated many times
def _read(formula):
    """Read a right side. A warning is a fault, since it says that the text may be misread."""
    with warnings.catch_warnings(action="error"):
        warnings.filterwarnings("ignore", "(?s).*acts on each entry")  # the form has a note on that
        return sa.derivative(formula, [], degree=0)


def _value(declared, steps, text, values):
    """Evaluate a right side."""
    head = [f"{name}: [{sizes}]{' symmetric' * symmetric}" for name, (sizes, symmetric) in declared.items()]
    right_side = _read("; ".join([*head, *steps, text]))
    names = {name.partition("[")[0] for name in right_side.parameters}
    return right_side.dense({name: values[name] for name in names})


def _turns(ranges, sizes):
    """Yield the value of each index of a line, for each turn of its ranges."""
    found = re.findall(r"(\w+) in range\(((?:[^()]|\([^()]*\))*)\)", ranges or "")
    limits = [[whole_number(end, sizes) for end in re.split(r",(?![^(]*\))", ends)] for _, ends in found]
    for values in itertools.product(*(range(*ends) for ends in limits)):
        yield dict(zip((name for name, _ in found), values, strict=True))


def _subscript(text, sizes):
    if ":" not in text:
        return whole_number(text, sizes)
    return slice(*(whole_number(end, sizes) if end.strip() else None for end in text.split(":")))


def assert_form_gives(expected, derivative, formula, point, sizes=SIZES, text=None):
    """Check a derivative's printed form, or this `text` in its place, against the `expected` dense matrix."""
    text, declared, sizes = text or str(derivative), declarations(formula), sizes_of(formula, sizes)
    variables = list(dict.fromkeys(name.partition("[")[0] for name in derivative.variables))
    ends = list(itertools.accumulate((np.size(point[name]) for name in variables), initial=0))
    part = {name: slice(a, b) for name, a, b in zip(variables, ends, ends[1:], strict=False)}
    kind, values = re.search(r": (\w+)", repr(derivative))[1], {**point, **sizes}
    letter = _LINE.fullmatch([line for line in text.splitlines() if line[0] != "#"][-1])[1]
    if letter[0] == "d":  # the matrix is given by its product with a direction
        direction = random_point(formula, 1, sizes)
        for name in variables:
            values[f"d{name}"] = direction[name]
            declared |= {f"d{name}": declared[name]} if name in declared else {}
        expected = expected @ np.concatenate([np.ravel(direction[name]) for name in variables])
    found, steps = np.zeros_like(expected), []
    for line in text.splitlines():
        if line[0] == "#":
            continue
        name, brackets, right, ranges = _LINE.fullmatch(line).groups()
        if name != letter:
            steps.append(line)
            continue
        groups = [re.split(r", (?![^(]*\))", inside) for inside in re.findall(r"\[([^]]*)\]", brackets)]
        own = groups.pop(0) if groups and groups[0][0] in variables else variables * found.ndim
        if kind == "jacobian":
            block = found if letter[0] == "d" else found[:, part[own[0]]]
            block = block.reshape(-1) if 1 in block.shape and groups and len(groups[0]) == 1 else block
        else:
            block = found[tuple(part[v] for v in own[: found.ndim])]
            block = block.reshape(sum((np.shape(point[v]) for v in own[: found.ndim]), ()))
        for turn in _turns(ranges, sizes):
            where = tuple(_subscript(item, sizes | turn) for item in groups[0]) if groups else ...
            value = _value(declared, steps, right, values | turn)
            is_zero = right.strip() == "0"
            block[where] = 0 if is_zero else value.reshape(np.shape(block[where]))
    if kind == "hessian" and found.ndim == 2 and (len(variables) > 1 or "is symmetric" in text):
        found = np.triu(found) + np.triu(found, 1).T
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-9 * abs(expected).max(initial=1), err_msg=text)
