"""The phone systems that the Connect page offers."""

from collections.abc import Callable
from typing import NamedTuple

from announcements.integrations.amazon_connect import recipe as amazon_connect
from announcements.integrations.asterisk import recipe as asterisk
from announcements.integrations.freeswitch import recipe as freeswitch
from announcements.integrations.genesys import recipe as genesys
from announcements.integrations.plain_api import recipe as plain_api
from announcements.integrations.recipes import RecipeStep, Wiring
from announcements.integrations.twilio import recipe as twilio
from announcements.integrations.voicexml import recipe as voicexml
from announcements.integrations.webhooks import recipe as webhooks


class PhoneSystem(NamedTuple):
    name: str
    steps: Callable[[Wiring], list[RecipeStep]]
    page: str  # of the manual, in docs/integrator/
    is_mapped: bool = False  # its events come through a mapping


SYSTEMS = {
    "asterisk": PhoneSystem("Asterisk", asterisk.steps, "asterisk.md"),
    "asterisk-ami": PhoneSystem("Asterisk, by AMI", asterisk.manager_steps, "asterisk.md"),
    "freeswitch": PhoneSystem("FreeSWITCH", freeswitch.steps, "freeswitch.md"),
    "twilio": PhoneSystem("Twilio", twilio.steps, "twilio.md"),
    "taskrouter": PhoneSystem("Twilio TaskRouter", twilio.taskrouter_steps, "twilio.md"),
    "amazon-connect": PhoneSystem("Amazon Connect", amazon_connect.steps, "amazon-connect.md"),
    "genesys": PhoneSystem("Genesys Cloud", genesys.steps, "genesys.md", is_mapped=True),
    "voicexml": PhoneSystem("VoiceXML", voicexml.steps, "voicexml.md"),
    "webhooks": PhoneSystem("Any other, by its webhooks", webhooks.steps, "webhooks.md", True),
    "api": PhoneSystem("Any other, by the API", plain_api.steps, "api.md"),
}
