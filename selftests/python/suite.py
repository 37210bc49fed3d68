# SPDX-License-Identifier: MIT
"""Modules of CPython's regression suite must give the same result for each case, warm as cold."""
import os
import re
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor

import fixture

# Not test.support, which keeps the directory that it was imported in.
PRELOAD = ("unittest.mock, logging, random, tempfile, threading, subprocess, multiprocessing, "
           "signal, locale, asyncio, sysconfig, faulthandler")


class Suite(fixture.Case):
    config = fixture.template(preload=PRELOAD)

    @classmethod
    def setUpClass(cls):
        # test_site makes this, and every job after that would start cold.
        os.makedirs(os.path.expanduser("~/.local/lib/python%d.%d/site-packages"
                                       % sys.version_info[:2]))
        super().setUpClass()

    def outcomes(self, run, module):
        directory = tempfile.mkdtemp(dir=self.directory)
        status, out, err = run("-m", "test", "--junit-xml", directory + "/report", module,
                               cwd=directory)
        with open(directory + "/report") as file:
            cases = re.findall(r'<testcase name="([^"]*)"[^>]*?(?:/>|>(.*?)</testcase>)',
                               file.read(), re.DOTALL)
        return status, sorted((name, re.findall("<(skipped|failure|error)", body))
                              for name, body in cases)

    def check(self, module):
        with ThreadPoolExecutor() as pool:
            cold, warm = pool.map(self.outcomes, (self.cold, self.warm), [module] * 2)
        self.assertEqual(warm, cold)
        self.assertTrue(any(not trouble for _, trouble in cold[1]), "no case passed")
        print(f"# {module}: {len(cold[1])} cases, status {cold[0]}")


def case_for(modules):
    return type("Regrtest", (Suite,), {
        "__module__": "__main__",
        **{module: lambda self, module=module: self.check(module)
           for module in ("test_" + name for name in modules.split())}})
