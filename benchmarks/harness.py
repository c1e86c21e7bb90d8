"""Time a call of zunfold's in this process, or a peer's in its own environment."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

HERE = Path(__file__).resolve().parent
PEERS_PYTHON = HERE / ".venv" / "bin" / "python"


def ours(call, repeats=11):
    """The call's result, and its median CPU time in seconds."""
    seconds = []
    for _ in range(repeats):
        started = time.process_time()
        result = call()
        seconds.append(time.process_time() - started)
    return result, float(np.median(seconds))


def peer(name, **given):
    """The arrays that a function of peers.py finds, among them its CPU time, `seconds`."""
    if not PEERS_PYTHON.exists():
        sys.exit("The peers are not installed. Run benchmarks/run.sh, which installs them.")
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    # RAIL writes its files in the current folder.
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder, "given.npz"), **given)
        command = [PEERS_PYTHON, HERE / "peers.py", name, "given.npz", "found.npz"]
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        if done.returncode:
            sys.exit(f"The peer {name} failed:\n{done.stderr[-2000:]}")
        return dict(np.load(Path(folder, "found.npz")))
