from announcements.speech import Wording
from sites.models import CallClass


def load_wording(call_class: CallClass) -> Wording:
    return Wording()
