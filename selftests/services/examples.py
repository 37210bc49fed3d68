#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Each example client, against each example service, all as jobs."""
import fixture
import zygotetest
from fixture import EXAMPLES

SERVICES = {"c": ["service"], "python": ["py", EXAMPLES + "/counter-service.py"]}
CLIENTS = {"c": ["client"], "python": ["py", EXAMPLES + "/counter-client.py"]}


class Examples(fixture.Case):
    @classmethod
    def setUpClass(cls):
        for name in "service", "client":
            fixture.daemon().zygote("start", name, "--program", f"{EXAMPLES}/counter-{name}",
                                    check=True)

    def pair(self, client, service):
        name = f"{client}-{service}"
        self.zygote("spawn", *SERVICES[service], name)
        add = ["run", *CLIENTS[client], name]
        self.assertEqual(self.zygote(*add, "44").stdout, "44\n")
        self.assertEqual(self.zygote(*add, str(2**63 - 1), status=1).stderr,
                         "counter-client: the total would overflow\n")
        self.assertEqual(self.zygote(*add, "-2").stdout, "42\n")
        self.assertIn("can only add", self.zygote("service", "call", name, "2", status=1).stderr)
        self.zygote("service", "call", name, "1", "i32:1", status=1)

    def test_c_calls_c(self):
        self.pair("c", "c")

    def test_c_calls_python(self):
        self.pair("c", "python")

    def test_python_calls_c(self):
        self.pair("python", "c")

    def test_python_calls_python(self):
        self.pair("python", "python")


zygotetest.main()
