#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Real interactive programs as jobs: a shell, a pager, the Python prompt and pdb."""
import re
import signal
import sys

sys.path.insert(0, sys.path[0] + "/../lib")
import zygotetest
from console import END_OF_FILE, HERE, INTERRUPT, PROMPT, PYTHON, SUSPEND, Case, as_cold

STOPPED = "Stopped.*\r\n"


class Programs(Case):
    config = ("[template bash]\nprogram = bash\n[template less]\nprogram = less\n"
              f"[template python]\npython = {PYTHON}\n")
    jobs = {"bash": ("bash", ""), "less": ("less", ""), "python": (PYTHON, "")}

    @as_cold("bash")
    def test_shell_controls_its_own_jobs(self, console):
        inner = "inner> "
        console.enter("PS1=inn'er> ' $JOB --norc", inner)
        console.enter(f"{HERE}/actor lines", "ready\r\n")
        console.enter("one", "got 4: one\r\n")
        console.type(SUSPEND, STOPPED + inner)
        console.enter("fg", "lines\r\n")
        console.enter("two", "got 4: two\r\n")
        console.type(INTERRUPT, inner)
        console.enter("suspend", STOPPED + PROMPT)
        console.enter("fg", inner)
        console.enter("exit 3")
        self.assertEqual(console.status(), 3)

    @as_cold("less")
    def test_pager_is_suspended_and_goes_on(self, console):
        console.enter("seq 100 >text; TERM=xterm $JOB -Psmore text", "\n23\r\n.*more")
        console.type(" ", "\n46\r\n.*more")
        # less misses a signal that comes between its prompt and its read().
        console.await_sleep()
        console.type(SUSPEND, STOPPED + PROMPT)
        console.enter("fg", "\n46\r\n.*more")
        console.type("q")
        return console.status(), console.enter("stty -g")

    @as_cold("python")
    def test_python_prompt(self, console):
        console.enter("$JOB -q", ">>> ")
        console.enter("6 * 7", "42\r\n>>> ")
        console.type("\x10\r", "42\r\n>>> ")
        console.enter("input('name? ')", "\nname. ")
        console.enter("me", "'me'\r\n>>> ")
        console.enter("while True: x = vars().get('x') or print('go') or 1", r"\.\.\. ")
        console.enter("", "go\r\n")
        console.type(INTERRUPT, "KeyboardInterrupt\r\n>>> ")
        console.type(SUSPEND, STOPPED + PROMPT)
        self.assertEqual(console.status(), 128 + signal.SIGTSTP)
        console.enter("fg", "-q\r\n")
        console.enter("exit(5)")
        return console.shown[:console.shown.index("go\r\n")], console.status()

    @as_cold("python")
    def test_pdb(self, console):
        console.enter("printf 'x = 6\\nbreakpoint()\\nprint(x * 7)\\n' >bug.py")
        console.enter("$JOB bug.py", "Pdb. ")
        console.enter("p x", "6\r\n.Pdb. ")
        console.enter("next", "42\r\n(.|\n)*Pdb. ")
        console.type(END_OF_FILE)
        return re.sub(console.directory, "", console.shown), console.status()


zygotetest.main()
