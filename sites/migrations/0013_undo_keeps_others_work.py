from itertools import islice
from typing import Any

import django.contrib.postgres.fields
import django.db.models.deletion
from django.db import migrations, models


def note_overlaps(apps: Any, schema_editor: Any) -> None:
    """Earlier releases did not note an import's duplicates. But where its files spanned the calls
    of an earlier import, and it added no arrival among those, its files must have held them."""
    names = ("Import", "CallEvent", "AgentEvent", "EventCopies")
    imports, events, agent_events, copies = (apps.get_model("centres", n).objects for n in names)
    standing = imports.filter(undone_at=None).exclude(first_at=None)
    for later in standing:
        of_site = events.filter(site=later.site_id)
        arrivals = of_site.filter(type="queued", at__range=(later.first_at, later.last_at))
        near = standing.filter(first_at__lte=later.last_at, last_at__gte=later.first_at)
        for earlier in near.filter(site=later.site_id, pk__lt=later.pk):
            held = arrivals.filter(added_by=earlier, at__range=(earlier.first_at, earlier.last_at))
            first, last = held.aggregate(models.Min("at"), models.Max("at")).values()
            if not first or arrivals.filter(added_by=later, at__gt=first, at__lt=last).exists():
                continue
            for rows in (
                of_site.filter(call_id__in=held.values("call_id")),
                agent_events.filter(site=later.site_id, at__range=(first, last)),
            ):
                numbers = rows.filter(added_by=earlier).values_list("sequence", flat=True)
                rest = numbers.order_by("sequence").iterator()
                while some := list(islice(rest, 5000)):
                    copies.create(
                        site_id=later.site_id,
                        sent_by=later,
                        received_at=later.created_at,
                        sequences=some,
                        lowest=some[0],
                        highest=some[-1],
                    )


class Migration(migrations.Migration):
    dependencies = [
        ("centres", "0012_imported_incumbents"),
    ]

    operations = [
        migrations.CreateModel(
            name="EventCopies",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("received_at", models.DateTimeField()),
                ("omits", models.JSONField(default=list)),
                (
                    "sequences",
                    django.contrib.postgres.fields.ArrayField(
                        base_field=models.BigIntegerField(), size=None
                    ),
                ),
                ("lowest", models.BigIntegerField()),
                ("highest", models.BigIntegerField()),
            ],
            options={
                "verbose_name_plural": "event copies",
                "default_permissions": (),
            },
        ),
        migrations.RemoveConstraint(
            model_name="incumbentfigure",
            name="incumbent_once",
        ),
        migrations.AddField(
            model_name="import",
            name="is_unfinished",
            field=models.BooleanField(db_default=False, default=False),
        ),
        migrations.AddField(
            model_name="import",
            name="notes_copies",
            field=models.BooleanField(db_default=False, default=True),
        ),
        migrations.AddField(
            model_name="import",
            name="queue_digests",
            field=models.JSONField(db_default={}, default=dict),
        ),
        migrations.AddField(
            model_name="import",
            name="undo_asked_at",
            field=models.DateTimeField(null=True),
        ),
        migrations.AddConstraint(
            model_name="incumbentfigure",
            constraint=models.UniqueConstraint(
                fields=("site", "queued_at", "call_id", "added_by"), name="incumbent_once"
            ),
        ),
        migrations.AddField(
            model_name="eventcopies",
            name="sent_by",
            field=models.ForeignKey(
                null=True,
                on_delete=django.db.models.deletion.CASCADE,
                related_name="copies",
                to="centres.import",
            ),
        ),
        migrations.AddField(
            model_name="eventcopies",
            name="site",
            field=models.ForeignKey(
                db_index=False,
                on_delete=django.db.models.deletion.CASCADE,
                related_name="event_copies",
                to="centres.site",
            ),
        ),
        migrations.AddIndex(
            model_name="eventcopies",
            index=models.Index(fields=["site", "highest"], name="copies_by_sequence"),
        ),
        migrations.RunPython(note_overlaps, migrations.RunPython.noop),
    ]
