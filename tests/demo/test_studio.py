import pytest

from data_prep.demo import nbest
from data_prep.demo.studio import built_once


def test_a_failed_build_leaves_nothing_and_a_finished_one_is_reused(tmp_path, monkeypatch):
    monkeypatch.setenv("SBEXT_CACHE", str(tmp_path))

    def fail(root):
        (root / "half").touch()
        raise RuntimeError("interrupted")

    with pytest.raises(RuntimeError, match="interrupted"):
        built_once("corpus", 1, fail)
    folder = built_once("corpus", 1, lambda root: (root / "whole").touch())
    assert built_once("corpus", 1.0, fail) == folder
    assert {path.name for path in tmp_path.glob("demo/*/*")} == {"README.txt", "whole"}
    assert "SYNTHETIC" in (folder / "README.txt").read_text()


def test_two_builds_have_the_same_bytes(tmp_path, monkeypatch):
    def build(cache):
        monkeypatch.setenv("SBEXT_CACHE", str(tmp_path / cache))
        return {path.name: path.read_bytes() for path in nbest.build(0.1).rglob("*.*")}

    first = build("a")
    assert len(first) == 9 and first == build("b")
