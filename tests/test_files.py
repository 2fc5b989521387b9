"""Files are written whole or not at all, and text cannot become a formula."""

import os
import stat

import pytest

from jaxmv._files import as_text, atomic_write


@pytest.mark.parametrize(
    "cell", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\tx", "\rx", "  =1", "\uff1d1"]
)
def test_formulas_become_text(cell):
    assert as_text(cell) == "'" + cell


@pytest.mark.parametrize("cell", ["", "Adj Close", "Mkt-RF", "-1.5e-3", "+2", "-3%", "a=b"])
def test_plain_text_and_numbers_are_unchanged(cell):
    assert as_text(cell) == cell


def test_text_is_utf8_with_its_own_newlines_and_bytes_are_bytes(tmp_path):
    with atomic_write(tmp_path / "a") as file:
        file.write("é\r\n")
    with atomic_write(str(tmp_path / "b"), "wb") as file:
        file.write(b"\xff")
    assert {p.name: p.read_bytes() for p in tmp_path.iterdir()} == {
        "a": b"\xc3\xa9\r\n",
        "b": b"\xff",
    }


@pytest.mark.parametrize("error", [RuntimeError, KeyboardInterrupt])
def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path, error):
    path = tmp_path / "out.csv"
    path.write_text("old")
    with pytest.raises(error), atomic_write(path) as file:
        file.write("half")
        raise error
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and links")
def test_permissions_and_links_survive(tmp_path):
    private, link, fresh, plain = (tmp_path / name for name in "abcd")
    private.write_text("old")
    private.chmod(0o600)
    link.symlink_to(private)
    plain.write_text("")
    for path in (link, fresh):
        with atomic_write(path) as file:
            file.write("new")
    assert link.is_symlink() and private.read_text() == "new"
    assert stat.S_IMODE(private.stat().st_mode) == 0o600
    assert fresh.stat().st_mode == plain.stat().st_mode


@pytest.mark.skipif(os.name != "posix", reason="needs named pipes")
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    with atomic_write(pipe) as file:
        file.write("through")
    assert os.read(reader, 99) == b"through" and pipe.is_fifo()
    os.close(reader)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("", "folder"), ("new/", "folder"), ("missing/a", "does not exist"), ("x" * 999, "too long")],
)
def test_unwritable_paths_are_explained(tmp_path, name, cause):
    path = f"{tmp_path}/{name}"
    with pytest.raises(ValueError, match=f"cannot write .*{cause}"), atomic_write(path):
        pass
    assert not list(tmp_path.iterdir())


def test_appending_is_refused(tmp_path):
    with pytest.raises(ValueError, match="mode='a'"), atomic_write(tmp_path / "a", "a"):
        pass
