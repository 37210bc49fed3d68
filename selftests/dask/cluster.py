#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""zygote.dask on a scheduler with two worker processes, all on loopback."""
import contextlib
import ctypes
import logging
import operator
import os
import resource
import signal
import sys
import time
import traceback
import unittest

sys.path.insert(0, sys.path[0] + "/../lib")
from zygotetest import PATIENCE, PREFIX, Daemon, eventually, main

sys.path.insert(0, PREFIX + "/lib/python")
import dask
import dask.array
import dask.dataframe
import distributed
import numpy
import pandas
import psutil
import zygote
from zygote.dask import Plugin

WAIT = 4 * PATIENCE
# Without a dashboard there is still an HTTP server, by default on every interface.
LOOPBACK = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
NANNY = {"cls": distributed.Nanny,
         "options": {"nthreads": 2, "silence_logs": logging.CRITICAL, **LOOPBACK}}
CONFIG = "[template given]\npython = /usr/bin/python3\nlazy = yes\n"


def setUpModule():
    global daemon, cluster, client
    enter = unittest.enterModuleContext
    daemon = enter(Daemon(CONFIG))
    os.environ["ZYGOTE_SOCKET"] = daemon.socket
    enter(dask.config.set({"temporary-directory": daemon.directory,
                           "distributed.comm.timeouts.connect": WAIT}))
    cluster = enter(distributed.SpecCluster(
        {0: NANNY, 1: NANNY}, {"cls": distributed.Scheduler, "options": {"port": 0, **LOOPBACK}},
        silence_logs=logging.CRITICAL))
    client = enter(distributed.Client(cluster))
    client.wait_for_workers(2)


@contextlib.contextmanager
def plugged(*args, **keywords):
    plugin = Plugin(*args, **keywords)
    try:
        client.register_worker_plugin(plugin)
        yield
    finally:
        client.unregister_worker_plugin(plugin.name)


def submit(function, *args, **keywords):
    return client.submit(function, *args, pure=False, **keywords)


def result(function, *args, **keywords):
    return submit(function, *args, **keywords).result(WAIT)


def worker_pids():
    return client.run(os.getpid)


def starts():
    templates = daemon.status()["templates"]
    return [sum(each[kind] for each in templates) for kind in ("warm_starts", "cold_starts")]


def linger(path):
    with open(path + ".part", "w") as file:
        file.write(str(os.getpid()))
    os.rename(path + ".part", path)
    while os.path.exists(path):
        time.sleep(0.01)
    return "released"


def lingering(name, **keywords):
    """A task that runs until the file `name` is removed, and its pid."""
    future = submit(linger, daemon.path(name), **keywords)
    eventually(lambda: os.path.exists(daemon.path(name)), "the task's start")
    with open(daemon.path(name)) as file:
        return future, int(file.read())


class Trouble(Exception):
    pass


def throw(error):
    raise error


def futures():
    squares = client.map(lambda n: n * n, range(6), pure=False)
    blob = client.scatter(numpy.arange(1 << 18), hash=False)
    return result(sum, squares), result(numpy.sum, blob), result(int, "ff", base=16), result(dict)


def delayed():
    parts = [dask.delayed(divmod)(n, 3) for n in range(4)]
    nested = {"x": 1, "y": (sum, ["x", (operator.mul, 2, (abs, -4)), (len, [(), "ab"])])}
    return dask.delayed(sorted)(parts, reverse=True).compute(), client.get(nested, "y")


def array():
    matrix = dask.array.arange(400, chunks=200).reshape(20, 20).rechunk(10)
    return (matrix @ matrix.T).mean(axis=0).compute().tolist()


def dataframe():
    sales = pandas.DataFrame({"shop": numpy.arange(100) % 7, "amount": range(100)})
    return dask.dataframe.from_pandas(sales, 3).groupby("shop").amount.sum().compute().to_dict()


def exceptions():
    failed = [submit(operator.truediv, 1, 0), submit(open, "/absent"), submit(throw, Trouble(1, 2)),
              client.compute(dask.delayed(abs)(dask.delayed(throw)(KeyError("first"))))]
    return [(type(error), error.args, str(error))
            for error in (future.exception(WAIT) for future in failed)]


