# SPDX-License-Identifier: MIT
"""What the examples take for granted: a reader's own files, and the templates of earlier pages."""

FILES = {
    "main.c": "int main(void) { return 0; }\n",
    "src/tidy.c": "int x;\n",
    "src/untidy.c": "int   x ;\n",
    "jobs.jsonl": '{"template": "fmt", "args": ["main.c"]}\n',
    "script.py": "import numpy\nprint(numpy.arange(3))\n",
    "app.py": "import argparse, json\nprint(json.dumps('mine'))\n",
    "tests/test_sums.py": "def test_sum():\n    assert 2 + 3 == 5\n",
    "adds.py": "print(sum(map(int, input().split())))\n",
    "guesses.py": "print(4)\n",
    "hog.py": "b'x' * (1 << 29)\n",
    "snoops.py": "import os\nos.listdir('/var')\nprint(5)\n",
    "srv/app/modules.txt": "json\n",
    "srv/app/prepare.py": "import decimal\n",
    "srv/app/sample.py": "import pandas\n",
    "srv/samples/small.c": "int x;\n",
    "srv/work/.keep": "",
    "run/.keep": "",
}

TEMPLATES = {
    "fmt": "program = clang-format",
    "sh": "program = sh",
    "model": "library = ./libmodel.so",
}

# Each command runs first in a section that mentions its key, unless the section does it itself.
COMMANDS = {
    "--entry predict": "cc -shared -fPIC -o libmodel.so model.c",
    "./server --model": "cc -o server server.c -lzygote",
    "libcodec.so": "for n in 32 64; do mkdir lib$n; cc -m$n -shared -fPIC -o lib$n/libcodec.so "
                   "model.c; done",
    "test_crash.py": "echo 'import ctypes; ctypes.string_at(0)' > tests/test_crash.py",
    "manage.py": "cd srv/shop && python3 -m django startproject shop . && cp ../../prepare.py . && "
                 "ln -s $PWD/manage.py ../..",
}
