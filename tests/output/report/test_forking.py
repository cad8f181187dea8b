import os
import subprocess
import sys
import threading

import pytest

from nsbl.output.report.forking import meanwhile

SCRIPT = """
import os
from nsbl.output.report.forking import meanwhile
with meanwhile(os.getpid) as result:
    print(result() != os.getpid())
"""


@pytest.mark.parametrize(("threads", "is_forked"), [("1", False), ("2", sys.platform == "linux")])
def test_a_second_core_is_used_if_there_is_one(threads, is_forked):
    variables = os.environ | {"NSBL_THREADS": threads}
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT], env=variables, text=True)
    assert printed.strip() == str(is_forked)


def test_there_is_no_fork_beside_anothers_thread(monkeypatch):
    monkeypatch.setenv("NSBL_THREADS", "2")
    threading.Thread(target=(done := threading.Event()).wait).start()
    try:
        with meanwhile(os.getpid) as result:
            assert result() == os.getpid()
    finally:
        done.set()
