"""An announcement as a VoiceXML 2.1 subdialog."""

import json
from collections.abc import Mapping
from xml.etree.ElementTree import Element, SubElement, fromstring, tostring

from announcements.speech.markup import XML_LANG


def subdialog(values: Mapping[str, object], ssml: str = "", callback_key: str = "") -> bytes:
    """Speaks `ssml`, listens for `callback_key`, and returns `values` and `callback_accepted`."""
    root = Element("vxml", version="2.1", xmlns="http://www.w3.org/2001/vxml")
    form = SubElement(root, "form", id="announcement")
    values = {**values, "callback_accepted": False}
    for name, value in values.items():
        # JSON in ASCII is an ECMAScript literal, and holds no character that XML forbids.
        SubElement(form, "var", name=name, expr=json.dumps(value))
    if ssml:
        # A subdialog's errors stay in it. Uncaught, a missing voice would end the call.
        SubElement(SubElement(form, "catch", event="error"), "return", namelist=" ".join(values))
        speak = fromstring(ssml)
        root.set(XML_LANG, speak.attrib[XML_LANG])
        item = _callback_field(form, callback_key) if callback_key else SubElement(form, "block")
        prompt = Element("prompt", {"timeout": "3s"} if callback_key else {})
        prompt.extend(speak)
        item.insert(0, prompt)
    SubElement(SubElement(form, "block"), "return", namelist=" ".join(values))
    return tostring(root, encoding="UTF-8", xml_declaration=True)


def _callback_field(form: Element, key: str) -> Element:
    field = SubElement(form, "field", name="pressed")
    SubElement(field, "option", dtmf=key, value="callback")
    # Giving the field a value moves on, where the default would ask again.
    declined = SubElement(field, "catch", event="noinput nomatch")
    SubElement(declined, "assign", name="pressed", expr="'nothing'")
    SubElement(SubElement(field, "filled"), "assign", name="callback_accepted", expr="true")
    return field
