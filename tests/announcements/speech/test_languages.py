from datetime import UTC, date, datetime
from xml.etree import ElementTree

import pytest
from babel.messages.extract import extract_from_dir
from babel.messages.pofile import read_po

from announcements.speech import Opening, Wording, speak
from announcements.speech.catalogue import LOCALE_DIR
from announcements.speech.durations import SpokenDuration, phrase
from announcements.speech.markup import PLACEHOLDER
from announcements.speech.openings import opening_phrase
from announcements.speech.wording import LANGUAGE_TAGS

FIGURES = [
    SpokenDuration("about", 60),
    SpokenDuration("about", 120),
    SpokenDuration("less_than", 30),
    SpokenDuration("less_than", 60),
    SpokenDuration("more_than", 3600),
    SpokenDuration("range", 300, 120),
    SpokenDuration("range", 60, 30),
]
PHRASES = {
    "en": "about 1 minute|about 2 minutes|less than 30 seconds|less than 1 minute|"
    "more than 1 hour|between 2 and 5 minutes|between 30 seconds and 1 minute",
    "fr": "environ une minute|environ 2 minutes|moins de 30 secondes|moins d'une minute|"
    "plus d'une heure|entre 2 et 5 minutes|entre 30 secondes et une minute",
    "de": "etwa eine Minute|etwa 2 Minuten|weniger als 30 Sekunden|weniger als eine Minute|"
    "mehr als eine Stunde|2 bis 5 Minuten|30 Sekunden bis eine Minute",
    "es": "aproximadamente un minuto|aproximadamente 2 minutos|menos de 30 segundos|"
    "menos de un minuto|más de una hora|entre 2 y 5 minutos|entre 30 segundos y un minuto",
    "tr": "yaklaşık 1 dakika|yaklaşık 2 dakika|30 saniyeden az|1 dakikadan az|1 saatten fazla|"
    "2 ile 5 dakika arasında|30 saniye ile 1 dakika arasında",
    "pl": "około jednej minuty|około 2 minut|poniżej 30 sekund|poniżej jednej minuty|"
    "powyżej jednej godziny|od 2 do 5 minut|od 30 sekund do jednej minuty",
}


@pytest.mark.parametrize("language", LANGUAGE_TAGS)
def test_units_take_the_number_gender_and_case_of_their_phrase(language):
    assert [phrase(figure, language).text for figure in FIGURES] == PHRASES[language].split("|")


@pytest.mark.parametrize(
    ("language", "figure", "ssml"),
    [
        (
            "fr",
            SpokenDuration("about", 21 * 60),
            'environ <sub alias="vingt et une">21</sub> minutes',
        ),
        ("de", SpokenDuration("range", 180, 60), '<sub alias="eine">1</sub> bis 3 Minuten'),
        (
            "es",
            SpokenDuration("more_than", 21 * 60),
            'más de <sub alias="veintiún">21</sub> minutos',
        ),
        (
            "pl",
            SpokenDuration("about", 22 * 60),
            'około <sub alias="dwudziestu dwóch">22</sub> minut',
        ),
    ],
)
def test_ssml_spells_out_a_number_that_inflects(language, figure, ssml):
    assert phrase(figure, language).ssml == ssml


@pytest.mark.parametrize("language", LANGUAGE_TAGS)
def test_ssml_says_the_same_as_the_text(language):
    wording = Wording(language=language, say_position=True, callback_after_seconds=60)
    speech = speak(wording, "estimate", 0.8, lambda _: 120.0, position=3)
    root = ElementTree.fromstring(speech.ssml)
    assert "".join(root.itertext()) == speech.text
    assert list(root.attrib.values()) == [LANGUAGE_TAGS[language]]
    assert len(root.findall("s")) == 3


@pytest.mark.parametrize("language", sorted(set(LANGUAGE_TAGS) - {"en"}))
def test_a_catalogue_translates_every_message_and_keeps_its_placeholders(language):
    with (LOCALE_DIR / language / "LC_MESSAGES" / "django.po").open("rb") as source:
        messages = [message for message in read_po(source) if message.id]
    in_code = {message for _, _, message, _, _ in extract_from_dir(LOCALE_DIR.parent)}
    assert {message.id for message in messages} == in_code
    for message in messages:
        pair = (message.id, message.string)
        english, translated = (form[-1] for form in pair) if message.pluralizable else pair
        assert translated
        if "{hour12}" not in english:  # each language has its own clock
            assert set(PLACEHOLDER.findall(translated)) == set(PLACEHOLDER.findall(english))


MONDAY = date(2026, 12, 21)
OPENINGS = [
    "12-21 14:00",
    "12-22 08:30",
    "12-22 00:00",
    "12-22 01:00",
    "12-23 12:00",
    "12-28 09:05",
]
OPENING_PHRASES = {
    "en": "today at 2 PM|tomorrow at 8:30 AM|today at midnight|tomorrow at 1 AM|"
    "on Wednesday at noon|on December 28 at 9:05 AM",
    "fr": "aujourd'hui à 14 heures|demain à 8 heures 30|aujourd'hui à minuit|demain à 1 heure|"
    "mercredi à midi|le 28 décembre à 9 heures 05",
    "de": "heute um 14 Uhr|morgen um 8:30 Uhr|heute um Mitternacht|morgen um ein Uhr|"
    "am Mittwoch um 12 Uhr|am 28. Dezember um 9:05 Uhr",
    "es": "hoy a las 14:00|mañana a las 8:30|hoy a medianoche|mañana a la 1:00|"
    "el miércoles a las 12 del mediodía|el 28 de diciembre a las 9:05",
    "tr": "bugün saat 14:00|yarın saat 8:30|bugün gece yarısı|yarın saat 1:00|"
    "çarşamba günü saat 12:00|28 Aralık saat 9:05",
    "pl": "dzisiaj o godzinie 14:00|jutro o godzinie 8:30|dzisiaj o północy|jutro o godzinie 1:00|"
    "w środę w południe|28 grudnia o godzinie 9:05",
}


def opening(text, year=2026):
    return Opening(datetime.fromisoformat(f"{year}-{text}").replace(tzinfo=UTC), MONDAY)


@pytest.mark.parametrize("language", LANGUAGE_TAGS)
def test_the_next_opening_is_said_as_the_language_says_days_and_times(language):
    phrases = [opening_phrase(opening(each), language).text for each in OPENINGS]
    assert phrases == OPENING_PHRASES[language].split("|")
    speech = speak(Wording(language=language), "closed", 0.8, opening=opening(OPENINGS[1]))
    assert speech.text.endswith(f" {phrases[1]}.")
    assert "".join(ElementTree.fromstring(speech.ssml).itertext()) == speech.text


def test_dates_and_hours_inflect():
    new_year = opening("01-01 21:30", 2027)
    assert opening_phrase(new_year, "fr").text == "le 1er janvier à 21 heures 30"
    assert opening_phrase(new_year, "pl").ssml == (
        '<sub alias="pierwszego">1</sub> stycznia o godzinie '
        '<sub alias="dwudziestej pierwszej 30">21:30</sub>'
    )


def test_a_queue_with_no_next_opening_promises_none():
    assert speak(Wording(), "closed", 0.8, position=2).text == "We are closed at the moment."
