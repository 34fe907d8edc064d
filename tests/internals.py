"""Looking inside the public objects, for tests of how a result was reached."""

from schurad.api.handle import unwrap


def element_groups(derivative):
    return unwrap(derivative).lazy.evaluator.program.result.groups
