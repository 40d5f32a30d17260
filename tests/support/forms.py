"""Reads a page's forms as a browser would send them."""

import re
from html.parser import HTMLParser
from urllib.parse import urljoin, urlsplit


class Form:
    def __init__(self, page, attributes):
        self.page, self.address = page, urljoin(page, attributes.get("action", ""))
        self.is_posted = attributes.get("method", "").lower() == "post"
        self.values, self.buttons = {}, []
        self.typed = []  # the names of its text boxes
        self.choices = {}  # all that each of its lists and checkboxes offers

    def send(self, client, button=None, **changes):
        """With its main button, unless `button` gives a name and value."""
        main = (each for each in self.buttons if not each or "_save" in each)
        pressed = button or next(main, self.buttons[0])
        return client.post(self.address, self.values | pressed | changes)


class _Reader(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.page, self.forms, self.links = page, [], []
        self.form = self.select = self.area = None

    def handle_starttag(self, tag, pairs):
        given = {name: value or "" for name, value in pairs}
        name, kind = given.get("name"), given.get("type", "submit" if tag == "button" else "text")
        if tag == "a" and "href" in given:
            self.links.append(urljoin(self.page, given["href"]))
        if tag == "form":
            self.forms.append(Form(self.page, given))
            self.form = self.forms[-1]
        elif kind == "submit" and self.forms and (self.form or "form" in given):
            self.forms[-1].buttons.append({name: given.get("value", "")} if name else {})
        elif tag == "option" and self.select:
            name, is_multiple = self.select
            chosen = self.form.values.setdefault(name, [])
            self.form.choices.setdefault(name, []).append(given.get("value", ""))
            if "selected" in given or not (chosen or is_multiple):
                chosen[len(chosen) if is_multiple else 0 :] = [given.get("value", "")]
        elif self.form and name and "disabled" not in given and "__prefix__" not in name:
            self.read_control(tag, name, kind, given)

    def read_control(self, tag, name, kind, given):
        if tag == "select":
            self.select = name, "multiple" in given
        elif tag == "textarea":
            self.area, self.form.values[name] = name, [""]
        elif tag == "input" and kind in ("checkbox", "radio"):
            self.form.choices.setdefault(name, []).append(given.get("value", "on"))
            if "checked" in given:
                self.form.values.setdefault(name, []).append(given.get("value", "on"))
        elif tag == "input" and kind != "file":
            self.form.values.setdefault(name, []).append(given.get("value", ""))
            self.form.typed += [name] * (kind in ("text", "number"))

    def handle_data(self, data):
        if self.area:
            self.form.values[self.area] = [re.sub(r"\r?\n", "\r\n", data.removeprefix("\n"))]

    def handle_endtag(self, tag):
        if tag in ("select", "textarea"):
            self.select = self.area = None
        elif tag == "form":
            self.form = None


def read_page(response):
    """The forms that it posts, but for the frame's own, and its links."""
    reader = _Reader(response.wsgi_request.get_full_path())
    reader.feed(response.text)
    posted = [form for form in reader.forms if form.is_posted and form.buttons]
    return [form for form in posted if "logout" not in form.address], reader.links


def form_on(response):
    """The first that posts to the page itself."""
    forms, _ = read_page(response)
    return next(form for form in forms if urlsplit(form.address).path == urlsplit(form.page).path)


def form_at(client, address):
    return form_on(client.get(address))
