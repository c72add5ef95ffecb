"""Recording a run as a graph of tasks, and replaying it on any number of cores.

While it is recorded, a run is told of many threads but does everything on one. The core logs each
loop and task, and a stand-in for the Python pool logs each submission and each wait. The replay is
list scheduling: a free core takes the task that has been ready for longest.
"""

import heapq
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import dataclass, field
from itertools import count
from typing import Any
from unittest.mock import patch

from aodl._base import threads
from aodl._native import core

TASK_BEGINS, LOOP_ENDS, SHARED_LOOP_BEGINS = 0, -1, -2  # as in src/cpp/base/trace.hpp
FORK_JOIN = 5e-6  # seconds that a parallel loop is assumed to take to start and to end


@dataclass(eq=False)
class Pool:
    """At most ``width`` of its tasks are under way at once."""

    width: float


@dataclass(eq=False)
class Task:
    """Each step is ("work", seconds), ("start", task) or ("wait", task)."""

    pool: Pool
    steps: list[tuple[str, Any]] = field(default_factory=list)

    def work(self) -> float:
        """The seconds of this task and of all that it starts."""
        return sum(x if kind == "work" else x.work() for kind, x in self.steps if kind != "wait")


def record(run: Callable[[], Any]) -> Task:
    events: list[tuple[int, Any]] = []

    def log(*event: Any) -> None:
        events.append((time.thread_time_ns(), event))

    class Result(Future):
        def __init__(self, task: Task) -> None:
            super().__init__()
            self.task = task

        def result(self, timeout: float | None = None) -> Any:
            log("wait", self.task)
            return super().result(timeout)

    class Recorder(Executor):
        def __init__(self, width: int) -> None:
            self.pool = Pool(width)

        def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future:
            future = Result(Task(self.pool))
            log("enter", future.task)
            future.set_result(function(*args, **kwargs))
            log("leave", None)
            return future

    with patch.object(threads, "ThreadPoolExecutor", Recorder):
        core.start_trace()
        try:
            log("begin", None)
            run()
            log("end", None)
        finally:
            events += core.stop_trace()
    return graph_of(sorted(events, key=lambda event: event[0]))


def graph_of(events: list[tuple[int, Any]]) -> Task:
    """The task that holds all these events, which are in order of time."""
    stack, last = [Task(Pool(1))], events[0][0]
    loops: list[tuple[Pool, list[Task]]] = []

    def enter(task: Task) -> None:
        stack[-1].steps.append(("start", task))
        stack.append(task)

    for now, event in events:
        stack[-1].steps.append(("work", 1e-9 * (now - last)))
        last = now
        match event:
            case ("enter", task):
                enter(task)
            case ("leave", _):
                stack.pop()
            case ("wait", _):
                stack[-1].steps.append(event)
            case int() if event in (TASK_BEGINS, LOOP_ENDS):
                pool, tasks = loops[-1]
                if tasks:
                    stack.pop()
                if event == TASK_BEGINS:
                    tasks.append(Task(pool))
                    enter(tasks[-1])
                    continue
                loops.pop()
                stack[-1].steps += [("wait", task) for task in tasks]
                if pool.width > 1 and len(tasks) > 1 and not loops:
                    stack[-1].steps.append(("work", FORK_JOIN))
            case int():  # a shared loop has the help of the loop around it, if there is one
                around = loops[-1][0].width if loops else 1
                loops.append((Pool(around if event == SHARED_LOOP_BEGINS else event), []))
    return stack[0]


def replay(root: Task, cores: int) -> float:
    """The seconds that it would take. A task that waits gives up its core, but not its place in
    its pool."""
    ready, running, order, now = deque([root]), [], count(), 0.0
    steps, done = {root: deque(root.steps)}, set()
    waiters: dict[Task, list[Task]] = {}
    queues: dict[Pool, deque[Task]] = {root.pool: deque()}
    under_way = {root.pool: 1}

    def admit(pool: Pool) -> None:
        while queues[pool] and under_way[pool] < pool.width:
            under_way[pool] += 1
            ready.append(queues[pool].popleft())

    def advance(task: Task) -> None:
        """Takes steps until the task works, must wait, or has ended."""
        todo = steps[task]
        while todo:
            kind, what = todo.popleft()
            if kind == "work":
                heapq.heappush(running, (now + what, next(order), task))
                return
            if kind == "start":
                steps[what] = deque(what.steps)
                under_way.setdefault(what.pool, 0)
                queues.setdefault(what.pool, deque()).append(what)
                admit(what.pool)
            elif what not in done:
                waiters.setdefault(what, []).append(task)
                return
        done.add(task)
        ready.extend(waiters.pop(task, []))
        under_way[task.pool] -= 1
        admit(task.pool)

    while ready or running:
        while ready and len(running) < cores:
            advance(ready.popleft())
        if running:
            now, _, task = heapq.heappop(running)
            advance(task)
    return now
