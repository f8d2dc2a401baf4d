"""A pipeline's networks as C, in files of their own that call the filter's."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from ..pipeline import Pipeline
from ..pipeline.networks import GAINS
from ..pipeline.probes import in_dtype, made_up, sizes_of, unstreamed
from ..scan import NotFusable, Tensors
from ..scan.c import Unit, comment, identifiers, literal, rows_of
from .fill import filled, named

MOST_PRODUCTS = 200_000
"""Multiplications in one call of a network, with its history."""
_ARRAYS = {"inputs": "input", "outputs": "output", "context": "context"}
_RESULTS = {"state": "state", "covariance": "covariance", "innovation": "innovation", "weight": "weights"}
_CHECKED_ROWS = 8


def check_networks(pipeline: Pipeline) -> None:
    if pipeline.before is not None and not pipeline.sizes:
        raise NotFusable(
            "The pipeline cannot be exported before its first call, which shows the sizes of its signals"
        )
    exact = in_dtype(pipeline, torch.float64)
    for role, network in exact.networks().items():
        if reason := _obstacle(exact, role, network):
            raise NotFusable(f"The pipeline cannot be exported: its {type(network).__name__} {reason}")
    if name := unstreamed(pipeline):
        raise NotFusable(
            f"The pipeline cannot be exported: its {name} gives other results row by row than on a whole sequence. "
            "If it is causal, set the pipeline's history to the number of earlier rows that it looks at"
        )


@torch.no_grad()
def _obstacle(pipeline: Pipeline, role: str, network: nn.Module) -> str | None:
    from torch.utils.flop_counter import FlopCounterMode  # slow to import

    reads = sizes_of(pipeline, role).keys()
    if unknown := reads & {"times", "accuracy"} if role == "before" else reads - _RESULTS.keys():
        return f"reads {min(unknown)}, which C does not give it"
    if not all(values.isfinite().all() for values in network.parameters()):
        return "has a parameter that is not finite"
    try:
        with FlopCounterMode(display=False) as counter:
            given = getattr(pipeline, f"_{role}")(made_up(pipeline, role, 1), {})[0]
    except ValueError:  # it needs several rows, for which it is refused next
        return None
    products = max(counter.get_total_flops() // 2, sum(values.numel() for values in network.parameters()))
    if products > MOST_PRODUCTS:
        return f"takes {products:,} multiplications for a sample, and the limit is {MOST_PRODUCTS:,}"
    if gains := given.keys() & GAINS:
        return f"gives {min(gains)}; in C a network can give only the outputs' variances"
    return None


@contextmanager
def _without_onednn() -> Iterator[None]:
    """Its LSTM is one operator, which cannot be traced."""
    backend: Any = torch.backends.mkldnn
    enabled, backend.enabled = backend.enabled, False
    try:
        yield
    finally:
        backend.enabled = enabled


class _Network:
    """One network for one row, as the routine `mine_ROLE(arrays..., memory, begun, results, next)`."""

    def __init__(self, pipeline: Pipeline, role: str, name: str, float32: bool) -> None:
        dtype = torch.float32 if float32 else torch.float64
        self.pipeline, self.role, self.sizes = in_dtype(pipeline, dtype), role, sizes_of(pipeline, role)
        self.rows = {key: x.to(dtype) for key, x in made_up(pipeline, role, _CHECKED_ROWS).items()}
        with torch.no_grad():
            first, memory = self._call({key: x[:, :1] for key, x in self.rows.items()}, {})
        self.memory = {key: x.shape for key, x in memory.items()}
        self.results = {key: x.numel() for key, x in first.items()}
        self.memory_size = sum(map(math.prod, self.memory.values()))
        examples = {"read": self.flat(self.rows)[0], "begun": torch.tensor(True)}
        examples["memory"] = torch.ones(self.memory_size + 1, dtype=dtype)
        network = self.pipeline.networks()[role]
        try:
            with _without_onednn():
                unit = Unit(self._row, examples, network, f"{name}_{role}", float32)
        except NotFusable as error:
            raise NotFusable(
                f"The pipeline's {type(network).__name__} cannot be exported: {error}"
            ) from error
        body = unit.routine({key: key for key in examples}, {"results": "results", "next": "next"}).body
        head = (
            f"void mine_{role}(const mine_real *read, const mine_real *memory, mine_real begun, mine_real *results,\n"
            "        mine_real *next) {\n    (void)read;\n    (void)memory;\n    (void)begun;"
        )
        alias = f"typedef {name}_real {name}_{role}_real;"
        self.text = "\n".join([alias, unit.preamble(), "", named(head, name), *body, "}"])

    def _call(
        self, read: Mapping[str, Tensor], memory: dict[str, Tensor]
    ) -> tuple[Tensors, dict[str, Tensor]]:
        return getattr(self.pipeline, f"_{self.role}")(read, memory)

    def flat(self, rows: Mapping[str, Tensor]) -> Tensor:
        """`(T, numbers)`, from the signals or the results of one sequence."""
        dtype = next(iter(self.rows.values())).dtype
        return torch.cat([x.reshape(x.shape[1], -1).to(dtype) for x in rows.values()], 1)

    def _row(self, given: Tensors) -> Tensors:
        pieces = given["read"].split([math.prod(size) for size in self.sizes.values()])
        read = {
            key: x.reshape(1, 1, *size) for (key, size), x in zip(self.sizes.items(), pieces, strict=True)
        }
        *pieces_kept, spare = given["memory"].split([*map(math.prod, self.memory.values()), 1])
        memory = {
            key: x.reshape(size) for (key, size), x in zip(self.memory.items(), pieces_kept, strict=True)
        }
        for key in memory.keys() & read.keys():  # at the start the first row stands for the history
            memory[key] = torch.where(
                given["begun"], memory[key], torch.where(read[key].isnan(), 0, read[key])
            )
        if "measured" in memory:
            memory["measured"] = torch.where(
                given["begun"], memory["measured"] != 0, ~read["outputs"].isnan()
            )
        results, memory = self._call(read, memory)
        kept = [x.reshape(-1).to(spare.dtype) for x in memory.values()]
        return {"results": self.flat(results)[0], "next": torch.cat([*kept, spare])}

    def place(self, key: str) -> int:
        """Where a result starts."""
        return sum(list(self.results.values())[: list(self.results).index(key)])

    @torch.no_grad()
    def table(self, float32: bool) -> str:
        """Rows of what it reads, each followed by what it must give."""
        rows = torch.cat([self.flat(self.rows), self.flat(self._call(self.rows, {})[0])], 1)
        return "\n".join(rows_of(literal(x, float32) for x in rows.flatten().tolist()))


def pipeline_files(pipeline: Pipeline, name: str, float32: bool) -> list[str]:
    """The texts of NAME_pipeline.h, NAME_pipeline.c and NAME_pipeline_selftest.c."""
    nets = {role: _Network(pipeline, role, name, float32) for role in pipeline.networks()}
    fill, big = partial(filled, name=name), name.upper()
    lines, checks = [], []
    for role, net in nets.items():
        word, reads = f"{big}_{role.upper()}", sum(map(math.prod, net.sizes.values()))
        lines += [f"#define {word}_READS {reads}", f"#define {word}_SIZE {sum(net.results.values())}"]
        lines += [f"#define {word}_MEMORY {net.memory_size + 1}"]
        table = net.table(float32)
        checks.append(fill("network_check.c", role=role, ROLE=role.upper(), rows=_CHECKED_ROWS, table=table))
    return [
        fill("pipeline.h", sizes="\n".join(lines), signals=_signals(nets.get("before"), big)),
        fill(
            "pipeline.c",
            networks="\n\n".join(net.text for net in nets.values()),
            gather=named(_gather(nets.get("before")), name),
            hand_on=named(_hand_on(nets.get("before"), float32), name),
            results=named(_results(nets.get("after")), name),
        ),
        fill("pipeline_selftest.c", checks="\n".join(checks), tolerance="2e-3" if float32 else "1e-9"),
    ]


def _signals(net: _Network | None, big: str) -> str:
    sizes = net.sizes if net else {}
    own = {key: size for key, size in sizes.items() if key not in _ARRAYS}
    lines = [
        f"#define {big}_RAW_{_ARRAYS[key].upper()}_SIZE {math.prod(sizes[key])}"
        for key in sizes
        if key in _ARRAYS
    ]
    start = 0
    for word, (key, size) in zip(identifiers(own, ["SIZE"]), own.items(), strict=True):
        lines.append(f"#define {big}_SIGNALS_{word} {start} /* {comment(key)}, of shape {size}, by rows */")
        start += math.prod(size)
    return "\n".join([*lines, f"#define {big}_SIGNALS_SIZE {start}"])


def _gather(net: _Network | None) -> str:
    lines, start, own = [], 0, 0
    for key, size in net.sizes.items() if net else ():
        source, first = _ARRAYS.get(key, "signals"), 0 if key in _ARRAYS else own
        count = math.prod(size)
        lines.append(
            f"    for (k = 0; k < {count}; ++k) read[{start} + k] = {source} ? {source}[{first} + k] : (mine_real)NAN;"
        )
        start, own = start + count, own + count * (key not in _ARRAYS)
    return "\n".join(lines)


def _hand_on(net: _Network | None, float32: bool) -> str:
    if net is None:
        return ""
    lines = [f"    {_ARRAYS[key]} = given + {net.place(key)};" for key in net.results if key in _ARRAYS]
    each = "    for (k = 0; k < MINE_OUTPUT_SIZE; ++k)"

    def entry(key: str) -> str:
        return f"given[{net.place(key)}{' + k' * (net.results[key] > 1)}]"

    if "measured" in net.results:
        lines += [
            f"{each} masked[k] = output && {entry('measured')} != 0 ? output[k] : (mine_real)NAN;",
            "    output = masked;",
        ]
    if "variances" in net.results:
        lines += [
            f"{each} deviations[k] = sqrt{'f' * float32}({entry('variances')});",
            "    accuracy = deviations;",
        ]
    return "\n".join(lines)


def _results(net: _Network | None) -> str:
    lines, start = [], 0
    for key, size in net.sizes.items() if net else ():
        lines.append(f"        mine_{_RESULTS[key]}(&pipeline->filter, read + {start});")
        start += math.prod(size)
    return "\n".join(lines)
