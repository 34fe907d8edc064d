def has_open_sizes(f, wrt):
    return False


def read_sympy_arrays(f, wrt): ...
