"""A program written against a release still finds its names, and may call them as it did."""

import ast
import inspect
import shutil
import subprocess
import sys
from functools import cached_property
from importlib import import_module
from operator import attrgetter
from pathlib import Path
from unittest.mock import patch

import pytest

from config.celery import app
from config.paths import ROOT
from sites.compat.moved import MOVED
from tests.releases.list_names import PACKAGES

HERE = Path(__file__).parent
RELEASED = [line.split() for path in HERE.glob("*/names.txt") for line in path.open()]
GONE = {
    line.split()[0]
    for path in HERE.glob("gone/*.txt")
    for line in path.open()
    if line.strip()[:1] not in "#"
}


def check_call(function, released):
    """With every argument, then with the fewest, then with each by its name."""
    by_position, _, by_name = (list(filter(None, s.split(","))) for s in released.partition("*"))
    signature = inspect.signature(function)
    if list(signature.parameters)[:1] == ["self"]:
        signature = signature.replace(parameters=list(signature.parameters.values())[1:])
    names = [name.rstrip("=") for name in by_position]
    assert list(signature.parameters)[: len(names)] == names
    signature.bind(*names, **{name.rstrip("="): 0 for name in by_name})
    signature.bind(
        *(name for name in by_position if "=" not in name),
        **{name: 0 for name in by_name if "=" not in name},
    )


def breaks():
    for module, *entries in RELEASED:
        for entry in [] if module in GONE else ["__name__", *entries]:
            name, called, arguments = entry.rstrip(")").partition("(")
            if {f"{module}:{name}", f"{module}:{name.partition('.')[0]}"} & GONE:
                continue
            try:
                found = attrgetter(name)(import_module(module))
                if called and callable(found) and not isinstance(found, cached_property):
                    check_call(found, arguments)
            except (ImportError, AttributeError, TypeError, AssertionError) as error:
                yield f"{module}:{entry}: {error!r}"


def test_every_released_name_is_there_and_takes_its_arguments():
    assert len(RELEASED) > 200
    assert not (found := list(breaks())), "\n".join(found)


def test_an_old_path_gives_the_very_same_object():
    from announcements.vendors import twiml
    from sites.live import LiveSite

    assert LiveSite is import_module("sites.store.cache").LiveSite
    assert twiml.__name__ == "announcements.vendors.twiml"


def test_patching_at_an_old_path_changes_the_module_in_use():
    from sites.store import call_events

    with patch("sites.recording.UNTIMED_RETRY_SECONDS", 7):
        assert call_events.UNTIMED_RETRY_SECONDS == 7
    with pytest.MonkeyPatch.context() as monkeypatch:
        monkeypatch.setattr("sites.recording.UNTIMED_RETRY_SECONDS", 8)
        assert call_events.UNTIMED_RETRY_SECONDS == 8
    assert call_events.UNTIMED_RETRY_SECONDS == 300


def test_a_name_that_never_existed_is_still_missing():
    with pytest.raises(ImportError):
        from sites.events import nothing  # noqa: F401
    with pytest.raises(ImportError):
        import_module("announcements.vendors.nothing")


def test_the_table_holds_only_what_was_released():
    assert {key.partition(":")[0] for key in MOVED} <= {module for module, *_ in RELEASED}


def test_our_own_code_uses_no_old_path():
    def is_old(module, name):
        return f"{module}:{name}" in MOVED or any(
            path in MOVED and not (ROOT / path.replace(".", "/") / "__init__.py").exists()
            for path in (module, f"{module}.{name}")
            if not (ROOT / f"{path.replace('.', '/')}.py").exists()
        )

    assert is_old("sites.store", "recording")
    assert not [
        (str(path.relative_to(ROOT)), node.module, name.name)
        for package in PACKAGES
        for path in (ROOT / package).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ImportFrom)
        for name in node.names
        if is_old(node.module, name.name)
    ]


def test_a_copy_of_sites_keeps_its_old_paths_on_bare_python(tmp_path):
    shutil.copytree(ROOT / "sites", tmp_path / "sites")
    program = "from sites.events import *; import sites.feeds.freeswitch; print(Event.__name__)"
    for arguments, said in [
        (["-c", program], "Event"),
        (["-m", "sites.feeds.follow", "-h"], "usage"),
    ]:
        run = subprocess.run(
            [sys.executable, "-ES", *arguments], cwd=tmp_path, capture_output=True, text=True
        )
        assert run.stdout.startswith(said), run.stderr


def test_a_broker_may_hold_tasks_under_their_released_names():
    app.loader.import_default_modules()
    assert set(app.tasks) >= {
        "announcements.tasks.nightly.plan_nights",
        "announcements.tasks.retention.start_pruning",
        "simulations.tasks.top_up_studies",
        "simulations.tasks.work_on_study",
        "sites.jobs.run_job",
        "sites.tasks.sweep_jobs",
        "sites.tasks.take_snapshots",
        "sites.uploads.drop_failed_uploads",
    }
