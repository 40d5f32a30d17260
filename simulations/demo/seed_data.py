"""Makes the demo's sites, or brings those of an earlier run up to now."""

import time
from itertools import product

from announcements.models.wording import ClassWording, DefaultWording
from announcements.reports import schedule
from config.paths import SetupError
from simulations.demo.centres import CENTRES, DemoCentre
from simulations.demo.traffic import catch_up
from simulations.runner.orders import start_study
from simulations.studies.options import StudyOptions
from sites.models import Site
from sites.store.provisioning import create_site


def seed(*, only_first: bool = False) -> Site:
    """Returns the first site. The workers then build its reports and run its study.

    With `only_first`, the other sites' history is left to `play_live`, beside a running server.
    """
    sites = [_site(centre) for centre in CENTRES]
    for site, centre in zip(sites[:1] if only_first else sites, CENTRES, strict=False):
        catch_up(site, centre, time.time())
        schedule.plan(site)  # yesterday's report and calibration, without waiting for beat
    if not sites[0].studies.exists():
        start_study(sites[0], StudyOptions(name="table3", quick=True))
    return sites[0]


def _site(centre: DemoCentre) -> Site:
    earlier = Site.objects.filter(slug=centre.slug).first()
    site = earlier or create_site(
        centre.slug,
        centre.classes,
        centre.queues,
        name=centre.name,
        timezone=centre.timezone,
        on_trial=centre.on_trial,
        is_simulated=True,
        service_level_seconds=120,
        service_level_percent=70,
    )
    if centre.queues and not earlier:  # its callers take callbacks
        DefaultWording.objects.filter(site=site).update(callback_after_seconds=60)
        ClassWording.objects.filter(call_class__site=site).update(callback_after_seconds=60)
    classes = set(site.classes.values_list("queue__name", "name"))
    if not (site.is_simulated and classes >= set(product(centre.queues or [""], centre.classes))):
        raise SetupError(
            f"The site “{site.slug}” is not simulated, or lacks one of the classes "
            f"{', '.join(centre.classes)} in the demo's queues, so the demo will add no calls. Set "
            "HOLDCAST_DATA_DIR to an empty folder to run the demo apart."
        )
    return site
