import pytest

from apnealab.errors import ApnealabError
from apnealab.search import workers

from scorers import die, number_in_extension, own_pid

DESIGN = "conv 4x5/2, dense 20"


def test_a_process_is_replaced_before_its_memory_can_grow(monkeypatch):
    monkeypatch.setattr(workers, "DESIGNS_PER_PROCESS", 2)
    with workers.LocalWorkers(own_pid, 1) as pool:
        first, second, third = (score["parameters"] for _, score in pool.score([DESIGN] * 3))
    assert first == second != third


def test_a_design_that_kills_each_worker_stops_the_search(monkeypatch):
    monkeypatch.setattr(workers, "MOST_DEATHS", 2)
    with workers.LocalWorkers(die, 1) as pool, pytest.raises(ApnealabError, match="2 workers died while training conv"):
        list(pool.score([DESIGN]))


def test_a_worker_has_the_extensions_of_its_parent(extensions):
    (extensions / "mine.py").write_text("NUMBER = 7\n")
    with workers.LocalWorkers(number_in_extension, 1) as pool:
        assert dict(pool.score(["mine"]))["mine"]["parameters"] == 7
