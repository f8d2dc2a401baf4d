"""Files as people save them give the numbers of a clean one, and damage is named."""

import random
import re
import tracemalloc
import warnings

import numpy as np
import pytest

from eqf_torch.recordings import RecordingError, RecordingWarning, limits, read_csv
from tests.recordings.logs import NAMES, assert_holds, saved, swinging, text

pytestmark = pytest.mark.filterwarnings("error::eqf_torch.recordings.RecordingWarning")

ROWS, _ = swinging()
CLEAN = text(ROWS)
HEADER, *LINES = CLEAN.splitlines(keepends=True)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def with_line(number: int, line: str) -> str:
    return "".join([HEADER, *LINES[: number - 2], line, *LINES[number - 2 :]])


def with_cell(line: int, column: int, cell: str) -> str:
    rows = ROWS.tolist()
    rows[line - 2][column - 1] = cell
    return text(rows)


FORMS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{name: f"Messung für Zürich\n{CLEAN}".encode(name) for name in ("cp1252", "cp437", "mac-roman")},
    "shift-jis": f"計測ログ\n{CLEAN}".encode("shift-jis"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN[:-1],
    "zero padding": CLEAN + "\0" * 500,
    **{repr(mark): CLEAN.replace(",", mark) for mark in (";", "\t", " ", "   ", "|", ", ", " , ", " \t ")},
    "indented": re.sub("(?m)^(?=.)", "  ", CLEAN.replace(",", "  ")),
    "tabs, and spaces on one line": with_line(9, "")
    .replace(",", "\t")
    .replace(LINES[7].replace(",", "\t"), LINES[7].replace(",", " ")),
    "decimal commas": GERMAN,
    "decimal commas, tabs": GERMAN.replace(";", "\t"),
    "decimal commas, spaces": GERMAN.replace(";", " "),
    "decimal commas, quoted": re.sub("[^;\n]+", r'"\g<0>"', GERMAN).replace(";", ","),
    "exponents": text(ROWS, form="{:+.9E}"),
    "typographic minus": CLEAN.replace("-", "−"),
    "titles": f"sep=,\nMy IMU, run 3\nRate,100\nOffsets,1,2,3,4,5,6,7,8,9\n\n,,,\n{CLEAN}",
    "header as a comment": f"# logger 2.1\n# {CLEAN}",
    "comment below the header": with_line(2, "# calibrated, 3 axes\n"),
    "comments": with_line(9, '# a "note, here\n% another\n// and one more\n'),
    "comment after a row": CLEAN.replace(LINES[4], LINES[4][:-1] + " # bump, loud\n"),
    "blank rows": with_line(9, "\n   \n,,,,,,,,,\n") + ",,\n\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "header repeated": with_line(20, "\ufeff" + HEADER),
    "code fence": f"```csv\n{CLEAN}```\n",
    "column order": text(ROWS[:, ::-1], NAMES[::-1]),
    "index column": text(np.c_[np.arange(40), ROWS], ["", *NAMES]),
    "notes first": text([['"lap 3, café"', *row] for row in ROWS], ["note", *NAMES]),
    "a note of two lines": text(
        [[*row, '"a\nb"' if row[0] == 0.2 else "ok"] for row in ROWS], [*NAMES, "note"]
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_numbers(tmp_path, form):
    assert_holds(read_csv(saved(tmp_path, FORMS[form])), ROWS)


@pytest.mark.parametrize("seed", range(60))
def test_random_mixtures_of_forms_give_the_same_numbers(tmp_path, seed):
    draw = random.Random(seed)
    rows, _ = swinging(draw.choice([1, 2, 7, 90, 700]))
    order = draw.sample(range(10), 10)
    delimiter = draw.choice([",", ";", "\t", " ", "|"])
    names = [draw.choice([str.upper, str.title, str])(NAMES[k]) for k in order]
    content = text(rows[:, order], names, delimiter, draw.choice(["{:.6f}", "{}", "{:.9e}", '"{:.6f}"']))
    lines = (content.replace(".", ",") if delimiter != "," and draw.random() < 0.5 else content).splitlines()
    for _ in range(draw.randrange(4)):
        lines.insert(draw.randrange(len(lines) + 1), draw.choice(["", "  ", "# é, 1; 2", delimiter * 9]))
    content = draw.choice(["", "Run of 3 May\n"]) + draw.choice(["\n", "\r\n", "\r"]).join([*lines, ""])
    assert_holds(read_csv(saved(tmp_path, content.encode(draw.choice(["utf-8", "utf-16", "cp1252"])))), rows)


@pytest.mark.parametrize("seed", range(3))
def test_random_damage_is_read_or_refused_but_never_crashes(tmp_path, seed):
    draw, refused = random.Random(seed), 0
    for _ in range(100):
        content = bytearray(text(ROWS[:8]).encode())
        for _ in range(draw.randrange(1, 5)):
            at = draw.randrange(len(content))
            content[at : at + draw.choice([0, 1, 9])] = bytes(draw.choices(b'\0\n\r\t ",;.:-#e9x\xff', k=2))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RecordingWarning)
            try:
                recording = read_csv(saved(tmp_path, bytes(content)))
            except RecordingError as error:
                refused += 1
                assert "log.csv" in str(error)
            else:
                assert recording.inputs.isfinite().all() and (recording.times.diff() >= 0).all()
    assert refused > 50


@pytest.mark.parametrize("kept", range(1, len(LINES[-1]) - 1))
def test_a_last_line_cut_anywhere_is_dropped_with_a_warning(tmp_path, kept):
    with pytest.warns(RecordingWarning, match="line 41: the last line is cut short"):
        recording = read_csv(saved(tmp_path, "".join([HEADER, *LINES[:-1], LINES[-1][:kept]])))
    assert_holds(recording, ROWS[:-1])


def test_a_last_line_cut_inside_quotes_is_dropped(tmp_path):
    with pytest.warns(RecordingWarning, match="line 41: the last line is cut short"):
        assert_holds(read_csv(saved(tmp_path, text(ROWS, form='"{:.6f}"')[:-5])), ROWS[:-1])


def test_a_short_last_number_typed_by_hand_is_kept(tmp_path):
    content = "t,gx,gy,gz,ax,ay,az\n0,0,0,0,0,0,9.81\n0.01,0,0,0,0,0,9.80\n0.02,0,0,0,0,0,9.8"
    assert read_csv(saved(tmp_path, content)).inputs[:, 5].tolist() == [9.81, 9.8, 9.8]


@pytest.mark.parametrize(
    "content, message",
    [
        (with_cell(7, 3, "0.1x"), r"line 7, column 3 \('gyr_y'\): '0.1x' is not a number"),
        (with_cell(2, 1, "about 0"), r"line 2, column 1 \('time'\): 'about 0' is not a number"),
        (with_cell(7, 1, "#N/A"), "line 7, column 1 .* is not a time"),
        (with_cell(7, 1, "#####"), "line 7, column 1 .* is not a number"),
        (with_cell(7, 1, ""), "line 7, column 1 .* an empty cell is not a time"),
        (with_cell(7, 5, "inf"), "line 7, column 5 .* is not finite"),
        (with_cell(7, 5, ""), "line 7, column 5 .* the other axes have one"),
        (with_cell(7, 1, "0.01"), "line 7, column 1 .* 0.03 s before that of line 6"),
        (with_cell(41, 1, "1e9"), "line 41, column 1 .* the limit is 100"),
        (with_cell(7, 4, '"0.5'), "line 7: the quotes do not pair up"),
        (with_line(9, "0.065,1,2\n"), "line 9, column 4 .* has 3 cells where the others have 10"),
        (with_line(9, LINES[6][:-1] + ",7\n"), "line 9, column 11: the row has 11 cells"),
        (CLEAN.replace(".", ","), "decimal commas need quotes"),
        (text(ROWS[:, :9]), "the rows have 9 cells, but the header names 10"),
        (HEADER, "has no rows of numbers"),
        ("", "is empty"),
        (b"PK\x03\x04" + bytes(40), "save it as CSV"),
        (bytes(range(256)) * 4, "is not text"),
    ],
    ids=lambda value: value[:30] if len(value) < 80 and isinstance(value, str) else "",
)
def test_damage_is_named(tmp_path, content, message):
    with pytest.raises(RecordingError, match=f"log.csv.*{message}"):
        read_csv(saved(tmp_path, content))


@pytest.mark.parametrize("cell", ["1.234,5", "1 234,5", "1\xa0234,5", "1'234,5", "1234.5"])
def test_thousands_separators_are_read_where_they_are_plain(tmp_path, cell):
    path = saved(tmp_path, f"time;output_0\n0,5;0,25\n1,5;{cell}\n")
    assert read_csv(path).outputs.tolist() == [[0.25], [1234.5]]


def test_an_ambiguous_number_needs_the_decimal_mark(tmp_path):
    path = saved(tmp_path, "time;output_0\n0,5;0,25\n1,5;1.234\n")
    with pytest.raises(RecordingError, match=r"line 3, column 2 .*'1.234' is ambiguous.*--decimal"):
        read_csv(path)
    assert read_csv(path, decimal=",").outputs.tolist() == [[0.25], [1234.0]]


@pytest.mark.parametrize(
    "limit, value", [("FILE_BYTES", 1000), ("SAMPLES", 30), ("VALUES", 300), ("LINE_CHARACTERS", 80)]
)
def test_limits_refuse_before_any_number_is_read(tmp_path, monkeypatch, limit, value):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(RecordingError, match=f"limit (is|of) {value:,}"):
        read_csv(saved(tmp_path, with_cell(2, 2, "damaged")))


@pytest.mark.parametrize("delimiter, decimal", [(",", "."), (";", ","), ("\t", "."), (" ", ",")])
def test_a_long_file_is_read_alike_before_and_after_an_odd_line(tmp_path, delimiter, decimal):
    rows, _ = swinging(2000)
    if delimiter != " ":
        rows[1::2, 7:] = np.nan
    stamped = [[*row[1:], f"{1709287200 + k // 100}.{k % 100:02}0000001"] for k, row in enumerate(rows)]
    lines = text(stamped, [*NAMES[1:], "time"], delimiter).replace(".", decimal).splitlines(keepends=True)
    lines.insert(1200, delimiter * 9 + "\n")
    recording = read_csv(saved(tmp_path, "".join(lines)))
    assert_holds(recording, rows)
    assert recording.start_ns == 1709287200_000000001
    for number in (700, 1900):
        with pytest.raises(RecordingError, match=f"line {number}, column 1 .*not finite"):
            damaged = "inf" + lines[number - 1][lines[number - 1].index(delimiter) :]
            read_csv(saved(tmp_path, "".join([*lines[: number - 1], damaged, *lines[number:]])))
        with pytest.raises(
            RecordingError, match=f"line {number}, column 10 .*before that of line {number - 1}"
        ):
            read_csv(saved(tmp_path, "".join([*lines[: number - 1], lines[1], *lines[number:]])))


def test_memory_is_a_small_multiple_of_the_result(tmp_path):
    rows, _ = swinging(20_000)
    path = saved(tmp_path, text(rows))
    tracemalloc.start()
    recording = read_csv(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_holds(recording, rows)
    assert peak < 5 * rows.nbytes
