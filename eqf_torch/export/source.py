"""NAME.c: the traced routines, inside the template's bookkeeping."""

import math
from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import NamedTuple

import torch

from ..filter.call.clock import NANOSECOND
from ..scan.c import Routine, identifiers, literal, rows_of
from ..symmetry.names import raw_names, read_names
from . import degrees
from .fill import filled, named
from .traced import SCORES, Traced

_POSE = {
    "pose_covariance": "The covariance of the readout's pose: 36 numbers by rows, for the position in metres and\n"
    " * then a small turn in radians, both along the world's axes. That is pose.covariance of a ROS Odometry.",
    "velocity_covariance": "That of its velocity, along the same axes: 9 numbers.",
}


class Extra(NamedTuple):
    """A public function that only some filters have."""

    about: str
    signature: str
    body: str


class Source:
    def __init__(self, traced: Traced) -> None:
        self._traced, self._routines = traced, list[str]()
        self.fields = [key for key, values in traced.belief.items() if values.numel()]
        self.readout = (
            read_names(traced.reader, "readout", traced.unit.shapes["readout"][0]) if traced.reader else ()
        )
        self.step = self._write_routines()
        self.extras = self._extras()

    def _routine(
        self,
        signature: str,
        reads: Mapping[str, str],
        writes: Mapping[str, str],
        first: Sequence[str] = (),
        last: Sequence[str] = (),
    ) -> Routine:
        routine = self._traced.unit.routine(reads, writes)
        body, arguments = (
            "\n".join([*routine.body, *last]),
            signature.partition("(")[2].rstrip(")").split(","),
        )
        names = [argument.replace("*", " ").split()[-1] for argument in arguments]
        unused = [f"    (void){name};" for name in names if name not in body]
        self._routines.append(
            "\n".join(
                [named(signature, self._traced.name) + " {", *unused, *first, *routine.body, *last, "}"]
            )
        )
        return routine

    def _belief(self, group: str, pointer: str) -> dict[str, str]:
        return {f"{group}.{key}": pointer + key for key in self.fields}

    def _write_routines(self) -> Routine:
        traced, unit = self._traced, self._traced.unit
        row, kept = {key: f"row->{key}" for key in traced.row}, self._belief("before", "filter->belief.")
        self._routine("static void mine_start(mine_belief *belief)", {}, self._belief("own", "belief->"))
        changed = [key for key in self.fields if not unit.same(f"own.{key}", f"given.{key}")]
        self._routine(
            "static void mine_start_at(const mine_real *origin, mine_belief *belief, mine_real *stray)",
            {"guess": "origin" if traced.layer.system.origin.ndim else "origin[0]"},
            {f"given.{key}": f"belief->{key}" for key in changed} | {"stray": "*stray"},
        )
        self._routine(
            "static void mine_inspect(const mine_filter *filter, mine_row *row, mine_real *usable)",
            row | kept,
            {"last_input": "row->last_input", "pieces": "row->pieces", "usable": "*usable"},
        )
        # What the step does not change stays where it is. With `restrict`, GCC spills what it could load again.
        following = {
            name: place for name, place in self._belief("next", "after->").items() if name in unit.shapes
        }
        step = self._routine(
            "static void mine_advance(const mine_belief *before, const mine_row *row, mine_belief *after, "
            "mine_scores *scores)",
            row | self._belief("before", "before->"),
            following | {f"scores.{key}": f"scores->{key}" for key in SCORES},
        )
        places = self._belief("next", "filter->belief.") | {
            f"scores.{x}": f"filter->scores.{x}" for x in SCORES
        }
        for case, entries in traced.shortcuts.items():
            targets = (places[name] + f"[{k}]" * bool(unit.shapes[name]) for name, k in entries)
            self._routine(
                f"static int mine_{case}(mine_filter *filter, const mine_row *row)",
                row | kept,
                {case: "fresh"},
                [f"    {traced.name}_real fresh[{len(entries)}];"],
                [*(f"    {target} = fresh[{k}];" for k, target in enumerate(targets)), "    return 1;"],
            )
        for result in (
            "state",
            "covariance",
            *["readout"] * (traced.reader is not None),
            *(_POSE if traced.has_pose else ()),
            *["health"] * (traced.model.health is not None),
        ):
            place = result if unit.shapes[result] else f"*{result}"
            self._routine(
                f"void mine_{result}(const mine_filter *filter, mine_real *{result})", kept, {result: place}
            )
        return step

    def _extras(self) -> list[Extra]:
        traced, extras = self._traced, []
        if traced.reads_time:
            about = "The model reads the time. Call this after mine_init if the first sample is not at 0."
            body = " {\n    filter->time = seconds;\n    filter->time_error = 0;\n}"
            extras.append(Extra(about, "void mine_set_time(mine_filter *filter, mine_real seconds)", body))
        if traced.reader is not None:
            about = "The readout: MINE_READOUT_SIZE numbers."
            extras.append(
                Extra(about, "void mine_readout(const mine_filter *filter, mine_real *readout)", "")
            )
        for name, about in _POSE.items() if traced.has_pose else ():
            extras.append(Extra(about, f"void mine_{name}(const mine_filter *filter, mine_real *{name})", ""))
        if traced.model.health is not None:
            about = (
                "Its health after the latest sample: MINE_HEALTH_SIZE numbers, of which the flags are 1 or 0."
            )
            extras.append(Extra(about, "void mine_health(const mine_filter *filter, mine_real *health)", ""))
            about, body = (
                "Whether nothing speaks against the estimate.",
                "filter->belief.health[MINE_HEALTH_TRUSTED] != 0",
            )
            body = f" {{\n    return filter->status == MINE_OK && {body};\n}}"
            extras.append(Extra(about, "int mine_trusted(const mine_filter *filter)", body))
        outputs = raw_names(traced.layer.system, traced.layer.frontend, "output")
        for names, (about, signature, body) in ((outputs, degrees.SETTER), (self.readout, degrees.GETTER)):
            words = identifiers((name for name, _ in names), ["TIME"])
            for coarse, fine in degrees.split_angles(names):
                word, f = words[coarse].lower(), "f" * traced.float32
                extras.append(
                    Extra(about, signature.format(word=word), body.format(coarse=coarse, fine=fine, f=f))
                )
                about = ""
        return [Extra(*(named(text, traced.name) for text in extra)) for extra in extras]

    def text(self) -> str:
        traced, raw = self._traced, self._traced.layer.signature
        holds_inputs = traced.model.holds_inputs
        missing = [literal(math.nan, traced.float32)] * max(raw.output_dim, raw.input_dim * holds_inputs)
        more = [f"\n{extra.signature}{extra.body}\n" for extra in self.extras if extra.body]
        return filled(
            "source.c",
            traced.name,
            width=1 if traced.float32 else 2,
            preamble=traced.unit.preamble(),
            missing="\n".join(rows_of(missing)),
            f="f" * traced.float32,
            routines="\n\n".join(self._routines),
            shortcuts=" || ".join(f"{traced.name}_{case}(filter, &row)" for case in traced.shortcuts) or 0,
            faults=len(traced.belief["faults"]),
            started=" && filter->belief.started[copy] != 0" * traced.waits,
            more="".join(more),
            holds_inputs=int(holds_inputs),
            history=self._history(),
        )

    def _history(self) -> str:
        traced = self._traced
        dims = [sensor.dim for sensor in traced.layer.signature.sensors]
        terms = [f"{dim} * (start >= {end - dim})" for dim, end in zip(dims, accumulate(dims), strict=True)]
        kept = [f"oldest->belief.{key}" for key in ("raw_input", "input") if key in self.fields]
        return filled(
            "history.c",
            traced.name,
            sensor_end="\n           + ".join(" + ".join(terms[k : k + 4]) for k in range(0, len(terms), 4)),
            rounding=literal(4 * torch.finfo(traced.layer.dtype).eps, traced.float32),
            shortest=literal(NANOSECOND / 2, traced.float32),
            last_input=kept[0] if traced.layer.signature.input_dim else "0",
            share={"linear": "made[0] / whole", "hold": "0", "backward": "1"}[traced.layer.interpolation],
        )
