"""The recipe's script, run by Lua and curl against Holdcast, with a stand-in for FreeSWITCH."""

import shutil
import subprocess
from xml.etree import ElementTree

import pytest

from announcements.integrations.freeswitch import recipe
from announcements.integrations.recipes import Wiring
from announcements.models.wording import ClassWording
from announcements.speech.wording import LANGUAGE_TAGS
from sites.records.layout import Layout
from tests.support.api_client import answered_calls, waiting_calls

FREESWITCH = """
local variables = {uuid = "c1", holdcast_class = arg[2]}
session = {
  getVariable = function(_, name) return variables[name] end,
  set_tts_params = function(_, engine, voice) print("voice " .. engine .. " " .. voice) end,
  speak = function(_, text) print("speak " .. text) return 1 end,
  hangup = function() print("hangup") end,
}
freeswitch = {consoleLog = function(_, text) io.write("log " .. text) end}
dofile(arg[1])
"""


@pytest.fixture
def lua():
    found = next(filter(None, map(shutil.which, ("lua5.2", "lua5.3", "lua5.4", "lua"))), None)
    if not (found and shutil.which("curl")):
        pytest.skip("Lua and curl are not both on PATH.")
    return found


@pytest.fixture
def call(lua, erlang, api, live_server, tmp_path, monkeypatch):
    api.send(answered_calls(30, every=19) + waiting_calls(3))
    monkeypatch.setattr(recipe, "KEY_FILE", str(tmp_path / "key"))
    _, key, script, _ = recipe.steps(
        Wiring.of(api.key.site, live_server.url)._replace(key=api.token)
    )
    (tmp_path / "key").write_text(key.code.splitlines()[1])
    (tmp_path / "holdcast.lua").write_text(script.code.replace("--max-time 1", "--max-time 60"))
    (tmp_path / "freeswitch.lua").write_text(FREESWITCH)

    def call(call_class="A"):
        command = [lua, "freeswitch.lua", "holdcast.lua", call_class]
        run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
        return run.stdout.splitlines()

    return call


def test_each_language_has_a_voice_of_its_own_and_a_failure_is_silent(call, tmp_path):
    assert call() == ["voice flite slt", "speak Your estimated wait is about 2 minutes."]
    for language in set(LANGUAGE_TAGS) - {"en"}:
        ClassWording.objects.update(language=language)
        assert call()[0] == f"voice tts_commandline {language}"
    (logged,) = call("Zé'; touch made; '")
    assert "no class “Zé'; touch made; '”" in logged
    assert not (tmp_path / "made").exists()
    (tmp_path / "key").unlink()
    assert call() == ["log Holdcast gave no answer. "]


def test_freeswitch_never_sees_the_key_and_runs_nothing_that_may_be_missing():
    wiring = Wiring("https://example.com", "main", Layout.of(["A"]), key="hc_secret")
    _, _, script, dialplan = recipe.steps(wiring)
    assert "hc_secret" not in script.code + dialplan.code
    context = ElementTree.fromstring(f"<context>{dialplan.code}</context>")
    (guard,) = context.findall(".//action[@application='lua']/..")
    assert guard.get("field") == "${module_exists(mod_lua)}"


RINGING_BACK = """
local results, now = {%s}, 1000
os.time = function() return now end
io.popen = function(command)
  local kind, body = command:match('"type": "(%%a+)"'), ""
  if kind then print(kind) else body = "%s" end
  return {read = function() return body end, close = function() end}
end
freeswitch = {
  consoleLog = function() end,
  msleep = function(ms) now = now + math.floor(ms / 1000) end,
  API = function() return {execute = function(_, _, line)
    print(line:match("cc_base_score=%%d+") .. " " .. line:match("}(.*)"))
    return table.remove(results, 1)
  end} end,
}
argv = {"c%%2D1", "+15005550006", "_sales%%40default", "_A", "10000", "300"}
dofile("holdcast.lua")
"""


@pytest.mark.parametrize(
    ("reply", "results", "reports", "scores"),
    [
        ("state=dial&ok=1", "'-ERR USER_BUSY', '+OK'", "unreached reached", [10010, 10140]),
        ("", "'+OK'", "reached", [10300]),
        ("state=done&ok=1", "", "", []),
        (
            "state=dial&ok=1",
            "'-ERR', '-ERR', '-ERR'",
            "unreached " * 3 + "left",
            [10010, 10140, 10270],
        ),
    ],
)
def test_a_callback_is_rung_when_holdcast_or_the_clock_says(
    lua, tmp_path, reply, results, reports, scores
):
    script = recipe.steps(Wiring("https://example.com", "main", Layout.of(["A"])))[2].code
    (tmp_path / "holdcast.lua").write_text(script.replace('GATEWAY = ""', 'GATEWAY = "gw/"'))
    command = [lua, "-e", RINGING_BACK % (results, reply)]
    lines = subprocess.check_output(command, cwd=tmp_path, text=True).splitlines()
    rung = [f"cc_base_score={n} gw/+15005550006 '&callcenter(sales@default)'" for n in scores]
    assert [line for line in lines if " " in line] == rung
    assert [line for line in lines if " " not in line and line != "dialled"] == reports.split()
    assert lines.count("dialled") == len(scores)
