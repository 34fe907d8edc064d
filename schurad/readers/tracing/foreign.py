"""Arrays with rules of their own: those of pandas, xarray and polars, quantities with units, subclasses of ndarray.

Such a *foreign* array may align labels, convert units, skip missing values, or mean a matrix product by `*`. Tracing
knows only NumPy's rules. So each operation on one is traced by NumPy's rules, and is also tried on random numbers: once
by the array's own library, and once by NumPy. If the two disagree, the operation is refused.

The result of the operation is foreign too. It is traced as a `Foreign`, which keeps a sample of the real thing to try
the next operation on.
"""

from __future__ import annotations

import contextlib
import operator
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from schurad.native.kernels import view
from schurad.readers.tracing.registry import ArrayValue, NeedsObjects, refusal
from schurad.readers.tracing.side_effects import no_warnings
from schurad.readers.tracing.values import Recording, Traced, TracedArray, is_foreign, mapped
from schurad.tape.operations import BY_NAME
from schurad.tape.user_arrays import is_masked

REMEDY = (
    "Labels, missing values and units are not traced. Make each such array a plain one first, with .to_numpy() or "
    "np.asarray, after any aligning, dropping or converting that you rely on."
)
MASKED = (
    "The function computes with a masked array, and a mask cannot be traced. Select the items that count, as with "
    "a.compressed() and x[~a.mask], or put a number in place of the others with a.filled(0)."
)
_SKIPPING_NAN = ("sum", "prod", "mean", "var", "std", "max", "min")  # in pandas and xarray
_LIMITED_DOMAIN = [BY_NAME[name].code for name in "log log1p xlogy xlog1py sqrt pow asin acos acosh atanh".split()]
_BINARY = "add sub mul truediv floordiv mod pow matmul and or xor".split()
_OTHER_OPERATORS = "lt le gt ge eq ne neg pos abs invert getitem setitem".split()
_METHODS = "astype clip conj conjugate copy flatten item reshape tolist transpose".split()


def _library(value: object) -> str:
    """Return the package of an array's class, or of the class that a user has derived it from."""
    packages = [kind.__module__.partition(".")[0] for kind in type(value).__mro__]
    return next((package for package in packages if package in ("pandas", "xarray", "pint")), packages[0])


def with_numbers(model: Any, numbers: np.ndarray) -> ArrayValue:
    """Return an array of the type of `model`, with its labels and units, that holds these numbers."""
    if isinstance(model, np.ndarray):
        result = model.astype(numbers.dtype)
        np.ndarray.view(result, np.ndarray)[...] = numbers
        return result
    if _library(model) == "pandas" and hasattr(model, "axes"):
        return type(model)(numbers, *model.axes)
    if _library(model) == "xarray":
        return model.copy(data=numbers)
    if _library(model) == "pint":
        return type(model)(numbers[()], model.units)
    return model * 0 + numbers


def refuse_masked(value: object) -> None:
    if is_masked(value):
        raise refusal(MASKED)


def _resampled(recorder: Recording, model: Any, keep_nan: bool = False) -> ArrayValue:
    """Return `model` with random numbers in it, since its own may be zeros or outside the domain of what follows."""
    with contextlib.suppress(Exception), no_warnings():
        items = np.asarray(model)
        if items.dtype.kind != "b":
            numbers = recorder.random.uniform(0.5, 1.5, items.shape)
            return with_numbers(model, np.where(np.isnan(items), np.nan, numbers) if keep_nan else numbers)
    return model


def traced_like(recorder: Recording, model: Any, value: Traced) -> Foreign:
    """Make the traced value stand for an array like `model`, which is the example or one of the args."""
    recorder.met_foreign = True
    return Foreign(value, _resampled(recorder, model, keep_nan=True))


def _bare(value: ArrayValue) -> ArrayValue:
    """Return an operand without its own rules."""
    if type(value) is Foreign:
        return value.value
    refuse_masked(value)
    return np.asarray(value) if is_foreign(value) else value


