"""A run that is killed at any step of publishing leaves the old result or the new one, whole."""

import itertools
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import hsigpu as hg
from tests.helpers import mixed_scene

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs fork and kill -9")
# For each number that it reads, it forks a writer that dies before that many changes to the disk.
KILLER = """
import os, sys, numpy as np, hsigpu as hg
from hsigpu.publishing import staging

def refuse(*_, **__):
    raise OSError("no links on this file system")

def arm(steps):
    def counted(function):
        def change(*args, **kwargs):
            if not steps.pop():
                os.kill(os.getpid(), 9)
            return function(*args, **kwargs)
        return change
    for name in ("replace", "link", "symlink", "unlink", "rmdir"):
        setattr(os, name, counted(getattr(os, name)))

job, links = sys.argv[1], sys.argv[2] == "True"
os.symlink = os.symlink if links else refuse
with hg.options(overwrite=True, threads=1, device="cpu"):
    exec(job.replace("out/", "warm/"))
    for line in sys.stdin:
        when, step = line.split()
        if not (child := os.fork()):
            steps, exchange = [0] + [1] * int(step), staging.exchange
            staging.exchange = lambda *args: (arm(steps), exchange(*args))
            if when == "writing":
                exec(job)
            else:
                arm(steps)
                hg.save("out/note.npy", np.ones((2, 2)))
            os._exit(0)
        print(os.waitpid(child, 0)[1], flush=True)
"""
JOBS = {
    "pair": "hg.save('out/y.img', np.full((3, {0}), {0}))",
    "folder": "hg.analyze('x.npy', n={0}, skewers=9, report={0} == 3, out='out/')",
}


def seen():
    """What any program finds there. Records and reports differ in their times."""
    files = [path for path in Path("out").glob("[!.n]*") if path.exists()]
    timed = {"run.json": lambda text: b'"n": 3' in text}
    return {path.name: timed.get(path.name, bytes)(path.read_bytes()) for path in files}


@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize(("kind", "replacing"), [("pair", True), ("pair", False), ("folder", True)])
def test_a_kill_at_each_step(tmp_path, monkeypatch, kind, replacing, links):
    monkeypatch.chdir(tmp_path)
    np.save("x.npy", mixed_scene()[0])
    Path("out").mkdir()
    Path("out/mine.txt").write_text("not ours")
    if replacing:
        exec(JOBS[kind].format(2))
    shutil.copytree("out", "before")
    old = seen()
    command = [sys.executable, "-c", KILLER, JOBS[kind].format(3), str(links)]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as killer:

        def killed(when, step):
            print(when, step, file=killer.stdin, flush=True)
            return int(killer.stdout.readline()) != 0

        assert not killed("writing", 999)
        new, outcomes = seen(), []
        assert new != old
        for step in itertools.count():
            shutil.rmtree("out")
            shutil.copytree("before", "out")
            if not killed("writing", step):
                break
            at_once = seen()
            killed("recovering", step % 5)  # the next writer may be killed too
            assert not links or (at_once in (old, new) and seen() == at_once)
            hg.save("out/note.npy", np.ones((2, 2)), overwrite=True)
            assert seen() in (old, new) and (not links or seen() == at_once)
            assert not any(
                path.is_symlink() or path.name[0] == "." for path in Path("out").iterdir()
            )
            outcomes.append(seen() == new)
        killer.stdin.close()
    assert outcomes == sorted(outcomes) and set(outcomes) == {False, True}
