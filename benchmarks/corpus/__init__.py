"""Other people's NumPy functions, for the suite `corpus`. To debug one of them:

from benchmarks.corpus import load

f, x1, x2 = load("lmfit.gaussian")
"""

import importlib
import importlib.util
from types import ModuleType

from .entry import Entry

# The names that they are imported by. The entries of each are in packages/from_<name>.py.
PACKAGES = (
    "scipy", "statsmodels", "lmfit", "astropy", "sklearn", "pvlib", "pymoo", "fluids", "ht", "deap", "chemicals",
    "iminuit", "colour", "filterpy", "empyrical", "pyswarms", "control", "SALib", "skopt",
)  # fmt: skip


def package_of(name: str) -> str:
    """The package of an entry. A package's own name gives itself."""
    return name.partition(".")[0]


def is_installed(package: str) -> bool:
    return importlib.util.find_spec(package) is not None


def adapters(package: str) -> ModuleType:
    return importlib.import_module(f"{__name__}.packages.from_{package.lower()}")


def entries(package: str) -> dict[str, Entry]:
    """Imports a package, and returns its entries by their full names."""
    return {f"{package}.{name}": entry for name, entry in adapters(package).ENTRIES.items()}


def load(name: str) -> Entry:
    """The function and the two points of an entry such as "lmfit.gaussian"."""
    return entries(package_of(name))[name]
