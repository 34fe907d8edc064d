"""One module per package, whose ENTRIES are adapters that only unpack x and supply small fixed data.

Add an entry because a user would want its derivative, and never remove one because a tool fails on it. Both points lie
inside the domain and away from kinks, and on different branches if the function has any.
"""
