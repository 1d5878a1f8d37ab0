"""Devices, several processes, kills and Ctrl-C, each in real processes."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from infrajax import InputError
from infrajax.estimation import join_processes

SCRIPT = Path(__file__).with_name("bootstrap_command.py")
LONG = ("--draws", 150, "--steps", 10_000)


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("processes")
    values = np.random.default_rng(0).normal(size=(2, 200))
    for name, column in zip(("data.csv", "other.csv"), values, strict=True):
        np.savetxt(folder / name, column, header="value", comments="")
    return folder


@pytest.fixture(scope="module")
def start(home):
    started = []
    # A background job ignores Ctrl-C, and its children would too.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)

    def launch(*words, file="data.csv", **variables):
        kept = {name: text for name, text in os.environ.items() if "proxy" not in name.lower()}
        variables |= {"INFRAJAX_CACHE": home / "cache", "INFRAJAX_THREADS": 1}
        started.append(
            subprocess.Popen(
                [sys.executable, SCRIPT, "mean", file, "--json", *map(str, words)],
                env=kept | {name: str(value) for name, value in variables.items()},
                cwd=home,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                text=True,
            )
        )
        return started[-1]

    yield launch
    signal.signal(signal.SIGINT, before)
    for process in started:
        process.kill()


def finish(process, code=0):
    output, errors = process.communicate(timeout=300)
    assert process.returncode == code and "Traceback" not in errors, errors
    return output, errors


def numbers(output):
    return list(json.loads(output)["params"].values())


@pytest.fixture(scope="module")
def one_device(start):
    return numbers(finish(start())[0])


@pytest.fixture(scope="module")
def unbroken(start):
    return finish(start(*LONG))[0]


@pytest.mark.slow
@pytest.mark.parametrize("chunk", [1, 4])
def test_four_devices_reproduce_one(start, one_device, chunk):
    output, errors = finish(start("--chunk", chunk, JAX_NUM_CPU_DEVICES=4))
    assert "devices: 4" in errors
    np.testing.assert_allclose(numbers(output), one_device, rtol=1e-11, atol=1e-14)


def job():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    common = {"INFRAJAX_COORDINATOR": address, "INFRAJAX_PROCESSES": 2}
    return [common | {"INFRAJAX_PROCESS_ID": number} for number in (0, 1)]


@pytest.mark.slow
def test_two_processes_reproduce_one_and_only_the_first_writes(start, home, one_device):
    first, second = (start("--out", f"out{n}", **place) for n, place in enumerate(job()))
    (output, errors), (silence, _) = finish(first), finish(second)
    assert "devices: 2" in errors and silence == ""
    assert numbers(output) == one_device
    assert (home / "out0/report.html").exists() and not (home / "out1").exists()


@pytest.mark.slow
def test_processes_with_different_data_are_refused(start):
    places = job()
    for process in (start(**places[0]), start(file="other.csv", **places[1])):
        assert "different inputs" in finish(process, 2)[1]


@pytest.mark.slow
def test_a_process_that_fails_stops_the_other(start):
    places = job()
    first, second = start(**places[0]), start(file="absent.csv", **places[1])
    assert "Process 1 stopped: There is no file absent.csv" in finish(first, 3)[1]
    finish(second, 2)


@pytest.mark.parametrize(
    "variables, message",
    [
        ({"COORDINATOR": "127.0.0.1"}, "host:port"),
        ({"COORDINATOR": "127.0.0.1:1"}, "INFRAJAX_PROCESSES must be set"),
        ({"COORDINATOR": "127.0.0.1:1", "PROCESSES": "two"}, "whole number"),
        ({"COORDINATOR": "127.0.0.1:1", "PROCESSES": "2", "PROCESS_ID": "2"}, "from 0"),
    ],
)
def test_a_badly_described_job_is_refused(variables, message, monkeypatch):
    monkeypatch.delenv("SLURM_NTASKS", raising=False)
    for name, value in variables.items():
        monkeypatch.setenv(f"INFRAJAX_{name}", value)
    with pytest.raises(InputError, match=message):
        join_processes()


def wait_for_progress(home, process):
    while not list(home.glob("cache/progress/*/batch-0.progress")):
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.01)


@pytest.mark.slow
@pytest.mark.parametrize("how, code", [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_a_stopped_run_resumes_to_the_same_result(start, home, unbroken, how, code):
    (home / "out").mkdir(exist_ok=True)
    (home / "out/report.html").write_text("earlier")
    process = start(*LONG, "--out", "out")
    wait_for_progress(home, process)
    process.send_signal(how)
    output, errors = finish(process, code)
    assert output == "" and errors.count("Interrupted") == (how == signal.SIGINT)
    assert (home / "out/report.html").read_text() == "earlier"

    output, errors = finish(start(*LONG, "--out", "out"))
    assert 0 < int(re.search(r"resuming after (\d+) of 150", errors)[1]) < 150
    assert output == unbroken
    assert not list(home.glob("cache/progress/*"))


@pytest.mark.slow
def test_two_processes_take_up_a_killed_run(start, home, unbroken):
    process = start(*LONG)
    wait_for_progress(home, process)
    process.terminate()
    finish(process, 143)
    first, second = (start(*LONG, **place) for place in job())
    output, errors = finish(first)
    finish(second)
    assert "resuming after" in errors and output == unbroken
