import json
from typing import Any

from config.management.commands import serve
from config.runtime import launcher
from simulations.demo.access import USERNAME, demo_key, demo_password
from simulations.demo.seed_data import seed


class Command(serve.Command):
    help = "Runs Holdcast with simulated sites: a week of history, and live calls."

    def handle(self, *args: Any, **options: Any) -> None:
        host, port = options["host"], options["port"]
        self.roles = options["only"] or launcher.ROLES
        launcher.require_free_port(host, port)
        self.stderr.write("Simulating the demo's calls up to now.", str)
        self.site = seed(only_first=True)
        self.key, self.password = demo_key(self.site), demo_password()
        traffic = launcher.python_child("simulated phone system", ["simulations.demo"])
        launcher.serve(host, port, roles=self.roles, on_ready=self.welcome, extra=[traffic])

    def welcome(self, address: str) -> None:
        question = json.dumps({"call_id": "my-call", "class": "B", "all_agents_busy": True})
        changed = f"(it was changed; `holdcast changepassword {USERNAME}` sets another)"
        lines = (
            "The Holdcast demo is running, on simulated calls. Ctrl-C stops it.",
            f"  Admin     {address}/admin/",
            f"  Username  {USERNAME}",
            f"  Password  {self.password or changed}",
            f"  API key   {self.key}",
            f"  API docs  {address}/api/v1/docs",
            "Ask how long a caller will wait:",
            f"  curl -s {address}/api/v1/sites/{self.site.slug}/announcements"
            f" -H 'Authorization: Bearer {self.key}' -H 'Content-Type: application/json'"
            f" -d '{question}'",
        )
        self.stdout.write("\n".join(lines))
        self.stdout.flush()
