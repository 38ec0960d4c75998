"""Roads so tight that the solver rewrites its program, and a solve that must be interrupted."""

import signal
import threading

import numpy as np
import pytest

from amodlib.city import Scenario, random_city
from amodlib.errors import AmodError
from amodlib.routing import CapacityError, solve
from amodlib.routing._master import Master
from amodlib.routing._problem import Problem
from amodlib.routing._program import LinearProgram
from amodlib.routing.arcs import ArcProgram


@pytest.mark.parametrize("seed", range(4))
def test_a_compacted_program_has_the_same_answers(monkeypatch, seed):
    def share(city):
        with pytest.raises(CapacityError) as caught:
            solve(city)
        return caught.value.share

    roads = random_city(seed, nodes=40, flow_per_hour=45).roads
    crowded = Scenario.from_matrix(
        roads, range(30), np.random.default_rng(seed).random((30, 30)) * 99
    )
    fits, compactions, compact = share(crowded), [], Master.compact
    monkeypatch.setattr("amodlib.routing._generation._MANY_PATHS", 0)
    monkeypatch.setattr(Master, "compact", lambda master: compactions.append(compact(master)))
    assert share(crowded) == pytest.approx(fits, rel=1e-9)
    tight = crowded.scaled(0.99 * fits)
    assert solve(tight).road_load == pytest.approx(solve(tight, method="arcs").road_load, rel=1e-9)
    assert compactions


def test_ctrl_c_stops_a_long_solve():
    city = random_city(0, nodes=400, stations=60)
    program = ArcProgram(Problem(city, city.roads.capacity_veh_per_h), False, False).program
    program.highs.setOptionValue("presolve", "off")
    once = threading.Lock()
    program.highs.cbSimplexInterrupt += lambda _: (
        once.acquire(blocking=False)
        and signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
    )
    with pytest.raises(KeyboardInterrupt):
        program.solve()
    assert program.highs.getModelStatus().name == "kInterrupt"


@pytest.mark.parametrize("stumbles", [0, 1, 2])
def test_a_program_known_to_be_feasible_is_tried_once_more_from_cold(monkeypatch, stumbles):
    program = LinearProgram()
    program.add_rows(2, np.array([2.0]))
    program.add_columns([3, 1], [np.inf, 1.5], np.ones((1, 2)))
    faults, solve = iter(range(stumbles)), program.solve
    monkeypatch.setattr(program, "solve", lambda: solve() if next(faults, None) is None else None)
    if stumbles == 2:
        with pytest.raises(AmodError, match="no solution"):
            program.optimum()
    else:
        assert program.optimum()[0] == pytest.approx([0.5, 1.5])
