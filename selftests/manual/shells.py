# SPDX-License-Identifier: MIT
"""An interactive bash or zsh on a terminal, with the completions of the build."""
import os
import select
import subprocess

from zygotetest import PATIENCE, PREFIX

# Ctrl-T reports the line that is being edited, on the descriptor $REPORT, and clears it.
BASH = r"""
. /usr/share/bash-completion/bash_completion
bind -x '"\C-t": printf "%s\n" "$READLINE_LINE" >&$REPORT; READLINE_LINE='
"""
ZSH = r"""
fpath=($XDG_DATA_DIRS/zsh/site-functions $fpath)
autoload -U compinit && compinit -u -D
unsetopt auto_list auto_menu
report() { print -r -- $BUFFER >&$REPORT; BUFFER= }
zle -N report && bindkey -e && bindkey '^T' report
"""
SHELLS = {
    "bash": (["bash", "--rcfile", ".bashrc", "-i"], BASH),
    "zsh": (["zsh", "-d", "-i"], ZSH),
}


class Shell:
    def __init__(self, name, home, env):
        command, start_up = SHELLS[name]
        with open(f"{home}/.{name}rc", "w") as file:
            file.write(start_up)
        self.terminal, theirs = os.openpty()
        self.reports, report = os.pipe()
        self.screen = b""
        env = dict(PATH=f"{PREFIX}/bin:/usr/bin:/bin", HOME=home, TERM="xterm", REPORT=str(report),
                   XDG_DATA_DIRS=f"{PREFIX}/share", ZYGOTE_SOCKET=env["ZYGOTE_SOCKET"])
        self.process = subprocess.Popen(["setsid", "--ctty", *command], cwd=home, env=env,
                                        stdin=theirs, stdout=theirs, stderr=theirs,
                                        pass_fds=[report])
        os.close(theirs)
        os.close(report)

    def complete(self, line):
        """What a Tab makes of the line."""
        os.write(self.terminal, line.encode() + b"\t\x14")
        report = b""
        while not report.endswith(b"\n"):
            ready, _, _ = select.select([self.terminal, self.reports], [], [], PATIENCE)
            assert ready, f"the shell does not answer; it shows {self.screen!r}"
            if self.terminal in ready:
                self.screen += os.read(self.terminal, 65536)
            if self.reports in ready:
                report += os.read(self.reports, 65536)
        return report.decode()[:-1]

    def close(self):
        self.process.kill()
        self.process.wait()
        os.close(self.terminal)
        os.close(self.reports)
