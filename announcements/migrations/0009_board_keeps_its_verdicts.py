from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("announcements", "0008_alerts"),
    ]

    operations = [
        migrations.AddField(
            model_name="boardcount",
            name="judged",
            field=models.JSONField(null=True),
        ),
    ]
