#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""The JSON of zygote service against its record. It needs the module."""
import unittest

import commands
import facts
from zygotetest import main


class Kept(unittest.TestCase):
    def test_json_fields(self):
        facts.assert_kept("json-service", commands.json_fields(commands.service_documents()))


main()
