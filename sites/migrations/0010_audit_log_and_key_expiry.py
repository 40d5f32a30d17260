import uuid

import django.contrib.postgres.fields
import django.db.models.deletion
import django.utils.timezone
import pgtrigger.compiler
import pgtrigger.migrations
from django.conf import settings
from django.db import migrations, models

_COLUMNS = """changed_at, username, user_id, before, after, batch, topic, action, subject,
    model_label, object_id, site_id, site_slug, address"""

# Of a change of policy or wording, the values that differ.
_CHANGES = """
    SELECT change.changed_at, change.username, change.user_id,
        coalesce(differing.before, '{{}}'), coalesce(differing.after, '{{}}'), change.batch, 'setting',
        CASE WHEN is_revert THEN 'Reverted' ELSE 'Changed' END,
        '{name} “' || CASE WHEN class.id IS NULL THEN 'Site default'
            WHEN queue.name = '' THEN 'Class ' || class.name
            ELSE 'Queue ' || queue.name || ', class ' || class.name END || '”',
        'announcements.{model}', coalesce(own.id::text, ''), site.id, site.slug, ''
    FROM announcements_{key}change AS change
    JOIN centres_site AS site ON site.id = change.site_id
    LEFT JOIN announcements_{model} AS own ON own.id = change.{key}_id
    LEFT JOIN centres_callclass AS class ON class.id = own.call_class_id
    LEFT JOIN centres_queue AS queue ON queue.id = class.queue_id,
    LATERAL (
        SELECT jsonb_object_agg(key, old.value) AS before, jsonb_object_agg(key, new.value) AS after
        FROM jsonb_each(change.before || jsonb_build_object('follows_the_default', followed_before)) AS old
        JOIN jsonb_each(change.after || jsonb_build_object('follows_the_default', follows_after)) AS new USING (key)
        WHERE old.value <> new.value
    ) AS differing
"""
# Django's own log of the admin. It names the fields that changed, and not their values.
_ADMIN_LOG = """
    SELECT action_time, account.username, account.id, '{}'::jsonb,
        CASE WHEN change_message IN ('', '[]', '[{"added": {}}]') THEN '{}'::jsonb
            ELSE jsonb_build_object('note', change_message) END, NULL::uuid,
        CASE WHEN model IN ('user', 'accessattempt') THEN 'user' WHEN model = 'apikey' THEN 'key'
            WHEN model IN ('upload', 'import') THEN 'import'
            WHEN model IN ('report', 'study') THEN 'other' ELSE 'setting' END,
        (ARRAY['Added', 'Changed', 'Deleted'])[action_flag], object_repr,
        app_label || '.' || model, left(coalesce(object_id, ''), 64), NULL::bigint, '', ''
    FROM django_admin_log JOIN auth_user AS account ON account.id = user_id
    JOIN django_content_type AS kind ON kind.id = content_type_id
    WHERE model NOT IN ('policy', 'classwording', 'defaultwording')
"""
_LOGINS = """
    SELECT attempt_time, left(coalesce(username, ''), 150), NULL::integer, '{}'::jsonb, '{}'::jsonb,
        NULL::uuid, 'login', 'Logged in', '', '', '', NULL::bigint, '', coalesce(host(ip_address), '')
    FROM axes_accesslog
"""
_EARLIER_HISTORY = [
    _CHANGES.format(name="Policy", key="policy", model="policy"),
    _CHANGES.format(name="Wording", key="wording", model="classwording"),
    _ADMIN_LOG,
    _LOGINS,
]


class Migration(migrations.Migration):
    dependencies = [
        ("centres", "0009_feed_evidence"),
        ("admin", "0003_logentry_add_action_flag_choices"),
        ("announcements", "0008_alerts"),
        ("axes", "0001_initial"),
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.CreateModel(
            name="CacheEntry",
            fields=[
                ("cache_key", models.CharField(max_length=255, primary_key=True, serialize=False)),
                ("value", models.TextField()),
                ("expires", models.DateTimeField(db_index=True)),
            ],
            options={
                "default_permissions": (),
            },
        ),
        migrations.AddField(
            model_name="apikey",
            name="expires_at",
            field=models.DateTimeField(blank=True, editable=False, null=True),
        ),
        migrations.AlterField(
            model_name="apikey",
            name="scopes",
            field=django.contrib.postgres.fields.ArrayField(
                base_field=models.CharField(
                    choices=[
                        ("events", "Send call events"),
                        ("announce", "Ask for announcements"),
                        ("reports", "Read reports and run studies"),
                        ("status", "See the queues, as a wallboard or a website does"),
                        ("control", "Put up notices that callers hear"),
                    ],
                    max_length=16,
                ),
                size=None,
            ),
        ),
        migrations.CreateModel(
            name="AuditEntry",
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
                (
                    "topic",
                    models.CharField(
                        choices=[
                            ("login", "Logins"),
                            ("failed_login", "Failed logins"),
                            ("user", "Users and roles"),
                            ("key", "API keys"),
                            ("setting", "Settings"),
                            ("import", "Imports and undos"),
                            ("download", "Downloads"),
                            ("erasure", "Erasures"),
                            ("other", "Other"),
                        ],
                        max_length=16,
                    ),
                ),
                ("action", models.CharField(max_length=100)),
                ("subject", models.CharField(blank=True, max_length=300)),
                ("model_label", models.CharField(blank=True, max_length=100)),
                ("object_id", models.CharField(blank=True, max_length=64)),
                ("site_slug", models.CharField(blank=True, max_length=50, verbose_name="site")),
                ("address", models.CharField(blank=True, max_length=45, verbose_name="IP address")),
                (
                    "site",
                    models.ForeignKey(
                        db_constraint=False,
                        null=True,
                        on_delete=django.db.models.deletion.DO_NOTHING,
                        related_name="+",
                        to="centres.site",
                    ),
                ),
                (
                    "user",
                    models.ForeignKey(
                        db_constraint=False,
                        db_index=False,
                        null=True,
                        on_delete=django.db.models.deletion.DO_NOTHING,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
            ],
            options={
                "verbose_name": "audit entry",
                "verbose_name_plural": "audit log entries",
                "ordering": ["-changed_at", "-pk"],
                "default_permissions": ("view",),
                "indexes": [
                    models.Index(fields=["changed_at", "id"], name="audit_by_time"),
                    models.Index(fields=["topic", "changed_at"], name="audit_by_topic"),
                    models.Index(fields=["model_label", "object_id"], name="audit_by_object"),
                ],
            },
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="auditentry",
            trigger=pgtrigger.compiler.Trigger(
                name="append_only",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'pgtrigger: Cannot update or delete rows from % table', TG_TABLE_NAME;",
                    hash="79cbd12d54a843d419af84019d7c1b619ff6aecb",
                    operation="UPDATE OR DELETE",
                    pgid="pgtrigger_append_only_10a3d",
                    table="centres_auditentry",
                    when="BEFORE",
                ),
            ),
        ),
        migrations.RunSQL(
            [
                f"INSERT INTO centres_auditentry ({_COLUMNS}) {' UNION ALL '.join(_EARLIER_HISTORY)} ORDER BY 1"
            ],
            migrations.RunSQL.noop,
        ),
    ]
