import uuid

import django.db.models.deletion
import django.utils.timezone
import pgtrigger.compiler
import pgtrigger.migrations
from django.conf import settings
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("announcements", "0011_webhook_mappings"),
        ("centres", "0010_audit_log_and_key_expiry"),
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.AddField(
            model_name="announcement",
            name="arm",
            field=models.CharField(blank=True, db_default="", default="", max_length=50),
        ),
        migrations.AddField(
            model_name="announcement",
            name="arm_id",
            field=models.BigIntegerField(null=True),
        ),
        migrations.AddField(
            model_name="announcement",
            name="callback_high_seconds",
            field=models.PositiveIntegerField(null=True),
        ),
        migrations.AddField(
            model_name="announcement",
            name="callback_low_seconds",
            field=models.PositiveIntegerField(null=True),
        ),
        migrations.AddField(
            model_name="announcement",
            name="callback_share",
            field=models.FloatField(null=True),
        ),
        migrations.AddField(
            model_name="announcement",
            name="callback_taken",
            field=models.BooleanField(db_default=False, default=False),
        ),
        migrations.AddField(
            model_name="announcement",
            name="incumbent_seconds",
            field=models.FloatField(null=True),
        ),
        migrations.AddField(
            model_name="announcement",
            name="is_silent",
            field=models.BooleanField(db_default=False, default=False, verbose_name="not spoken"),
        ),
        migrations.AddField(
            model_name="announcement",
            name="notice",
            field=models.TextField(blank=True, db_default="", default=""),
        ),
        migrations.AddField(
            model_name="announcement",
            name="withheld_by_notice",
            field=models.BooleanField(db_default=False, default=False),
        ),
        migrations.CreateModel(
            name="ClassTrial",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("keeps_own", models.BooleanField(db_default=False, default=False, editable=False)),
                ("on_trial", models.BooleanField(default=False)),
                (
                    "call_class",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="trial",
                        to="centres.callclass",
                        verbose_name="class",
                    ),
                ),
            ],
            options={
                "verbose_name": "trial",
                "default_permissions": ("view", "change"),
            },
        ),
        migrations.CreateModel(
            name="DefaultTrial",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("on_trial", models.BooleanField(default=False)),
                (
                    "site",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="default_trial",
                        to="centres.site",
                    ),
                ),
            ],
            options={
                "default_permissions": (),
            },
        ),
        migrations.CreateModel(
            name="IncidentNotice",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("text", models.CharField(blank=True, max_length=500)),
                ("withhold", models.BooleanField(default=False, verbose_name="figures withheld")),
                (
                    "starts_at",
                    models.DateTimeField(default=django.utils.timezone.now, verbose_name="from"),
                ),
                ("ends_at", models.DateTimeField(verbose_name="until")),
                (
                    "queue",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="+",
                        to="centres.queue",
                    ),
                ),
                (
                    "site",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="notices",
                        to="centres.site",
                    ),
                ),
            ],
            options={
                "verbose_name": "notice",
                "ordering": [
                    "site_id",
                    models.OrderBy(models.F("queue_id"), nulls_first=True),
                    "pk",
                ],
                "default_permissions": ("view", "add"),
            },
        ),
        migrations.CreateModel(
            name="TrialChange",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "changed_at",
                    models.DateTimeField(default=django.utils.timezone.now, verbose_name="when"),
                ),
                ("username", models.CharField(max_length=150, verbose_name="who")),
                ("before", models.JSONField()),
                ("after", models.JSONField()),
                ("batch", models.UUIDField(db_index=True, default=uuid.uuid4, null=True)),
                ("is_revert", models.BooleanField(default=False)),
                ("followed_before", models.BooleanField(default=False)),
                ("follows_after", models.BooleanField(default=False)),
                ("copied_from", models.CharField(blank=True, max_length=100)),
                (
                    "site",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="+",
                        to="centres.site",
                    ),
                ),
                (
                    "trial",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="changes",
                        to="announcements.classtrial",
                    ),
                ),
                (
                    "user",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
            ],
            options={
                "ordering": ["-changed_at", "-pk"],
            },
        ),
        migrations.RunSQL(
            "INSERT INTO announcements_classtrial (call_class_id, on_trial) "
            "SELECT id, false FROM centres_callclass",
            migrations.RunSQL.noop,
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="classtrial",
            trigger=pgtrigger.compiler.Trigger(
                name="restamp_site",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="UPDATE centres_site SET stamp = stamp WHERE id = (SELECT site_id FROM centres_callclass WHERE id = COALESCE(NEW.call_class_id, OLD.call_class_id)); RETURN NULL;",
                    hash="3e300fb9d0fa14f28e22cc121aa86670c946b4dc",
                    operation="INSERT OR UPDATE OR DELETE",
                    pgid="pgtrigger_restamp_site_f8205",
                    table="announcements_classtrial",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="incidentnotice",
            trigger=pgtrigger.compiler.Trigger(
                name="restamp_site",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="UPDATE centres_site SET stamp = stamp WHERE id = COALESCE(NEW.site_id, OLD.site_id); RETURN NULL;",
                    hash="0a652ea2a1d8b9bef9511b5997b14217a9d5dcd2",
                    operation="INSERT OR UPDATE OR DELETE",
                    pgid="pgtrigger_restamp_site_3342b",
                    table="announcements_incidentnotice",
                    when="AFTER",
                ),
            ),
        ),
    ]
