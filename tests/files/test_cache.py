"""The cache is private to its user."""

import os

import pytest

import fpsens
from fpsens.files.cache import cache_folder, draft_in


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("FPSENS_CACHE", str(tmp_path / "cache"))
    before = os.umask(0)
    yield tmp_path / "cache"
    os.umask(before)


def modes(*paths):
    return [path.stat().st_mode & 0o777 for path in paths]


def test_a_new_cache_is_private_whatever_the_umask(folder):
    with draft_in(cache_folder() / "builds") as draft:
        assert modes(folder, folder / "builds", draft) == [0o700] * 3


def test_an_open_cache_is_closed(folder):
    (folder / "builds").mkdir(parents=True)
    assert modes(cache_folder(), folder / "builds") == [0o700, 0o700]


def test_a_folder_with_other_files_keeps_its_permissions(folder):
    (folder / "builds").mkdir(parents=True)
    (folder / "notes.txt").touch()
    assert modes(cache_folder(), folder / "builds") == [0o777, 0o700]


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
@pytest.mark.parametrize("theirs", [".", "builds", "builds/one"])
def test_what_another_user_has_put_there_is_refused(folder, theirs):
    (folder / "builds" / "one").mkdir(parents=True)
    os.chown(folder / theirs, 4321, -1)
    for _ in range(2):
        with pytest.raises(fpsens.BuildError, match="another user"):
            cache_folder()
