"""Replaced files leave neither names nor open descriptors behind."""

import os
import shutil
import threading

import psutil
import pytest

from hsigpu.publishing.removal import remove_folder


@pytest.fixture
def folder(tmp_path):
    (old := tmp_path / "hidden" / "old").mkdir(parents=True)
    for number in range(20):
        (old / f"{number}.img").write_bytes(bytes(2**20))
    (old / "small.hdr").write_text("ENVI")
    (tmp_path / "kept.img").write_bytes(b"k" * 2**20)
    os.link(tmp_path / "kept.img", old / "kept.img")
    return old.parent


def descriptors():
    process = psutil.Process()
    return process.num_fds() if os.name == "posix" else len(process.open_files())


def assert_removed_whole(folder):
    before, threads = descriptors(), set(threading.enumerate())
    remove_folder(folder)
    assert os.listdir(folder.parent) == ["kept.img"]
    assert (folder.parent / "kept.img").read_bytes() == b"k" * 2**20
    for thread in set(threading.enumerate()) - threads:
        thread.join()
    assert descriptors() <= before


def test_names_go_at_once_and_descriptors_follow(folder):
    assert_removed_whole(folder)


def test_a_file_system_that_keeps_open_files(folder, monkeypatch):
    idle, rmtree = descriptors(), shutil.rmtree

    def as_on_nfs(path, **settings):
        if descriptors() <= idle:
            rmtree(path, **settings)

    monkeypatch.setattr(shutil, "rmtree", as_on_nfs)
    assert_removed_whole(folder)


def test_without_threads(folder, monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert_removed_whole(folder)
