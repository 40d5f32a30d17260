"""Compose reads the file without an engine, so this much of it can be tested anywhere."""

import json
import os
import re
import shutil
import subprocess

import pytest

from config.paths import ROOT


def test_every_setting_in_the_env_file_reaches_holdcast(tmp_path):
    command = ["docker-compose"] if shutil.which("docker-compose") else ["docker", "compose"]
    if not shutil.which(command[0]) or subprocess.run([*command, "version"]).returncode:
        pytest.skip("Docker Compose is not on PATH.")
    names = set(re.findall(r"HOLDCAST_[A-Z_]+", (ROOT / "docs/operator/settings.md").read_text()))
    given = {name: name.lower() for name in names - {"HOLDCAST_DATA_DIR"}}
    lines = [f"{name}={value}\n" for name, value in given.items()]
    (tmp_path / ".env").write_text("".join([*lines, "POSTGRES_PASSWORD=x\n"]))
    shutil.copy(ROOT / "deploy/compose.yaml", tmp_path)
    shell = {name: value for name, value in os.environ.items() if name not in names}
    output = subprocess.check_output([*command, "config", "--format=json"], cwd=tmp_path, env=shell)
    assert "HOLDCAST_EMAIL_URL" in given
    for service in ("web", "worker"):
        assert json.loads(output)["services"][service]["environment"].items() >= given.items()
