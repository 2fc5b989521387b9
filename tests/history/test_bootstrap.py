"""Both forms of the stationary bootstrap follow its transition law."""

import numpy as np
import pytest

from jaxmv.history.bootstrap import next_rows, resampled_rows

LENGTH, DRAWS = 5, 100_000


def assert_transitions(before, after, mean_block):
    counts = np.zeros((LENGTH, LENGTH))
    np.add.at(counts, (before, np.asarray(after)), 1)
    onward = np.roll(np.eye(LENGTH), 1, axis=1)
    truth = (1 - 1 / mean_block) * onward + 1 / mean_block / LENGTH
    np.testing.assert_allclose(counts / counts.sum(1, keepdims=True), truth, atol=0.012)


@pytest.mark.parametrize("mean_block", [1.0, 2.5, 12.0, np.inf])
def test_rows_continue_round_the_end_or_restart_anywhere(mean_block):
    rows = np.arange(DRAWS, dtype=np.int32) % LENGTH
    after = next_rows(np.random.default_rng(0).random(DRAWS), rows, LENGTH, mean_block)
    assert after.dtype == rows.dtype
    assert_transitions(rows, after, mean_block)


@pytest.mark.parametrize("mean_block", [1.0, 2.5, 12.0])
def test_whole_resamples_follow_the_same_law(mean_block):
    random = np.random.default_rng(0)
    rows = np.array([resampled_rows(random, LENGTH, mean_block) for _ in range(DRAWS // LENGTH)])
    assert_transitions(rows[:, :-1], rows[:, 1:], mean_block)
    np.testing.assert_allclose(np.bincount(rows[:, 0]) / len(rows), 1 / LENGTH, atol=0.012)


@pytest.mark.parametrize("mean_block", [0.5, 0, np.nan])
def test_a_block_shorter_than_a_row_is_refused(mean_block):
    with pytest.raises(ValueError, match="mean_block="):
        next_rows(np.zeros(3), np.zeros(3, int), LENGTH, mean_block)
