"""`history.save` leaves all of the old file or all of the new."""

import os
import signal
import stat

import pytest

from partwise.codecs import history, parts
from partwise.codecs.parts import Message

resource = pytest.importorskip("resource", reason="modes, links and size limits as POSIX has them")

OLD, NEW = [Message.user("Tide?")], [Message.user("x" * 50_000)]


@pytest.fixture
def path(tmp_path):
    history.save(OLD, path := tmp_path / "history.json")
    return path


def check_untouched(path):
    assert (history.load(path), list(path.parent.iterdir())) == (OLD, [path])


def test_a_full_disk_leaves_the_old_file_and_no_other(path):
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            history.save(NEW, path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    check_untouched(path)


def test_a_history_that_cannot_be_written_leaves_the_old_file(path):
    deep = []
    for _ in range(450):
        deep = [deep]
    with pytest.raises(ValueError, match="nested"):
        history.save([Message.assistant(parts.ToolUse("c", "tide", deep))], path)
    check_untouched(path)


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o666])
def test_the_mode_is_kept(path, mode):
    path.chmod(mode)
    history.save(NEW, path)
    assert (history.load(path), stat.S_IMODE(path.stat().st_mode)) == (NEW, mode)


def test_a_private_history_is_not_open_to_others_while_it_is_written(path, monkeypatch):
    modes = []
    path.chmod(0o600)
    monkeypatch.setattr(os, "chmod", lambda draft, mode: modes.append(stat.S_IMODE(os.stat(draft).st_mode)))
    history.save(NEW, path)
    assert modes == [0o600]


def test_a_new_file_has_the_mode_of_any_other(path):
    (other := path.with_name("other")).touch()
    assert path.stat().st_mode == other.stat().st_mode


@pytest.mark.parametrize("target", ["history.json", "not-yet.json"], ids=["whole", "dangling"])
def test_a_symlink_stays_and_its_target_is_written(path, target):
    (link := path.with_name("link")).symlink_to(target)
    history.save(NEW, link)
    assert (os.readlink(link), history.load(path.with_name(target))) == (target, NEW)


def test_an_error_names_the_file_that_was_asked_for(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent.history\.json"):
        history.save(NEW, tmp_path / "absent" / "history.json")


def test_the_data_is_synced_whole_before_the_rename_and_the_folder_after_it(path, monkeypatch):
    def fsync(descriptor):
        synced = os.fstat(descriptor)
        steps.append(("folder" if stat.S_ISDIR(synced.st_mode) else synced.st_size, history.load(path)))

    steps, new = [], [Message.user("Wind?")]
    monkeypatch.setattr(os, "fsync", fsync)
    history.save(new, path)
    assert steps == [(path.stat().st_size, OLD), ("folder", new)]
