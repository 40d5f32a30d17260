import re
import tomllib

from django.core.management import get_commands

import sites.management.commands
from config import paths
from config.commands import overview
from tests.config.conftest import holdcast


def listed(text):
    return dict(re.findall(r"^  (\w+)  +(\S.*)$", text, re.MULTILINE))


def test_help_lists_our_commands_alone_with_a_line_each():
    lines = listed(holdcast("help").stdout)
    ours = {path.stem for path in paths.ROOT.glob("*/management/commands/[a-z]*.py")}
    assert lines.keys() == ours | {"createsuperuser", "changepassword"}
    assert next(iter(lines)) == "demo"
    assert lines["backup"] == "Saves the whole database to a file."
    assert not [line for line in overview().splitlines() if len(line) > 100]
    assert "flush" not in overview()
    assert "flush" in overview(everything=True)


def test_a_new_command_appears_by_itself(tmp_path, monkeypatch):
    (tmp_path / "polish.py").write_text("class Command:\n    help = 'Polishes calls. Slowly.'")
    package = sites.management.commands
    monkeypatch.setattr(package, "__path__", [*package.__path__, str(tmp_path)])
    monkeypatch.setitem(get_commands(), "polish", "sites")
    assert listed(overview())["polish"] == "Polishes calls."


def test_the_version_is_holdcasts_own_and_the_wheels():
    assert holdcast("--version").stdout == holdcast("serve", "--version").stdout == "0.3.0\n"
    project = tomllib.loads((paths.ROOT / "pyproject.toml").read_text())
    assert "0.3.0" in (paths.ROOT / project["tool"]["hatch"]["version"]["path"]).read_text()
