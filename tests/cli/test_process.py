"""What needs a process of its own: imports, Ctrl-C and a memory cap."""

import signal
import subprocess
import sys

import pytest

from tests.files.test_formats import declare_a_terabyte

posix = pytest.mark.skipif(sys.platform != "linux", reason="uses signals and rlimits")


def command(arguments, before=""):
    code = f"import sys\n{before}\nfrom cvxprecode.cli.main import main\nmain()"
    return [sys.executable, "-c", code, *arguments.split()]


@pytest.mark.parametrize("arguments", ["--help", "verify --help", "inspect h.csv"])
def test_help_and_inspect_need_no_cvxpy(arguments, write):
    write("1,2j", "h.csv")
    result = subprocess.run(command(arguments, "sys.modules['cvxpy'] = None"), capture_output=True)
    others = [line for line in result.stderr.splitlines() if not line.startswith(b"Read h.csv:")]
    assert (result.returncode, others) == (0, [])


def test_python_dash_m():
    result = subprocess.run([sys.executable, "-m", "cvxprecode", "--version"], capture_output=True)
    assert result.stdout.startswith(b"cvxprecode 0.")


DURING_IMPORT = """
import time
class Slow:
    def find_spec(self, name, *rest):
        if name == "numpy":
            try:
                print("now", flush=True)
                time.sleep(60)
            except KeyboardInterrupt:
                raise ImportError("as a compiled module would")
sys.meta_path.insert(0, Slow())
"""
INSIDE_CLARABEL = """
import clarabel, threading
make = clarabel.DefaultSolver
def announce(*arguments):
    solver = make(*arguments)
    threading.Timer(0.1, print, ["now"], {"flush": True}).start()
    return solver
clarabel.DefaultSolver = announce
"""


@posix
@pytest.mark.parametrize("before", [DURING_IMPORT, INSIDE_CLARABEL], ids=["import", "solver"])
def test_ctrl_c_ends_cleanly(before, tmp_path):
    arguments = "solve ebd-per-antenna --set block=50 -o s.npz"  # many seconds in the solver
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command(arguments, before), **pipes) as process:
        assert process.stdout.readline() == "now\n"
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=60)
    assert (process.returncode, out, err.strip()) == (130, "", "Interrupted.")
    assert not list(tmp_path.iterdir())


@posix
@pytest.mark.parametrize(
    "arguments", ["solve ebd.toml", "solve ebd.toml --closed-form", "verify sra --channel a.h5"]
)
def test_the_impossible_is_refused_under_a_2_gb_cap(arguments, write, tmp_path):
    channel = '[channel]\nmodel = "exponential"\nrx = 2\ntx = 8'
    write(f'design = "EBD"\nblock = 1000000\n{channel}', "ebd.toml")
    declare_a_terabyte(tmp_path / "a.h5")
    cap = "import resource; resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2)"
    result = subprocess.run(command(arguments, cap), capture_output=True, text=True)
    assert result.returncode == 2
    assert "would need about" in result.stderr
    assert "only 2 GB" in result.stderr
