import pytest

from . import commits, table


@pytest.mark.parametrize(
    ("before", "after", "slower"),
    [(1, 1.16, True), (1, 1.14, False), (0.1, 0.14, False), (0.1, 0.16, True), (2, 1, False)],
)
def test_a_case_is_flagged_when_slower_by_both_measures(monkeypatch, capsys, before, after, slower):
    monkeypatch.setattr(commits, "unpacked", lambda commit, folder: folder)
    monkeypatch.setattr(commits, "_times", lambda *_: [before, after])
    assert table.show(commits.compare(["old"], ["a case"], 1)) is not slower
    assert ("SLOWER" in capsys.readouterr().out) is slower
