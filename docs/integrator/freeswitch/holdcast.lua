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
-- For callbacks, what comes before a number to ring it, such as "sofia/gateway/YOUR_GATEWAY/".
local GATEWAY = ""
local CALLBACK_KEY = "1"
-- A recording that asks whoever picks up to press that key. Voicemail presses none.
local CONFIRMATION = "holdcast/press-to-talk.wav"
local ATTEMPTS, RETRY_SECONDS, POLL_SECONDS = 3, 120, 10

local ADDRESS = "https://holdcast.example.com/api/v1/sites/main/"
local KEY_FILE = "/etc/freeswitch/holdcast.curl"

local function encoded(value)
  return ((value or ""):gsub("[^0-9A-Za-z]", function(c) return ("%%%02X"):format(c:byte()) end))
end

local function decoded(value)
  return (value:gsub("%%(%x%x)", function(hex) return string.char(tonumber(hex, 16)) end))
end

-- Every value in `data` is encoded or is a call's id, so none means anything to the shell.
local function post(route, data, options)
  local curl = io.popen(("curl -q --silent --globoff --max-time 1 --config '%s' %s --data '%s' '%s'")
    :format(KEY_FILE, options or "", data, ADDRESS .. route))
  local body = curl and curl:read("*a") or ""
  if curl then curl:close() end
  return body
end

-- Empty on any failure: half a reply could hold half a number.
local function ask(route, form)
  local body, reply = post(route .. "?format=flat", form), {}
  for name, value in body:gmatch("([^&=]+)=([^&]*)") do reply[name] = decoded(value) end
  if body:sub(-5) == "&ok=1" then return reply end
  freeswitch.consoleLog("warning", "Holdcast gave no answer. " .. (reply.detail or "") .. "\n")
  return {}
end

local function say(reply)
  local voice = VOICES[reply.language or ""]
  if (reply.text or "") == "" then return false end
  if not voice then
    freeswitch.consoleLog("warning", "holdcast.lua has no voice for " .. reply.language .. "\n")
    return false
  end
  session:set_tts_params(voice[1], voice[2])
  return session:speak(reply.text) == 1
end

local function announce()
  local function variable(name) return encoded(session:getVariable(name)) end
  local id, queue, class = variable("uuid"), variable("holdcast_queue"), variable("holdcast_class")
  local form = "call_id=" .. id .. "&queue=" .. queue .. "&class=" .. class
  local reply = ask("announcements", form)
  if not say(reply) then return end
  if reply.status == "closed" then return session:hangup() end

  local number = (session:getVariable("caller_id_number") or ""):match("^%+?%d%d%d%d%d%d+$")
  if reply.callback_offered ~= "1" or GATEWAY == "" or not number then return end
  if session:getDigits(1, "", 3000) ~= CALLBACK_KEY then return end
  local promise = ask("announcements", form .. "&enqueue=1&take_callback=1")
  if not tonumber(promise.callback_low_seconds or "") then return end
  -- No argument may be empty, so the names get a mark before them.
  freeswitch.API():execute("luarun", table.concat({"holdcast.lua", id, number, "_" .. queue,
    "_" .. class, tonumber(session:getVariable("cc_base_score") or "") or 0,
    promise.callback_low_seconds}, " "))
  say(promise)
  session:hangup()
end

-- Runs in a thread of its own. The new call has the first one's id, so it is the same visit.
local function ring_back(id, number, queue, class, score, low_seconds)
  local call_id, taken_at, attempts = decoded(id):match("^[%w-]+$"), os.time(), 0
  local function report(kind)
    post("events", ('{"call_id": "%s", "type": "%s"}'):format(call_id, kind),
      "--header 'Content-Type: application/json'")
  end
  while attempts < ATTEMPTS do
    freeswitch.msleep(1000 * POLL_SECONDS)
    local state = ask("callbacks/claim", "dialler=freeswitch&call_id=" .. id).state
    if state == "done" then return end
    -- Without Holdcast, the promise is kept by the clock.
    local is_due = (not state or state == "unknown") and os.time() >= taken_at + low_seconds
    if state == "dial" or is_due then
      attempts = attempts + 1
      report("dialled")
      -- The seconds since the first call put the caller back in the same place.
      local variables = ("origination_uuid=%s,holdcast_class='%s',cc_base_score=%d,"
        .. "originate_timeout=30,ignore_early_media=true,group_confirm_key=%s,group_confirm_file=%s")
        :format(call_id, decoded(class:sub(2)), score + os.time() - taken_at, CALLBACK_KEY, CONFIRMATION)
      local result = freeswitch.API():execute("originate",
        "{" .. variables .. "}" .. GATEWAY .. number .. " '&callcenter(" .. decoded(queue:sub(2)) .. ")'")
      if result:sub(1, 3) == "+OK" then return report("reached") end
      report("unreached")
      if attempts < ATTEMPTS then freeswitch.msleep(1000 * RETRY_SECONDS) end
    end
  end
  report("left")
end

if session then announce() else ring_back(table.unpack(argv)) end
