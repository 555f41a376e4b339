from itertools import count

import pytest

from tuner.runtime.progress import showing_progress, tracked


@pytest.mark.parametrize(
    ("shown", "seconds", "said"),
    [
        (
            True,
            60,
            "filling: 25%, about 3 min left\nfilling: 50%, about 2 min left\nfilling: 75%, about 60 s left\n",
        ),
        (True, 1, ""),
        (False, 60, ""),
    ],
)
def test_only_a_long_step_tells_the_time_left(monkeypatch, capsys, shown, seconds, said):
    monkeypatch.setattr("tuner.runtime.progress.monotonic", count(0, seconds).__next__)
    with showing_progress(shown):
        assert list(tracked("abcd", "filling")) == list("abcd")
    assert capsys.readouterr() == ("", said)
