"""The function around the loops of `loop_writer.py`: its sizes, its arguments, and the layout of its results."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

from schurad.arrays import graph
from schurad.arrays.nodes import Node
from schurad.arrays.points import ArraySignature
from schurad.arrays.sizes import Shape, Size, volume
from schurad.derive.array_programs import ArrayProgram
from schurad.writers.code_arguments import declared
from schurad.writers.language import Language
from schurad.writers.loop_writer import NestWriter, Store
from schurad.writers.numpy_writer import line_names, unlabelled
from schurad.writers.procedure import CodeArray, Procedure, flat_index


def loop_source(
    language: Language,
    name: str,
    programs: Sequence[tuple[str, ArrayProgram]],
    signature: ArraySignature,
    is_tuple: bool,
) -> str:
    """Return a file whose function gives these results. Each has a form, such as "hessian", and a program."""
    file, function = Procedure(language, name), signature.function
    inputs, sizes = _add_arguments(file, signature)
    blocks = [
        {key: graph.rewritten([v], unlabelled)[0] for key, v in program.blocks.items()} for _, program in programs
    ]
    roots = [v for own in blocks for v in own.values()]
    data_sizes = set(sizes).difference(*(size.names for v in function.variables for size in v.shape))
    writer = NestWriter(file, inputs, sizes, data_sizes, line_names(function, roots))
    variables, outputs = [v.shape for v in function.variables], [function.root.shape]
    results = []
    for form, _ in programs:
        sides = {"value": [outputs], "gradient": [variables], "jacobian": [outputs, variables]}.get(
            form, [variables] * 2
        )
        shape = tuple(writer.size(sum(map(volume, side), Size())) for side in sides)
        result = file.result(file.identifier(form), shape if form != "value" or function.root.shape else ())
        file.comment.append(declared(file, "result", [(result.name, result.name, result.shape)]))
        file.clear(result)
        results.append((result, sides))
    writer.compute(roots)
    for (_, program), (result, sides), own in zip(programs, results, blocks, strict=True):
        for key, block in own.items():
            _place(writer, result, block, list(zip(sides, key[-len(sides) :], strict=True)))
        if program.is_symmetric:
            i, j = map(file.identifier, ("row", "column"))
            upper, lower = (file.item(result, [file.counter(a), file.counter(b)]) for a, b in ((j, i), (i, j)))
            writer.lines += file.loop(
                i, result.shape[0], file.loop(j, file.counter(i), file.store(upper, lower, False))
            )
    return file.source(writer.lines, is_tuple)


def _add_arguments(file: Procedure, signature: ArraySignature) -> tuple[dict[str, CodeArray | float], dict[str, Size]]:
    """Add the sizes and then the arrays. Return what stands in the code for each input, and for each size."""
    function, length_of = signature.function, file.language.length_of
    arrays = [v for v in (*function.variables, *signature.open) if v.data not in function.integers]
    identifiers = {name: file.identifier(name) for name in (*(v.data for v in arrays), *signature.open_sizes)}
    sizes = {name: Size.of(signature.sizes.get(name, identifiers.get(name, 0))) for name in function.integers}
    passed = []
    for name in signature.open_sizes:
        axes = [(v, k) for v in arrays for k, size in enumerate(v.shape) if (size - Size.of(name)).number is not None]
        if length_of and axes:
            v, k = axes[0]
            length = Size.of(length_of[len(v.shape) - 1 + k].format(identifiers[v.data]))
            file.size_argument(identifiers[name], file.text(length - v.shape[k].constant))
        else:
            file.size_argument(identifiers[name])
            passed.append((identifiers[name], name, ()))
    inputs: dict[str, CodeArray | float] = {
        v.data: file.argument(identifiers[v.data], tuple(size.substituted(sizes) for size in v.shape)) for v in arrays
    }
    for name, value in signature.bound.items():
        inputs[name] = file.table(value, name) if value.shape else float(value)
    described = [(identifiers[v.data], v.data, [size.substituted(sizes) for size in v.shape]) for v in arrays]
    count = len(function.variables)
    lists: dict[str, Any] = {"sizes": passed, "variables": described[:count], "parameters": described[count:]}
    file.comment += [declared(file, title, items) for title, items in lists.items() if items]
    margins = (margin.substituted(sizes) for margin, _, _ in function.requirements)
    file.comment += dict.fromkeys(f"needs {margin} >= 0" for margin in margins if any(k < 0 for _, k in margin.parts))
    return inputs, sizes


def _place(writer: NestWriter, result: CodeArray, block: Node, sides: list[tuple[list[Shape], int]]) -> None:
    """Copy a block into the result. Along each axis of that, it belongs to one of several flattened arrays."""

    def stores(indices: list[Size]) -> list[Store]:
        remaining, place = iter(indices), []
        for shapes, k in sides:
            flat = flat_index(itertools.islice(remaining, len(shapes[k])), map(writer.size, shapes[k]))
            place.append(writer.size(sum(map(volume, shapes[:k]), Size())) + flat)
        return [(result, place[: len(result.shape)], writer.read(block, indices))]

    writer.nest(block.shape, stores)
