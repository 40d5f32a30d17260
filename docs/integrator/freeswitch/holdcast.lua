-- Asks Holdcast what to tell this caller, and says it. Whatever fails, the call goes on.

-- A speech engine and a voice for each language. With no entry, callers hear nothing.
-- Flite speaks only English. The other voices are eSpeak NG's, through mod_tts_commandline.
local VOICES = {
  en = {"flite", "slt"},
  fr = {"tts_commandline", "fr"},
  de = {"tts_commandline", "de"},
  es = {"tts_commandline", "es"},
  tr = {"tts_commandline", "tr"},
  pl = {"tts_commandline", "pl"},
}
local ADDRESS = "https://holdcast.example.com/api/v1/sites/main/announcements?format=flat"
local KEY_FILE = "/etc/freeswitch/holdcast.curl"

local function encoded(variable)
  local value = session:getVariable(variable) or ""
  return (value:gsub("[^0-9A-Za-z]", function(c) return ("%%%02X"):format(c:byte()) end))
end

local function decoded(value)
  return (value:gsub("%%(%x%x)", function(hex) return string.char(tonumber(hex, 16)) end))
end

-- Once encoded, no value means anything to the shell.
local form = "call_id=" .. encoded("uuid") .. "&queue=" .. encoded("holdcast_queue")
  .. "&class=" .. encoded("holdcast_class")
local curl = io.popen(("curl -q --silent --globoff --max-time 1 --config '%s' --data '%s' '%s'")
  :format(KEY_FILE, form, ADDRESS))
local body = curl and curl:read("*a") or ""
if curl then curl:close() end

local reply = {}
for name, value in body:gmatch("([^&=]+)=([^&]*)") do reply[name] = decoded(value) end
-- Half a reply could hold half a number.
if body:sub(-5) ~= "&ok=1" then
  freeswitch.consoleLog("warning", "Holdcast gave no answer. " .. (reply.detail or "") .. "\n")
  return
end
if (reply.text or "") == "" then return end

local voice = VOICES[reply.language]
if not voice then
  freeswitch.consoleLog("warning", "holdcast.lua has no voice for " .. reply.language .. "\n")
  return
end
session:set_tts_params(voice[1], voice[2])
local has_spoken = session:speak(reply.text) == 1
if reply.status == "closed" and has_spoken then session:hangup() end