class Results(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.expected = {work: work() for work in (futures, delayed, array, dataframe, exceptions)}
        cls.enterClassContext(plugged(preload=["dask.array", "dask.dataframe"]))

    def check(self, work):
        warm, cold = starts()
        self.assertEqual(work(), self.expected[work])
        self.assertGreaterEqual(starts()[0], warm + 4)
        self.assertEqual(starts()[1], cold)

    def test_futures(self):
        self.check(futures)

    def test_delayed(self):
        self.check(delayed)

    def test_array(self):
        self.check(array)

    def test_dataframe(self):
        self.check(dataframe)

    def test_exceptions(self):
        self.check(exceptions)

    def test_traceback_reaches_the_client(self):
        error = submit(throw, Trouble()).exception(WAIT)
        self.assertIn("in throw", "".join(traceback.format_exception(error)))


class Children(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.enterClassContext(plugged(preload=["colorsys"], settings={"pool": 3}, timeout=WAIT,
                                      rlimit={"nofile": 50, "as": "1G", "core": 0}))

    def test_each_is_fresh_limited_and_preloaded(self):
        def look():
            sys.visits = getattr(sys, "visits", 0) + 1
            return (os.getpid(), sys.visits, resource.getrlimit(resource.RLIMIT_NOFILE),
                    "colorsys" in sys.modules, "distributed" in sys.modules)

        workers = worker_pids()
        self.assertEqual(len(set(workers.values())), 2)
        seen = client.gather([submit(look, workers=[worker]) for worker in 4 * list(workers)])
        self.assertEqual(len({pid for pid, *_ in seen} - set(workers.values())), 8)
        self.assertEqual([rest for _, *rest in seen], 8 * [[1, (50, 50), True, False]])
        self.assertIsInstance(submit(bytearray, 2 << 30).exception(WAIT), MemoryError)

    def test_nested_task_needs_no_dask_in_the_child(self):
        self.assertEqual(client.get({"y": (str, (lambda: "dask" in sys.modules,))}, "y"), "False")

    def test_segfault_fails_alone(self):
        before = worker_pids()
        worker = min(before)
        neighbour, _ = lingering("neighbour", workers=[worker])
        error = submit(ctypes.string_at, 0, workers=[worker]).exception(WAIT)
        self.assertIsInstance(error, zygote.CallCrashed)
        self.assertEqual(error.signal, signal.SIGSEGV)
        os.remove(daemon.path("neighbour"))
        self.assertEqual(neighbour.result(WAIT), "released")
        self.assertEqual(result(abs, -1, workers=[worker]), 1)
        self.assertEqual(worker_pids(), before)

    def test_other_ways_to_end_a_worker_fail_alone(self):
        before = worker_pids()
        for function, argument, kind in [(sys.exit, 3, zygote.CallExited),
                                         (os._exit, 3, zygote.CallExited),
                                         (throw, KeyboardInterrupt, zygote.CallError)]:
            self.assertIsInstance(submit(function, argument).exception(WAIT), kind)
        self.assertEqual(worker_pids(), before)

    def test_crashed_task_is_retried(self):
        def crash_once(path):
            if not os.path.exists(path):
                os.mkdir(path)
                os.abort()
            return "second"

        self.assertEqual(result(crash_once, daemon.path("once"), retries=1), "second")

    def test_threads_are_still_there(self):
        with dask.annotate(executor="threads"):
            task = dask.delayed(os.getpid)()
        self.assertIn(task.compute(optimize_graph=False), worker_pids().values())

    def test_any_other_work_for_the_executor_goes_to_a_child_whole(self):
        pids = client.run(lambda dask_worker: dask_worker.executor.submit(os.getpid).result(WAIT))
        self.assertEqual(len(set(pids.values()) - set(worker_pids().values())), 2)

    def test_workers_of_a_machine_share_a_template(self):
        def counts():
            return {(each["name"], each["warm_starts"]) for each in daemon.status()["templates"]}

        before = counts()
        for worker in worker_pids():
            result(int, workers=[worker])
        self.assertEqual(len(counts() - before), 1)

    def test_all_listens_on_loopback(self):
        this = psutil.Process()
        addresses = set()
        for process in this, *map(psutil.Process, worker_pids().values()):
            addresses |= {each.laddr.ip for each in process.connections()}
        self.assertEqual(addresses, {"127.0.0.1"})


class Plugging(unittest.TestCase):
    def test_named_executor_takes_only_annotated_tasks(self):
        with plugged("given", executor="risky"):
            with dask.annotate(executor="risky"):
                task = dask.delayed(os.getpid)()
            self.assertNotIn(task.compute(optimize_graph=False), worker_pids().values())
            self.assertIn(result(os.getpid), worker_pids().values())

    def test_cold_template_is_reported(self):
        # A nanny sets start-up variables for its worker, and the daemon's template has none.
        client.run(lambda: logging.getLogger("distributed.worker.zygote").setLevel(logging.WARNING))
        with plugged("given"):
            for lines in client.get_worker_logs().values():
                self.assertRegex(str(lines), "start cold in template .*given.*: .*for the job")

    def test_template_that_cannot_take_calls_fails_the_registration(self):
        zygote.start("shell", program="/bin/false")
        with self.assertRaises(zygote.CallExited), plugged("shell"):
            pass

    def test_limit_ends_a_task(self):
        with plugged(cpu_time=1):
            error = submit(lambda: any(iter(int, 1))).exception(WAIT)
        self.assertIsInstance(error, zygote.CallCrashed)
        self.assertEqual(error.limit, "cpu-time")

    def test_unregistering_lets_tasks_finish_and_brings_the_threads_back(self):
        with plugged():
            running, _ = lingering("running")
        os.remove(daemon.path("running"))
        self.assertEqual(running.result(WAIT), "released")
        self.assertIn(result(os.getpid), worker_pids().values())

    def test_late_worker_gets_it_and_kills_its_tasks_as_it_closes(self):
        with plugged():
            early = worker_pids()
            nanny = client.sync(self.start_nanny)
            [late] = worker_pids().keys() - early.keys()
            future, pid = lingering("abandoned", workers=[late])
            self.assertNotIn(pid, worker_pids().values())
            client.sync(nanny.close, timeout=WAIT)
            future.cancel()
            eventually(lambda: not psutil.pid_exists(pid), "the task's end")

    async def start_nanny(self):
        return await distributed.Nanny(cluster.scheduler_address, **NANNY["options"])

    def test_mistakes_fail_the_registration(self):
        for keywords, kind, message in [
                ({"template": "absent"}, zygote.NotFoundError, "absent"),
                ({"preload": ["no_such_module"]}, zygote.Error, "no_such_module"),
                ({"settings": {"pol": 1}}, zygote.Error, "did you mean 'pool'"),
                ({"memory_mux": 1}, TypeError, "memory.mux"),
                ({"template": "given", "preload": ["json"]}, ValueError, "its own preload"),
                ({"executor": "actor"}, ValueError, "is taken"),
                ({"max_workers": 1}, TypeError, "as it has threads")]:
            with self.subTest(keywords), self.assertRaisesRegex(kind, message):
                with plugged(**keywords):
                    pass
        self.assertIn(result(os.getpid), worker_pids().values())


# Each worker imports this file.
if __name__ == "__main__":
    main()
