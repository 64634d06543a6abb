"""Threads, progress, interruption and the disk cache."""

import _thread
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import pytest

from rtfit.core.runtime import compiling, runner
from tests.helpers import fit, quietly, trials


@pytest.mark.parametrize(("dist", "method"), [("exgauss", "cml"), ("weibull", "cml"), ("wald", "qmp")])
def test_threads_and_pieces_do_not_change_a_bit(dist, method, monkeypatch):
    frame = trials(dist, subjects=60, n=70).sample(frac=1, random_state=0)
    whole = fit(frame, ["subj", "cond"], dist, method=method, n_jobs=1)
    monkeypatch.setattr(runner, "_PIECE_ROWS", 100)
    monkeypatch.setattr(runner, "_SLAB_ROWS", 100)
    for n_jobs in (1, 2, 5):
        pieced = fit(frame, ["subj", "cond"], dist, method=method, n_jobs=n_jobs)
        pd.testing.assert_frame_equal(quietly(pieced.tidy), quietly(whole.tidy), check_exact=True)


def test_pieces_cover_every_group_once():
    sizes = np.random.default_rng(0).choice([0, 5, 300, 10**6], 50)
    parts = runner.pieces(sizes, cost=3, threads=2)
    assert [group for part in parts for group in range(part.start, part.stop)] == list(range(50))


def test_the_bar_waits_for_slow_work(capsys, monkeypatch):
    parts = [slice(i, i + 1) for i in range(4)]
    list(runner.Runner().map(lambda part: None, parts, "Quick"))
    list(runner.Runner(progress=True).map(lambda part: None, parts, "Asked"))
    monkeypatch.setattr(runner, "_QUIET_SECONDS", 0.01)
    list(runner.Runner(1).map(lambda part: time.sleep(0.02), parts, "Slow"))
    list(runner.Runner(1, progress=False).map(lambda part: time.sleep(0.02), parts, "Refused"))
    shown = capsys.readouterr().err
    assert [label for label in ("Quick", "Asked", "Slow", "Refused") if f"{label}: 100%" in shown] == ["Asked", "Slow"]


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_the_work(n_jobs, request):
    # A shell starts its background jobs with Ctrl-C ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    done = []

    def work(part):
        if part.start == 3:
            _thread.interrupt_main()
        time.sleep(0.01)
        done.append(part)

    with pytest.raises(KeyboardInterrupt):
        list(runner.Runner(n_jobs).map(work, [slice(i, i + 1) for i in range(500)], ""))
    assert len(done) < 20
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("rtfit")]


def test_a_later_process_compiles_nothing_and_a_damaged_cache_is_mended(tmp_path):
    def run():
        code = (
            "import rtfit, sys; print(rtfit.fit([3, 4, 6, 9], dist='gumbel').params.mu[0], 'matplotlib' in sys.modules)"
        )
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True)

    first, second = run(), run()
    assert first.stdout.endswith("False\n")
    assert (first.stderr.count("\n"), "compiling" in first.stderr, second.stderr) == (1, True, "")
    kernels = list(tmp_path.rglob("kernel-*.bin"))
    assert kernels
    for path in kernels:
        path.write_bytes(path.read_bytes()[:100])
    assert run().stdout == second.stdout == first.stdout


def test_compiling_works_with_nowhere_to_cache():
    scope = {}
    exec("def double(x): return 2 * x", scope)  # No source file, so numba finds no folder for it.
    assert compiling.jit(scope["double"])(4) == 8
