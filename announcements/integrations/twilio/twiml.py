"""The TwiML that the calls of waiting callers and of agents run."""

from dataclasses import dataclass
from xml.etree.ElementTree import Element, SubElement, fromstring, tostring

from announcements.speech.markup import XML_LANG, printable

DEFAULT_PAUSE_SECONDS = 30
# Twilio's basic voices lack these languages.
_VOICES = {"pl-PL": "Polly.Ewa", "tr-TR": "Polly.Filiz"}
_BASIC_VOICES = ("", "man", "woman")
LEAST_DIAL_SECONDS, _IDLE_SECONDS = "5", "2"


@dataclass(frozen=True)
class Hold:
    """How to speak, and what fills the time until Twilio asks again."""

    voice: str = ""
    music_url: str = ""
    pause_seconds: int = DEFAULT_PAUSE_SECONDS


def waiting(hold: Hold, ssml: str = "", listen_for_key: bool = False) -> bytes:
    """A key press comes back to the same URL, as `Digits`."""
    response = parent = Element("Response")
    if listen_for_key:
        parent = SubElement(response, "Gather", numDigits="1", timeout="1", finishOnKey="")
    if ssml:
        parent.append(_say(fromstring(ssml), hold.voice))
    _fill(parent, hold)
    return _document(response)


def rejoining(hold: Hold, queue: str, wait_url: str, action_url: str) -> bytes:
    """Holds outside the queue for a while, and then tries it again."""
    response = Element("Response")
    _fill(response, hold)
    SubElement(response, "Enqueue", waitUrl=wait_url, action=action_url).text = printable(queue)
    return _document(response)


def dialling(queue: str, answered_url: str, afterwards_url: str, pause: bool = False) -> bytes:
    response = Element("Response")
    if pause:
        SubElement(response, "Pause", length=_IDLE_SECONDS)
    dial = SubElement(response, "Dial", action=afterwards_url, timeout=LEAST_DIAL_SECONDS)
    SubElement(dial, "Queue", url=answered_url).text = printable(queue)
    return _document(response)


def idling(again_url: str) -> bytes:
    response = Element("Response")
    SubElement(response, "Pause", length=_IDLE_SECONDS)
    SubElement(response, "Redirect").text = again_url
    return _document(response)


def parting(hold: Hold, ssml: str, verb: str) -> bytes:
    """Speaks once, and then ends the wait with `verb`."""
    response = Element("Response")
    response.append(_say(fromstring(ssml), hold.voice))
    SubElement(response, verb)
    return _document(response)


def only(verb: str = "", text: str = "") -> bytes:
    """A document of one verb, or of none."""
    response = Element("Response")
    if verb:
        SubElement(response, verb).text = printable(text)
    return _document(response)


def _fill(parent: Element, hold: Hold) -> None:
    if hold.music_url:
        SubElement(parent, "Play").text = printable(hold.music_url)
    else:
        SubElement(parent, "Pause", length=str(hold.pause_seconds))


def _say(speak: Element, voice: str) -> Element:
    say = Element("Say", language=speak.attrib[XML_LANG])
    if voice in _BASIC_VOICES:
        voice = _VOICES.get(speak.attrib[XML_LANG], voice)
    if voice:
        say.set("voice", printable(voice))
    # Twilio's basic voices take no SSML, and the account's default voice may be one of them.
    if voice.startswith(("Polly.", "Google.")):
        say.extend(speak)
    else:
        say.text = "".join(speak.itertext())
    return say


def _document(response: Element) -> bytes:
    return tostring(response, encoding="UTF-8", xml_declaration=True)
