import django.db.models.deletion
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("centres", "0011_callback_attempts"),
    ]

    operations = [
        migrations.CreateModel(
            name="IncumbentFigure",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("call_id", models.CharField(db_collation="C", max_length=128)),
                ("queued_at", models.DateTimeField()),
                ("seconds", models.FloatField()),
                (
                    "added_by",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        related_name="incumbents",
                        to="centres.import",
                    ),
                ),
                (
                    "site",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="incumbents",
                        to="centres.site",
                    ),
                ),
            ],
            options={
                "constraints": [
                    models.UniqueConstraint(
                        fields=("site", "queued_at", "call_id"), name="incumbent_once"
                    )
                ],
            },
        ),
    ]
