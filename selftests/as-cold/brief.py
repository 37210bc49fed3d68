#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""The cases in which the engine matters most, for a guest that has little time."""
import unittest

import fixture
import prefault
import preload
import rows
import stale
import zygotetest

CASES = (
    (rows.RowsProgram, "test_start_up_setting_is_reported_everywhere"),
    (rows.RowsLibrary, "test_descriptor_number_of_the_preloads_starts_cold"),
    (rows.RowsLibrary, "test_place"),
    (preload.PreloadProgram, "test_ignored_signal_holds"),
    (preload.PreloadLibrary, "test_fork_handler_can_renew_a_descriptor"),
    (stale.StaleProgram, "test_replace_by_rename"),
    (prefault.PrefaultLibrary, "test_from_the_warmup"),
)


def load_tests(loader, found, pattern):
    return unittest.TestSuite(kind(name) for kind, name in CASES)


with zygotetest.Daemon() as fixture.Case.daemon:
    zygotetest.main()
