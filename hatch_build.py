"""The build hook, which compiles machine code into the wheel so that a first run need not wait for it."""

import subprocess
import sys
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_MOST_SECONDS = 900


class PrecompileHook(BuildHookInterface):
    """Runs `schurad/precompile.py`. If that fails the build goes on, and the package compiles on first use."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        build_data.update(pure_python=False, infer_tag=True)  # the code is for one platform and one version of Python
        command = [sys.executable, "-B", "-m", "schurad.precompile"]
        try:  # in a process of its own, because a fault in LLVM ends the process
            subprocess.run(command, cwd=self.root, check=True, timeout=_MOST_SECONDS)
        except (OSError, subprocess.SubprocessError) as error:
            self.app.display_warning(f"Not all kernels could be compiled now, so schurad will do it later. {error}")
