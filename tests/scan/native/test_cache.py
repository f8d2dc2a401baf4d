import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch

from eqf_torch.scan import Loop
from eqf_torch.scan.native import cache, objects
from eqf_torch.scan.native import kernel as native
from eqf_torch.scan.running import fused


@pytest.fixture
def compiled(monkeypatch, tmp_path):
    """The programs that reach the compiler, with an empty cache."""
    programs, write = [], native.write_kernel
    monkeypatch.setenv("EQF_CACHE_DIR", str(tmp_path / "kernels"))
    monkeypatch.setattr(native, "_loaded", {})
    monkeypatch.setattr(native, "write_kernel", lambda *given: programs.append(given) or write(*given))
    return programs


def run_afresh(factor=2.0):
    native._loaded.clear()
    loop, x = (
        Loop(lambda c, _, s: (c, {"y": (s["x"] * factor).sin()}), backend="fused"),
        torch.randn(9, 3).double(),
    )
    torch.testing.assert_close(loop({}, {}, {"x": x}, (9,))[1]["y"], (x * factor).sin())


def test_a_kernel_is_compiled_once_for_each_program(compiled):
    for factor in (2.0, 3.0, 2.0, 3.0):
        run_afresh(factor)
    assert len(compiled) == 2


@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:-9], lambda data: data[:99] + b"!" + data[100:]]
)
def test_a_damaged_entry_is_replaced(compiled, damage):
    run_afresh()
    (entry,) = cache.folder().iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    run_afresh()
    run_afresh()
    assert len(compiled) == 2


def test_a_folder_that_cannot_be_written_only_costs_time(compiled):
    cache.folder().write_text("a file is in the way")
    run_afresh()
    run_afresh()
    assert len(compiled) == 2


@pytest.mark.skipif(not native.host().triple.startswith("x86_64"), reason="names an x86 processor")
def test_another_processor_gets_its_own_kernel(compiled, monkeypatch):
    run_afresh()
    plain = native.host()._replace(cpu="x86-64", features="+sse2")
    monkeypatch.setattr(native, "host", lambda: plain)
    run_afresh()
    assert [width for _, width, _ in compiled][1:] == [2]


def test_readers_see_whole_entries_while_others_write(compiled):
    key, versions = "0" * 64, [bytes([k]) * 200_000 for k in range(4)]

    def churn(version):
        for _ in range(20):
            cache.write(key, version)
            assert cache.read(key) in versions

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(churn, versions))
    assert len(list(cache.folder().iterdir())) == 1


def test_the_cache_keeps_to_its_size(compiled, monkeypatch):
    monkeypatch.setattr(cache, "LARGEST_BYTES", 2500)
    for digit in "01234":
        cache.write(digit * 64, bytes(1000))
    assert len(list(cache.folder().iterdir())) == 2


@pytest.mark.parametrize("python", [sys.executable, "/nowhere/python"])
def test_a_long_kernel_is_compiled_in_parts(compiled, monkeypatch, python):
    """By other processes, or here if they cannot be started."""
    here, emit = [], objects.emit.emit
    monkeypatch.setattr(objects.emit, "emit", lambda *given: here.append(given) or emit(*given))
    monkeypatch.setattr(objects, "LINES_PER_PROCESS", 10)
    monkeypatch.setattr(native, "available", lambda: 3)
    monkeypatch.setattr(sys, "executable", python)
    run_afresh()
    run_afresh()
    assert len(compiled) == 1 and len(here) == (3 if "nowhere" in python else 1)


def test_a_long_wait_is_announced_but_not_for_a_cached_kernel(compiled, monkeypatch, caplog):
    run_afresh(3.0)
    assert not caplog.messages
    monkeypatch.setattr(fused, "_SECONDS_PER_NODE", 10.0)
    run_afresh()
    run_afresh()
    (message,) = caplog.messages
    assert "Compiling the step's forward pass" in message
