import pickle
import time

from abm.threads import in_parallel
from scenarios.results import progress
from scenarios.results.progress import Progress


def test_a_log_hears_of_a_long_map_while_it_runs(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_SHORTEST_SILENCE", 0.02)
    heard = []

    def work(item):
        deadline = time.monotonic() + 10
        while item == 2 and "Fitting, 2 of 3" not in "".join(heard) and time.monotonic() < deadline:
            time.sleep(0.01)
            heard.append(capsys.readouterr().err)
        return -item

    with Progress(True, "Fitting") as shown:
        assert shown.counting(in_parallel)(work, range(3)) == [0, -1, -2]
    assert "Fitting, 2 of 3" in "".join(heard)


def test_many_quick_stages_do_not_flood_a_log(capsys):
    with Progress(True) as shown:
        for number in range(500):
            shown.expect(10)
            shown.begin(f"Running {number}")
            shown.advance(10)
    assert 1 <= len(capsys.readouterr().err.splitlines()) <= 10


def test_a_counted_function_can_be_sent_to_another_process():
    def elsewhere(work, items):
        return list(map(pickle.loads(pickle.dumps(work)), items))

    assert Progress(False).counting(elsewhere)(abs, [-1, 2]) == [1, 2]
