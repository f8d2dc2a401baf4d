"""Late readings in C."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

from benchmarks.export import board
from benchmarks.export.host import STRICT, Export, call
from eqf_torch import EqF, Sensor
from eqf_torch.export.folder import library
from tests.export.scenes import SANITISED, needs_gcc
from tests.filter.models.small import Drifter
from tests.filter.scenes import close
from tests.filter.test_live import CARTS, MS, cart, on_time, traffic

pytestmark = needs_gcc
BAD_TIME, BAD_SAMPLE, TOO_OLD, BAD_HISTORY = 1, 2, 5, 6
DRIVER = Path(__file__).with_name("late.c")
NULL = -np.inf
FIRST_TIME = 240 * MS


class Late(Export):
    def __init__(self, folder, layer, *flags, rows, float32=False):
        for file, text in zip(("mine.h", "mine.c"), library(layer, "mine", float32), strict=True):
            (folder / file).write_text(text)
        super().__init__(folder)
        self.flags = *STRICT, *flags, f"-DMINE_HISTORY_ROWS={rows}", "-I", folder
        call("gcc", *self.flags, folder / "mine.c", DRIVER, "-o", folder / "late", "-lm")

    def __call__(self, rows, program="late"):
        """The codes, and the NIS, the state and Σ side by side."""
        written = call(self.folder / program, input=np.array(rows, self.dtype).tobytes()).stdout
        table = np.frombuffer(written, self.dtype).astype(float).reshape(len(rows), -1)
        return table[:, 0].tolist(), torch.from_numpy(table[:, 1:])


def late_cart(folder, kind, *flags, rows=45, **options):
    return Late(folder, cart(kind), *flags, f"-DFIRST_TIME={FIRST_TIME * 1e-9}", rows=rows, **options)


def shifted(events):
    """So that the first sample has the time which the program sets."""
    return [event._replace(time=event.time - events[0].time + FIRST_TIME) for event in events]


def as_rows(events):
    rows, latest = [], 0
    for time, input, output, context, accuracy in events:
        head = (
            [1, (latest - time) * 1e-9, NULL, NULL] if input is None else [0, (time - latest) * 1e-9, *input]
        )
        rows.append([*head, *output, *([NULL] if context is None else context), *accuracy])
        latest = latest if input is None else time
    return np.array(rows)


def expected(kind, events):
    estimate = on_time(cart(kind), events)
    return torch.cat([estimate.nis[-1:], estimate.state[-1], estimate.covariance[-1].flatten()])


@pytest.fixture(scope="module")
def host(tmp_path_factory):
    return late_cart(tmp_path_factory.mktemp("late"), "frontend", *SANITISED)


@pytest.mark.parametrize(("kind", "float32"), [*((kind, False) for kind in CARTS), ("linear", True)])
def test_after_each_late_reading_it_has_the_estimate_of_forward(kind, float32, tmp_path):
    host = late_cart(tmp_path, kind, *(["-O2"] if float32 else SANITISED), float32=float32)
    for seed in range(3):
        events = shifted(traffic(seed))
        codes, found = host(as_rows(events))
        assert not any(codes)
        for k in (k for k, event in enumerate(events) if event.input is None):
            close(found[k], expected(kind, events[: k + 1]), 2e-4 if float32 else 1e-11)


def test_a_filter_that_holds_its_input_takes_null(tmp_path):
    events = [event for event in shifted(traffic(0)) if event.input is not None][:25]
    for k in (3, 20):
        events[k] = events[k]._replace(input=np.full(2, np.nan))
    rows = as_rows(events)
    rows[[3, 20], 2] = NULL
    codes, found = late_cart(tmp_path, "holding", *SANITISED)(rows)
    assert not any(codes)
    close(found[-1], expected("holding", events), 1e-11)


@pytest.mark.parametrize(
    ("age", "changes", "code"),
    [
        (5.0, {}, TOO_OLD),
        *((age, {}, BAD_TIME) for age in (-0.01, np.nan, np.inf)),
        *(
            (age, changes, BAD_SAMPLE)
            for age in (0.0, 0.3, 0.9)
            for changes in ({5: np.inf}, {8: np.nan}, {9: -1.0}, {4: 1.7e308, 5: 1.7e308, 6: -1.7e308})
        ),
    ],
)
def test_a_refused_reading_changes_nothing(host, age, changes, code):
    rows = as_rows(shifted(traffic(1)))
    bad = np.array([1, age, NULL, NULL, 1, 1, np.nan, np.nan, NULL, 1e-3, 1e-3, 1e-3, np.nan])
    bad[list(changes)] = list(changes.values())
    places = np.arange(95, len(rows), 3)
    (codes, found), (_, clean) = host(np.insert(rows, places, bad, 0)), host(rows)
    assert codes == np.insert(np.zeros(len(rows)), places, code).tolist()
    assert torch.equal(found, clean[np.insert(np.arange(len(rows)), places, places - 1)])


def test_a_refused_sample_or_a_reading_before_any_is_not_kept(host):
    events = shifted(traffic(2))
    rows = as_rows(events)
    reading, sample = rows[rows[:, 0] == 1][0], rows[0].copy()
    sample[2] = NULL
    codes, found = host(np.insert(rows, [0, 40], [reading, sample], 0))
    assert [code for code in codes if code] == [TOO_OLD, BAD_SAMPLE]
    close(found[-1], expected("frontend", events), 1e-11)


@pytest.mark.parametrize(("rate", "float32"), [(100, False), (1000, True)])
def test_the_headers_rule_gives_enough_rows_and_a_stamp_joins_its_row_in_float(rate, float32, tmp_path):
    """With a density, a reading that missed its row would get a wrong weight. This system has no input."""
    layer = EqF(Drifter(Sensor("level", 1), input_dim=0), 0.1, 1e-3).double()
    host = Late(tmp_path, layer, "-O2", rows=rate + 1, float32=float32)
    outputs, rows = torch.full((4 * rate, 1), torch.nan, dtype=torch.float64), []
    for k in range(len(outputs)):
        rows.append([0, 1 / rate, NULL, NULL])
        if k > rate and not k % (rate // 100):
            outputs[k - rate] = np.sin(k / rate)
            rows.append([1, 1.0, np.sin(k / rate), NULL])
    codes, found = host([*rows, [1, 2.02, 0.0, NULL]])
    assert not any(codes[:-1]) and codes[-1] == TOO_OLD
    estimate = layer(torch.arange(len(outputs)).double() / rate, None, outputs)
    close(found[-1, 1], estimate.state[-1, 0], 1e-4 if float32 else 1e-11)


def test_another_number_of_rows_in_one_file_is_noticed(host):
    call("gcc", *STRICT, "-c", "mine.c", "-o", "default.o", cwd=host.folder)
    call("gcc", *host.flags, DRIVER, "default.o", "-o", "mixed", "-lm", cwd=host.folder)
    assert set(host(as_rows(shifted(traffic(0))), "mixed")[0]) == {BAD_HISTORY}


@pytest.mark.parametrize("compiler", ["g++", "clang", "clang++"])
def test_other_compilers_find_no_fault(host, compiler):
    if not shutil.which(compiler):
        pytest.skip(f"{compiler} is not installed")
    language = ("-std=c++11", "-x", "c++") if "++" in compiler else ("-std=c99",)
    call(compiler, *STRICT[1:], *language, "-fsyntax-only", host.folder / "mine.c", DRIVER, "-I", host.folder)


@pytest.mark.skipif(not shutil.which("arm-none-eabi-gcc"), reason="arm-none-eabi-gcc is not installed")
def test_unused_it_takes_no_flash(tmp_path):
    header, source = library(cart("frontend"), "mine", True)
    (tmp_path / "mine.h").write_text(header)
    gcc = "arm-none-eabi-gcc", *board.TARGET, *STRICT, *board.OPTIMISED, "-nostartfiles", "--specs=nano.specs"
    sizes = []
    for text in (source, source[: source.index("/* Late readings.")]):
        (tmp_path / "mine.c").write_text(text)
        call(
            *gcc, "-Wl,--gc-sections,-e,mine_step,-u,mine_init", "mine.c", "-o", "image", "-lm", cwd=tmp_path
        )
        sizes.append(call("arm-none-eabi-size", "image", cwd=tmp_path).stdout)
    assert sizes[0] == sizes[1]
