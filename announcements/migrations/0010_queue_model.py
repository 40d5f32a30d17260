from typing import Any

from django.db import migrations, models


def note_upgrade(apps: Any, schema_editor: Any) -> None:
    """Each site is then refitted. One that skipped a release is waiting for that already."""
    upgrades = apps.get_model("announcements", "MethodUpgrade")
    waiting = upgrades.objects.filter(refit_started=False).values("site")
    sites = apps.get_model("centres", "Site").objects.exclude(pk__in=waiting)
    upgrades.objects.bulk_create(upgrades(site=site) for site in sites)


class Migration(migrations.Migration):
    dependencies = [("announcements", "0009_board_keeps_its_verdicts")]

    operations = [
        migrations.AddField(
            model_name="announcement",
            name="limited_by",
            field=models.CharField(
                blank=True,
                choices=[
                    ("queue_model", "the agents' calls in hand and the length of the line"),
                    (
                        "callers_ahead",
                        "the time that the callers ahead need at the best recent pace",
                    ),
                    ("stall", "how long the line had stood with nobody answered"),
                    ("pause", "the least that we say while every agent is paused"),
                    (
                        "passed_over",
                        "this class's own slow pace, while others were answered at once",
                    ),
                    ("longest_wait", "the site's longest wait"),
                ],
                db_default="",
                default="",
                max_length=16,
            ),
        ),
        migrations.RunPython(note_upgrade, migrations.RunPython.noop),
    ]
