import os

# Dozens of tests start Python, which without stored bytecode spends half of its time compiling the package.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
