"""An Asterisk of its own, in a scratch folder. It has Local channels only, and no SIP."""

import os
import re
import shlex
import shutil
import subprocess
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from benchmarks.harness.stack import free_port
from benchmarks.harness.trial import wait_for

_FOLDERS = ("etc", "varlib", "db", "key", "data", "agi", "spool", "run", "log", "cache")
# Whatever a packaged Asterisk has besides stays unloaded, so that nothing listens on a port.
_MODULES = """
    res_agi res_speech res_curl res_musiconhold res_timing_timerfd res_clioriginate pbx_config
    pbx_spool app_queue app_stack app_exec app_playback app_originate app_userevent app_senddtmf
    func_callerid func_channel func_curl func_db func_devstate func_dialplan func_global
    func_groupcount func_lock func_logic func_md5 func_rand func_strings func_uri func_version
    app_verbose format_gsm format_wav codec_gsm codec_resample bridge_simple
""".split()  # noqa: SIM905


class Sighting(NamedTuple):
    at: float
    what: str
    details: list[str]


class Pbx:
    def __init__(self, folder: Path, sounds: Path) -> None:
        if not (program := shutil.which("asterisk")):
            raise SystemExit("There is no `asterisk` on the PATH.")
        self.folder, self.manager_port = folder, free_port()
        self.process: subprocess.Popen[bytes] | None = None
        self.queue_log = folder / "log/queue_log"
        self._command = [program, "-C", str(folder / "etc/asterisk.conf")]
        for name in (*_FOLDERS, "spool/outgoing", "data/sounds/en", "bin"):
            (folder / name).mkdir(parents=True, exist_ok=True)
        for sound in sounds.iterdir():
            (folder / "data/sounds/en" / sound.name).symlink_to(sound)
        (folder / "data/documentation").symlink_to(sounds.parent.parent / "documentation")
        places = "".join(f"ast{name}dir = {folder / name}\n" for name in _FOLDERS)
        self.write("asterisk.conf", f"[directories]\n{places}[options]\nverbose = 3\n")
        self.write("modules.conf", "[modules]\n" + "".join(f"load = {m}.so\n" for m in _MODULES))
        levels = "notice,warning,error,verbose(3)"
        self.write("logger.conf", f"[general]\ndateformat = %s.%3q\n[logfiles]\nfull = {levels}\n")
        self.write("musiconhold.conf", f"[default]\nmode = files\ndirectory = {sounds}/silence\n")

    def write(self, name: str, text: str) -> None:
        (self.folder / "etc" / name).write_text(text)

    def start(self) -> None:
        quiet = subprocess.DEVNULL
        self.process = subprocess.Popen([*self._command, "-f"], stdout=quiet, stderr=quiet)
        if not wait_for(lambda: "fully booted" in self.ask("core waitfullybooted")):
            raise SystemExit(f"Asterisk did not start:\n{self.log()[-2000:]}")

    def kill(self) -> None:
        if self.process:
            self.process.kill()
            self.process.wait()

    def ask(self, command: str) -> str:
        words = [*self._command, "-rx", command]
        return subprocess.run(words, capture_output=True, text=True, check=False).stdout

    def shell(self, script: str) -> None:
        """For a recipe's step, in which `asterisk` must mean this one."""
        wrapper = self.folder / "bin/asterisk"
        wrapper.write_text(f'#!/bin/sh\nexec {shlex.join(self._command)} "$@"\n')
        wrapper.chmod(0o755)
        path = f"{wrapper.parent}:{os.environ['PATH']}"
        subprocess.run(["sh", "-c", script], env=os.environ | {"PATH": path}, check=True)

    def call(self, number: str, extension: object, **script: object) -> None:
        """`script` holds the variables that pbx.conf's caller reads."""
        lines = [f"Channel: Local/{extension}@holdcast-lines/n", f"CallerID: {number}"]
        lines += ["Context: caller", "Extension: s", f"Setvar: NUMBER={number}"]
        lines += [f"Setvar: {name}={value}" for name, value in script.items()]
        (draft := self.folder / f"spool/{number}.call").write_text("\n".join(lines) + "\n")
        draft.rename(self.folder / "spool/outgoing" / draft.name)

    def log(self) -> str:
        return (self.folder / "log/full").read_text(errors="replace")

    def sightings(self) -> dict[str, list[Sighting]]:
        """By the caller's number."""
        found = defaultdict(list)
        pattern = r"^\[([0-9.]+)\] NOTICE\S+ [^:]+: SEEN (\S+) (\S+) ?(.*)$"
        for at, number, what, details in re.findall(pattern, self.log(), re.MULTILINE):
            found[number].append(Sighting(float(at), what, details.split()))
        return found

    def prompts(self) -> dict[str, list[str]]:
        """What was played to each channel."""
        played = defaultdict(list)
        for channel, name in re.findall(r"<(\S+)> Playing '([^']+)\.\w+'", self.log()):
            played[channel].append(name)
        return played


def members(agents: Sequence[int]) -> str:
    """For a queue's section of queues.conf."""
    return "".join(f"member = Local/{n}@agents/n,0,agent{n},Custom:agent{n}\n" for n in agents)