def follow(
    recorder: Recording,
    name: str,
    function: Callable[..., ArrayValue],
    arguments: tuple[ArrayValue, ...],
    options: dict[str, Any],
    in_numpy: Callable[..., ArrayValue] | None = None,
) -> ArrayValue:
    """Trace a call that has a foreign operand. `in_numpy` is what it means on plain arrays, if not `function`."""
    recorder.met_foreign = True
    in_numpy = in_numpy or _skipping_nan(name, arguments, options) or function
    with no_warnings():  # some libraries warn when their units are stripped
        bare, bare_options = mapped(_bare, (arguments, options))
    result = in_numpy(*bare, **bare_options)
    samples: dict[int, tuple[ArrayValue, ArrayValue]] = {}

    def sample(value: ArrayValue) -> tuple[ArrayValue, ArrayValue]:
        """Return the same numbers twice: for the library, and for NumPy."""
        if id(value) not in samples:
            samples[id(value)] = _sample(recorder, value, copy=function is not operator.getitem)
        return samples[id(value)]

    try:
        with no_warnings():
            given, named = mapped(lambda value: sample(value)[0], (arguments, options))
            plain, plain_named = mapped(lambda value: sample(value)[1], (arguments, options))
            theirs, ours = function(*given, **named), in_numpy(*plain, **plain_named)
            if ours is None:  # the call writes into its first argument
                theirs, ours = given[0], plain[0]
            is_same = _same(theirs, ours)
    except MemoryError:
        raise
    except Exception:  # the library has no meaning of its own for this call
        return result
    if not is_same:
        kind = next((given for given, _ in samples.values() if is_foreign(given)), theirs)
        what = f"{_library(kind)}.{type(kind).__name__}"
        raise refusal(f"Here `{name}` gives another result on a {what} than on a NumPy array. {REMEDY}", NeedsObjects)
    keep_nan = any(np.isnan(a).any() for _, a in samples.values() if type(a) is np.ndarray and a.dtype.kind == "f")
    return _wrapped(recorder, result, theirs, keep_nan)


def _sample(recorder: Recording, value: ArrayValue, copy: bool) -> tuple[ArrayValue, ArrayValue]:
    if type(value) is Foreign:
        return value.sample, np.array(value.sample, copy=copy or None).reshape(value.shape)[()]
    if isinstance(value, Traced):
        numbers = recorder.random.uniform(0.5, 1.5, value.shape)
        numbers = np.asarray(numbers if not value.boolean else numbers > 1 if value.known() is None else value.known())
        return numbers[()], numbers.copy()[()]
    if not (is_foreign(value) or type(value) is np.ndarray):
        return value, value
    if np.asarray(value).dtype == object:  # it holds traced scalars
        value = _resampled(recorder, value)
    return value, np.asarray(value)


def _same(theirs: ArrayValue, ours: ArrayValue) -> bool:
    """Say whether two results hold the same numbers, up to rounding."""
    if isinstance(ours, list | tuple):
        return len(theirs) == len(ours) and all(map(_same, theirs, ours))
    theirs, ours = np.ravel(np.asarray(theirs)), np.ravel(ours)
    if theirs.shape != ours.shape or not (theirs.dtype.kind in "biuf" or _are_numbers(theirs)):
        return False
    tolerance = 1e-5 if np.float32 in (theirs.dtype, ours.dtype) else 1e-10
    theirs, ours = theirs.astype(float), ours.astype(float)
    return np.allclose(theirs, ours, 0, tolerance * abs(ours[np.isfinite(ours)]).max(initial=0), equal_nan=True)


def _are_numbers(items: np.ndarray) -> bool:
    return all(isinstance(item, float | int | np.number | np.bool_) for item in items)


def _wrapped(recorder: Recording, result: ArrayValue, theirs: ArrayValue, keep_nan: bool) -> ArrayValue:
    if type(result) in (list, tuple):
        return type(result)(_wrapped(recorder, *pair, keep_nan) for pair in zip(result, theirs, strict=True))
    if isinstance(result, Traced) and (is_foreign(theirs) or np.shape(theirs) != result.shape):
        return Foreign(result, _resampled(recorder, theirs, keep_nan))
    return result


