"""A damaged, stale or unwritable cache costs time only."""

import errno
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from linksim.phy import disk_cache, thresholds, word_pool
from linksim.phy.code import Code


def flip(file, at):
    content = bytearray(file.read_bytes())
    content[at] ^= 4
    file.write_bytes(content)


DAMAGE = {
    "empty": lambda file, other: file.write_bytes(b""),
    "cut": lambda file, other: file.write_bytes(file.read_bytes()[:-1]),
    "flipped": lambda file, other: flip(file, file.stat().st_size // 2),
    "swapped": lambda file, other: shutil.copy(other, file),
    "folder": lambda file, other: (file.unlink(), file.mkdir()),
}


def fetch(name="entry", size=3):
    """The entry's values, and whether they had to be made."""
    made = []
    return disk_cache.cached(name, lambda: made.append(1) or {"x": np.arange(size)})["x"].tolist(), bool(made)


@pytest.mark.parametrize("damage", DAMAGE)
def test_damaged_arrays_are_made_again(empty_caches, damage):
    fetch(), fetch("other", 4)
    assert disk_cache.is_cached("entry") and fetch() == ([0, 1, 2], False)
    DAMAGE[damage](empty_caches / "entry.arrays", empty_caches / "other.arrays")
    assert not disk_cache.is_cached("entry")
    assert [fetch(), fetch()] == [([0, 1, 2], True), ([0, 1, 2], False)]


def test_no_flipped_bit_goes_unnoticed(empty_caches):
    fetch()
    for at in range((empty_caches / "entry.arrays").stat().st_size):
        flip(empty_caches / "entry.arrays", at)
        assert not disk_cache.is_cached("entry") and fetch() == ([0, 1, 2], True)


def test_an_entry_that_was_sound_is_looked_at_again_when_it_changes(empty_caches, monkeypatch):
    monkeypatch.setattr(disk_cache, "_CLOCK_TICK_SECONDS", -1)
    fetch()
    assert disk_cache.is_cached("entry")
    DAMAGE["cut"](empty_caches / "entry.arrays", None)
    assert not disk_cache.is_cached("entry")


def test_pools_and_curves_come_back_the_same(empty_caches):
    code = Code(32, 2, 40)

    def load():
        words, curve = word_pool.pool.__wrapped__(code), thresholds.awgn_curve.__wrapped__(code, None)
        return [words.bits, words.levels, *curve.values()]

    before, files = load(), list(empty_caches.glob("*.arrays"))
    assert len(files) == 2
    for file in files:
        flip(file, file.read_bytes().index(b"'shape': (") + 10)
    assert not word_pool.pool_is_stored(code) and not thresholds.curve_is_stored(code)
    np.testing.assert_equal(load(), before)
    assert word_pool.pool_is_stored(code) and thresholds.curve_is_stored(code)


def test_a_pool_that_was_started_is_not_encoded_again(empty_caches, monkeypatch):
    code = Code(32, 2, 40)
    word_pool.start_pool(code)
    monkeypatch.setattr(word_pool, "in_sionnas_process", lambda call: pytest.fail("encoded again"))
    np.testing.assert_equal(word_pool.pool.__wrapped__(code).bits, word_pool.pool_bits(code))
    assert word_pool.pool_is_stored(code)


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EACCES, errno.EROFS])
def test_an_unwritable_cache_is_done_without(empty_caches, monkeypatch, number):
    def fail(path, content):
        with path.open("wb") as file:
            file.write(content[:10])
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(Path, "write_bytes", fail)
    assert fetch() == ([0, 1, 2], True)
    assert not [each for each in empty_caches.rglob("*") if each.is_file()]


def test_what_is_in_the_way_is_left_alone(empty_caches):
    (empty_caches / "entry.arrays").mkdir()
    mine = (empty_caches / "entry.arrays" / "mine.txt", empty_caches / "linksim-kernels")
    for file in mine:
        file.write_text("mine")
    assert fetch() == ([0, 1, 2], True)
    assert [file.read_text() for file in mine] == ["mine", "mine"]


def test_unchecked_entries_are_neither_read_nor_touched(empty_caches):
    np.savez(empty_caches / "entry.npz", x=[7])
    assert fetch() == ([0, 1, 2], True)
    with np.load(empty_caches / "entry.npz") as kept:
        assert kept["x"] == [7]
