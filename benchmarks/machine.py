"""The hardware and versions that figures were measured with."""

import os
import platform
import re
import shutil
import subprocess
from contextlib import suppress
from importlib import metadata
from pathlib import Path

import psutil

PACKAGES = ("schurad", "numpy", "scipy", "numba", "llvmlite", "casadi", "jax", "asdex", "sympy", "wrenfold")


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    name = model[1] if model else platform.processor()
    memory = psutil.virtual_memory().total / 2**30
    return f"{name}, {os.cpu_count()} cores, {memory:.0f} GiB, {platform.system()} {platform.machine()}"


def versions() -> dict[str, str]:
    found = {"Python": platform.python_version()}
    for package in PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    if shutil.which("gcc"):
        found["gcc"] = subprocess.check_output(["gcc", "-dumpfullversion", "-dumpversion"], text=True).strip()
    return found
