from typing import Any

import django.core.validators
from django.db import migrations, models


def keep_chosen_limits(apps: Any, schema_editor: Any) -> None:
    """An hour stands as a limit where the admin's history shows that somebody chose it."""
    edits = apps.get_model("admin", "LogEntry").objects.filter(
        content_type__app_label="centres",
        content_type__model="site",
        change_message__icontains="longest wait, seconds",
    )
    ids = [int(pk) for pk in edits.values_list("object_id", flat=True) if pk and pk.isdigit()]
    sites = apps.get_model("centres", "Site").objects
    sites.filter(pk__in=ids, max_wait_seconds=3600).update(max_wait_is_fixed=True)


class Migration(migrations.Migration):
    dependencies = [
        ("centres", "0007_upload_previews"),
        ("admin", "0003_logentry_add_action_flag_choices"),
    ]

    operations = [
        migrations.AddField(
            model_name="site",
            name="max_wait_is_fixed",
            field=models.BooleanField(
                db_default=False,
                default=False,
                help_text="Makes 3600 a fixed limit. Any other value is always fixed.",
                verbose_name="never raise the longest wait",
            ),
        ),
        migrations.AlterField(
            model_name="site",
            name="max_wait_seconds",
            field=models.PositiveIntegerField(
                default=3600,
                help_text="A call with no exit after this long stops counting. No estimate is longer. Left at 3600, the limit rises to six hours while callers really wait that long.",
                validators=[
                    django.core.validators.MinValueValidator(60),
                    django.core.validators.MaxValueValidator(21600),
                ],
                verbose_name="longest wait, seconds",
            ),
        ),
        migrations.RunPython(keep_chosen_limits, migrations.RunPython.noop),
    ]
