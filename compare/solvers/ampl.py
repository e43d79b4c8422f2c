"""Any executable that speaks AMPL's protocol: `solver model.nl -AMPL` writes model.sol."""

from __future__ import annotations

import contextlib
import hashlib
import os
import re
import shutil
import subprocess
import sysconfig
import threading
import time
from functools import cached_property
from pathlib import Path
from typing import Any

import psutil

from compare.solvers import nl_file
from compare.solvers.backend import Backend, Report
from compare.solvers.base import (
    NotInstalledError,
    OptionError,
    Request,
    UnavailableError,
    has_ladders,
)
from compare.solvers.ipopt_options import ipopt_options
from formulations.models import pyomo_model
from formulations.models.base import Model
from formulations.subproblem import Problem

_CONTINUOUS = {"ipopt", "pounce", "conopt", "snopt", "minos", "loqo", "uno_ampl"}
_TIME_OPTIONS = {"bonmin": "bonmin.time_limit", "knitroampl": "maxtime", "conopt": "maxtime"}
_INSTALL = {"pounce": 'pip install ".[pounce]"'}
# Time for a solver that knows the limit to write down its last iterate.
_GRACE_S = 1.0

_ITERATIONS = re.compile(r"Number of Iterations\.*: *(\d+)")
_OWN_SECONDS = re.compile(r"^Total (?:seconds|CPU secs) in .*= *([\d.]+)\s*$", re.MULTILINE)
_BAD_OPTION = re.compile(
    r".*(unknown (keyword|option)|not a valid (option|setting)|OPTION_INVALID).*", re.IGNORECASE
)


def find_executable(name: str) -> str | None:
    """Look on PATH, then among this environment's scripts, which need not be on it."""
    name = str(Path(name).expanduser()) if name.startswith("~") else name
    found = shutil.which(name) or shutil.which(name, path=sysconfig.get_path("scripts"))
    return found and str(Path(found).absolute())


class Executable(Backend):
    in_process = False

    def __init__(self, name: str, command: str, hint: str = "") -> None:
        super().__init__(name)
        self._command = command
        self._hint = hint
        self._kind = Path(command).stem.lower()
        self.takes_ladders = self._kind not in _CONTINUOUS
        self.tries_twice = self._kind in ("ipopt", "pounce")
        self.install = _INSTALL.get(self._kind, "")

    @cached_property
    def _path(self) -> str:
        if found := find_executable(self._command):
            return found
        raise NotInstalledError(f"There is no executable {self._command} on PATH.{self._hint}")

    @cached_property
    def _version(self) -> str:
        try:
            asked = subprocess.run(
                [self._path, "-v"], capture_output=True, stdin=subprocess.DEVNULL, timeout=5
            )
            said = asked.stdout.decode(errors="replace").strip() if asked.returncode == 0 else ""
        except subprocess.TimeoutExpired:
            said = ""
        except OSError as error:
            raise UnavailableError(f"{self._path} does not start: {error.strerror}.") from None
        if re.search(r"\d", first := said.partition("\n")[0][:100]):
            return first
        return f"sha256 {hashlib.sha256(Path(self._path).read_bytes()).hexdigest()[:16]}"

    def version(self) -> str:
        return self._version

    def load(self) -> None:
        import formulations.models.pyomo_boxed  # noqa: F401

    def build(self, problem: Problem) -> Model:
        return pyomo_model(problem, boxed=has_ladders(problem) or self._kind == "couenne")

    def call(self, model: Model, request: Request) -> Report:
        from pyomo.contrib.solver.solvers.asl_sol_reader import parse_asl_sol_file

        with nl_file.written(model.model) as file:
            options = self._options(model.problem, request)
            exit_code, process_s, log = self._run(file.path, options, request.remaining_s())
            if request.options and (complaint := _BAD_OPTION.search(log)):
                raise OptionError(f"{self.name} refuses {dict(request.options)}: {complaint[0]}")
            written = file.path.with_suffix(".sol")
            if exit_code is None or not written.exists():
                ending = "It was stopped." if exit_code is None else f"It exited with {exit_code}."
                return Report(False, process_s, "no answer", f"{ending} {log[-500:]}".strip())
            with written.open(encoding="utf-8", errors="replace") as stream:
                answer = parse_asl_sol_file(stream)
        if answer.primals:
            file.load(answer.primals, answer.duals or ())
        iterations = _ITERATIONS.search(log)
        # Starting the process and reading the file are not the solver's work, where it says so.
        own_s = sum(map(float, _OWN_SECONDS.findall(log)))
        return Report(
            bool(answer.primals),
            own_s if 0 < own_s < process_s else process_s,
            status=" ".join(answer.message.split()),
            message="" if answer.primals else answer.message,
            iterations=int(iterations[1]) if iterations else None,
            details={"process_s": process_s},
            # AMPL's codes from 200 up are for infeasible, unbounded, stopped and failed.
            feasible=answer.solve_code is not None and answer.solve_code < 200,
        )

    def _options(self, problem: Problem, request: Request) -> dict[str, Any]:
        if self._kind in ("ipopt", "pounce"):
            return ipopt_options(problem, request, mumps=self._kind == "ipopt")
        limit = _TIME_OPTIONS.get(self._kind) if request.time_limit_s is not None else None
        return ({limit: request.remaining_s()} if limit else {}) | dict(request.options)

    def _run(
        self, model: Path, options: dict[str, Any], limit_s: float | None
    ) -> tuple[int | None, float, str]:
        """Return the exit code (None if it was stopped), the time taken and what it printed."""
        command, log = [self._path, str(model), "-AMPL"], model.with_suffix(".log")
        if self._kind == "ipopt":
            # Older releases take only some of their options on the command line.
            lines = "".join(f"{name} {value}\n" for name, value in options.items())
            model.with_name("ipopt.opt").write_text(lines, encoding="utf-8")
        else:
            command += [f"{name}={value}" for name, value in options.items()]
        with log.open("wb") as output:
            started = time.perf_counter()
            exit_code = _wait(
                subprocess.Popen(
                    command,
                    cwd=model.parent,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                ),
                limit_s and limit_s + _GRACE_S,
            )
            process_s = time.perf_counter() - started
        return exit_code, process_s, _tail(log)


def _wait(process: subprocess.Popen[bytes], limit_s: float | None) -> int | None:
    # Popen.wait with a timeout polls, which would add up to 50 ms to the time measured.
    waiter = threading.Thread(target=process.wait, daemon=True)
    try:
        waiter.start()
        waiter.join(limit_s and min(limit_s, threading.TIMEOUT_MAX))
        return process.returncode
    finally:
        if process.returncode is None:
            _kill_with_children(process.pid)
            process.wait()


def _kill_with_children(pid: int) -> None:
    with contextlib.suppress(psutil.NoSuchProcess):
        parent = psutil.Process(pid)
        for process in [parent, *parent.children(recursive=True)]:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()


def _tail(log: Path, size: int = 20_000) -> str:
    with log.open("rb") as stream:
        stream.seek(max(stream.seek(0, os.SEEK_END) - size, 0))
        return stream.read().decode(errors="replace").strip()