def _may_hold_nan(array: Foreign) -> bool:
    """Say whether the data has gaps, or the trace has a function with a limited domain. Skipping NaN is not cheap."""
    tape = array.recorder.tape
    is_limited = np.isin(view(tape.op)[: tape.size], _LIMITED_DOMAIN).any()
    return not array.boolean and bool(is_limited or np.isnan(np.asarray(array.sample, float)).any())


def _skipping_nan(
    name: str, arguments: tuple[ArrayValue, ...], options: dict[str, Any], is_method: bool = False
) -> Callable[..., ArrayValue] | None:
    """Return what a reduction of pandas or xarray means on a plain array, or None if the call is no such reduction."""
    name = name.removeprefix("numpy.").replace("amax", "max").replace("amin", "min")
    if name not in _SKIPPING_NAN or not arguments or type(arguments[0]) is not Foreign:
        return None
    library = _library(arguments[0].sample)
    if library not in ("pandas", "xarray") or len(arguments) > 2 or options.keys() - {"axis", "ddof"}:
        return None
    defaults: dict[str, int] = {}
    if is_method and library == "pandas":
        defaults = ({"axis": 0} if len(arguments) == 1 else {}) | ({"ddof": 1} if name in ("var", "std") else {})
    reduction = getattr(np, f"nan{name}" if _may_hold_nan(arguments[0]) else name)
    return lambda *given, **named: reduction(*given, **(defaults | named))


class Foreign(Traced):
    """A traced `value` that stands for a foreign array. `sample` is such an array, with random numbers in it."""

    __slots__ = ("sample", "value")
    __pandas_priority__ = 5000  # above that of a DataFrame, so that pandas hands its operators over
    __array__ = TracedArray.__array__

    def __init__(self, value: Traced, sample: ArrayValue) -> None:
        super().__init__(value.recorder, value.nodes, value.boolean)
        self.value, self.sample = value, sample

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return self.value.__class__ if isinstance(self.sample, np.ndarray) else Foreign

    def __len__(self) -> int:
        return len(self.nodes)

    def __iter__(self) -> Iterator[ArrayValue]:
        return iter(follow(self.recorder, "for", list, (self,), {}))

    def __copy__(self, memo: object = None) -> ArrayValue:
        return self.copy()

    __deepcopy__ = __copy__

    def to_numpy(self) -> ArrayValue:
        return self.value

    def __getattr__(self, name: str) -> ArrayValue:
        if name == "values" and not isinstance(self.sample, np.ndarray):
            return self.value
        if name.startswith("_") or not hasattr(self.value, name):
            raise AttributeError(f"a traced {type(self.sample).__name__} has no attribute {name!r}. {REMEDY}")
        found = getattr(self.value, name)
        return _method(name).__get__(self) if callable(found) else found


def _method(name: str) -> Any:
    def call(array: ArrayValue, *arguments: Any, **options: Any) -> ArrayValue:
        return getattr(array, name)(*arguments, **options)

    def method(self: Foreign, *arguments: Any, **options: Any) -> ArrayValue:
        in_numpy = _skipping_nan(name, (self, *arguments), options, is_method=True)
        return follow(self.recorder, name, call, (self, *arguments), options, in_numpy or call)

    return method


def _operator(function: Callable[..., ArrayValue], reflected: bool = False) -> Callable[..., ArrayValue]:
    def method(self: Foreign, *others: ArrayValue) -> ArrayValue:
        operands = (*others, self) if reflected else (self, *others)
        return follow(self.recorder, function.__name__, function, operands, {})

    return method


def _attribute(name: str) -> property:
    return property(lambda self: follow(self.recorder, name, operator.attrgetter(name), (self,), {}))


for _name in [*_BINARY, *(f"i{name}" for name in _BINARY), *_OTHER_OPERATORS]:
    setattr(Foreign, f"__{_name}__", _operator(getattr(operator, f"__{_name}__")))
for _name in _BINARY:
    setattr(Foreign, f"__r{_name}__", _operator(getattr(operator, f"__{_name}__"), reflected=True))
for _name in _METHODS:
    setattr(Foreign, _name, _method(_name))
for _name in ("T", "mT", "real", "imag"):
    setattr(Foreign, _name, _attribute(_name))
