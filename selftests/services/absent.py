#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""On the plain engine, each way in says that the channel needs the module."""
import errno

import fixture
import zygote
import zygotetest
from zygote import channel

CAUSE = r"needs .*(module|zygote\.ko)"


class Absent(fixture.Case):
    def test_the_binding(self):
        for function, *args in ((channel.join,), (channel.new_object, print), (channel.serve,),
                                (channel.Buffer, 1), (channel.start_pool, 1),
                                (channel.registry.get, "a"), (channel.registry.wait, "a"),
                                (channel.registry.call, "a", 1), (channel.registry.list,)):
            with self.subTest(function), self.assertRaisesRegex(zygote.Error, CAUSE) as caught:
                function(*args)
            self.assertEqual(caught.exception.errno, errno.EOPNOTSUPP)

    def test_the_examples(self):
        for program, *args in ("service", "a"), ("client", "a", "1"):
            path = f"{fixture.EXAMPLES}/counter-{program}.py"
            self.assertRegex(self.zygote("run", "py", path, *args, status=1).stderr, CAUSE)

    def test_the_command(self):
        for args in (["list"], ["ping", "a"], ["call", "a", "1"], ["status"], ["start", "a"],
                     ["stop", "a"], ["restart", "a"], ["wait"]):
            self.assertRegex(self.zygote("service", *args, status=125).stderr, CAUSE)

    def test_the_status(self):
        self.assertRegex(self.zygote("status").stdout, r"\nbus: no \(.*" + CAUSE)
        status = self.daemon.status()
        self.assertEqual((status["bus"], status["system_server"]), (False, 0))


zygotetest.main()
