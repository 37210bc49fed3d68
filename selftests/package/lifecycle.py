#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""An Executor's queue and its end: cancel, shutdown, exit, fork, and a lost daemon."""
import concurrent.futures
import os
import signal
import threading
import time

from fixture import Case, config, is_gone, open_descriptors
import zygote
from zygotetest import IN_GUEST, PATIENCE, Daemon, eventually, main

PARK = """
import signal, time
signal.signal(signal.SIGINT, signal.default_int_handler)
def park():
    print(os.getpid(), file=open("pid", "w"), flush=True)
    time.sleep(1000)
"""


def hold(directory):
    """Runs until there is a file `go`."""
    with open(directory + "/pid", "w") as file:
        print(os.getpid(), file=file)
    while os.path.isdir(directory) and not os.path.exists(directory + "/go"):
        time.sleep(0.005)
    return "held"


class Lifecycle(Case):
    def busy_executor(self, **options):
        """With its one worker taken, and three calls waiting."""
        executor = zygote.Executor("py", 1, **options)
        self.addCleanup(executor.kill_workers)
        running = executor.submit(hold, self.directory)
        waiting = [executor.submit(os.mkdir, self.path(f"ran{n}")) for n in range(3)]
        self.pid_in("pid")
        return executor, running, waiting

    def ran(self):
        return sorted(name for name in os.listdir(self.directory) if name.startswith("ran"))

    def test_only_waiting_calls_can_be_cancelled(self):
        executor, running, waiting = self.busy_executor()
        self.assertEqual((running.cancel(), waiting[1].cancel()), (False, True))
        executor.shutdown(wait=False)
        self.assertRaisesRegex(RuntimeError, "after shutdown", executor.submit, abs, 1)
        self.write("go")
        executor.shutdown()
        self.assertEqual((running.result(0), self.ran()), ("held", ["ran0", "ran2"]))

    def test_shutdown_can_cancel_what_waits(self):
        executor, running, waiting = self.busy_executor()
        executor.shutdown(wait=False, cancel_futures=True)
        self.assertEqual(concurrent.futures.wait(waiting, 0).done, set(waiting))
        self.write("go")
        executor.shutdown()
        self.assertEqual((running.result(0), self.ran()), ("held", []))

    def test_kill_workers_ends_everything(self):
        executor, running, waiting = self.busy_executor()
        executor.kill_workers()
        self.assertIsInstance(running.exception(PATIENCE), zygote.CallCrashed)
        self.assertTrue(all(future.cancelled() for future in waiting))

    def test_map_can_time_out(self):
        executor, _, _ = self.busy_executor()
        self.assertRaises(concurrent.futures.TimeoutError, next, executor.map(abs, [1], timeout=0))

    def test_open_calls_share_one_thread(self):
        eventually(lambda: threading.active_count() == 1)
        with zygote.Executor("py", 12) as executor:
            futures = [executor.submit(hold, self.directory) for _ in range(20)]
            eventually(lambda: sum(future.running() for future in futures) == 12)
            threads = threading.active_count()
            self.write("go")
        self.assertEqual((threads, [future.result(0) for future in futures]), (2, ["held"] * 20))

    def test_dropped_executor_finishes_and_leaves_nothing(self):
        eventually(lambda: threading.active_count() == 1)
        before = open_descriptors()
        self.assertEqual(zygote.Executor("py").submit(abs, -2).result(PATIENCE), 2)
        eventually(lambda: threading.active_count() == 1)
        self.assertEqual(open_descriptors(), before)

    def test_threads_and_callbacks_can_submit(self):
        with zygote.Executor("py") as executor, concurrent.futures.ThreadPoolExecutor(4) as threads:
            results = threads.map(lambda n: executor.submit(abs, -n).result(PATIENCE), range(16))
            self.assertEqual(list(results), list(range(16)))
            chained = []
            executor.submit(abs, -5).add_done_callback(
                lambda first: chained.append(executor.submit(pow, first.result(), 2)))
            self.assertEqual(eventually(lambda: chained)[0].result(PATIENCE), 25)

    def test_more_workers_than_descriptors(self):
        count = 80 if IN_GUEST else 200
        self.assertEqual(self.output_of(
            "import resource\n"
            "resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64))\n"
            f"print(sum(zygote.Executor('py', 1000).map(abs, range({count}))))"),
            f"{sum(range(count))}\n")

    def test_interpreter_exit_waits_for_open_calls(self):
        self.assertEqual(self.output_of(
            "executor = zygote.Executor('py', 1)\n"
            "for n in range(3): executor.submit(print, n)"), "0\n1\n2\n")

    def test_interrupt_ends_the_calls(self):
        for last in "future.result()", "pass":
            caller = self.caller(f"{PARK}with zygote.Executor('py', 1) as executor:\n"
                                 f"    future = executor.submit(park); {last}")
            job = self.pid_in("pid")
            os.unlink(self.path("pid"))
            caller.send_signal(signal.SIGINT)
            self.assertIn("KeyboardInterrupt", caller.communicate(timeout=PATIENCE)[1])
            eventually(lambda: is_gone(job))

    def test_forked_copy_leaves_the_parents_calls_alone(self):
        self.assertEqual(self.output_of(
            "import time\n"
            "def hold():\n"
            "    while not os.path.exists('go'): time.sleep(0.005)\n"
            "    return 'held'\n"
            "with zygote.Executor('py', 1) as executor:\n"
            "    futures = executor.submit(hold), executor.submit(print, 'once')\n"
            "    while not futures[0].running(): time.sleep(0.005)\n"
            "    if not os.fork(): sys.exit(executor.submit(abs, -6).result())\n"
            "    status = os.WEXITSTATUS(os.wait()[1])\n"
            "    os.mkdir('go')\n"
            "print(status, futures[0].result())"), "once\n6 held\n")

    def test_lost_daemon_fails_every_future_and_later_calls_reconnect(self):
        with Daemon(config()) as daemon:
            executor, running, waiting = self.busy_executor(socket=daemon.socket)
            retries = []
            running.add_done_callback(lambda _: retries.append(executor.submit(abs, -1)))
            # Both are in place before the first is lost, however slow the machine.
            with Daemon(config()) as successor:
                os.rename(successor.socket, daemon.socket)
                daemon.process.kill()
                daemon.process.wait()
                for future in running, *waiting:
                    self.assertIsInstance(future.exception(PATIENCE), zygote.DaemonError)
                self.assertEqual(eventually(lambda: retries)[0].result(PATIENCE), 1)
                self.assertEqual(self.ran(), [])

    def test_absent_daemon_fails_the_future(self):
        with zygote.Executor("py", socket=self.path("absent")) as executor:
            future = executor.submit(abs, 1)
        self.assertRaisesRegex(zygote.DaemonError, "cannot connect", future.result, 0)


main()
