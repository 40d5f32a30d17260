"""Keeps uploaded history until a worker has imported it."""

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from datetime import timedelta
from pathlib import Path

from django.core.files import File
from django.db import transaction
from django.utils import timezone

from sites.background.jobs import JobError, every, handles, start_job
from sites.feeds.errors import FeedError
from sites.feeds.history.options import ReadOptions
from sites.feeds.history.reader import first_headers
from sites.feeds.history.survey import Survey
from sites.models import Import, Job
from sites.models.uploads import Upload, UploadPart
from sites.store.imports import ImportStopped, import_files, read_for_site

MAX_UPLOAD_MEGABYTES = 100
FAILED_KEPT_DAYS = 7  # so that an import can be tried again with other options
_PART_BYTES = 2 * 1024 * 1024
_UPLOAD_JOB, PREVIEW_JOB = "upload", "preview"
_UPLOADS_REMEMBERED = 5


@transaction.atomic
def start_import(
    upload: Upload, files: Iterable["File[bytes]"] = (), preview: bool = False
) -> None:
    """`files` are in the order of `upload.names`. With none, it reads the stored ones again.

    A `preview` reads them as an import would, and stores no call.
    """
    if upload.imported and (upload.imported.undone_at or upload.imported.undo_asked_at):
        upload.imported = None  # this try is a new import
    upload.save()
    for number, file in enumerate(files):
        file.seek(0)
        while content := file.read(_PART_BYTES):
            UploadPart.objects.create(upload=upload, file=number, content=content)
    upload.job = start_job(upload.site, PREVIEW_JOB if preview else _UPLOAD_JOB, upload=upload.pk)
    upload.save(update_fields=["job"])


@handles(PREVIEW_JOB)
def _preview_upload(job: Job) -> str:
    upload = Upload.objects.get(pk=job.arguments["upload"])
    with suppress(JobError), _reading(upload) as (paths, options, survey):
        history = read_for_site(job.site, paths, options, job.report_progress, survey)
        upload.result |= {"understood": history.understood, "warnings": history.warnings}
        upload.result["notes"] += history.notes
    return upload.result.get("error") or upload.result["understood"][-1]


@handles(_UPLOAD_JOB)
def _import_upload(job: Job) -> str:
    upload = Upload.objects.get(pk=job.arguments["upload"])
    if not upload.parts.exists():  # the worker died just after it had finished
        return job.message
    with _reading(upload) as (paths, options, survey):
        entry = _entry(upload)
        try:
            if entry.undone_at:  # while this job waited for a worker
                raise ImportStopped
            done = import_files(job.site, paths, options, job.report_progress, entry, survey)
        except FeedError:
            Import.objects.filter(pk=entry.pk, first_at=None, undo_asked_at=None).delete()
            raise
        upload.result["warnings"] = done.warnings
        survey.rows = []  # they may hold callers' numbers
    job.message = "\n".join([str(done), *done.understood, *upload.result["notes"], *done.notes])
    job.save(update_fields=["message"])
    upload.parts.all().delete()
    return job.message


@contextmanager
def _reading(upload: Upload) -> Iterator[tuple[list[Path], ReadOptions, Survey]]:
    """Keeps what was seen of the files, whatever comes of it."""
    survey, is_first_try = Survey(), not upload.result
    queues = [name.casefold() for name in upload.site.queues.values_list("name", flat=True)]
    upload.result = {"notes": [], "site_queues": queues}
    try:
        with tempfile.TemporaryDirectory() as folder:
            paths = list(_write_files(upload, Path(folder)))
            if is_first_try and (earlier := _last_alike(upload, paths)):
                upload.options = earlier.options | upload.options
                upload.result["notes"] = [f"The choices made for {earlier} were used again."]
                _read_added_queues(upload, earlier, paths)
            yield paths, _read_options(upload), survey
    except FeedError as error:
        upload.result["error"] = str(error)
        raise JobError(str(error)) from None
    finally:
        upload.survey = asdict(survey)
        found = {name: getattr(upload, name) for name in ("options", "survey", "result")}
        Upload.objects.filter(pk=upload.pk).update(**found)


def _read_options(upload: Upload) -> ReadOptions:
    zone = upload.options.get("timezone") or upload.site.timezone
    return ReadOptions.from_arguments(upload.options | {"timezone": zone})


def _last_alike(upload: Upload, paths: Sequence[Path]) -> Upload | None:
    """The site's latest import of a file with the same headers, unless that was undone."""
    done = upload.site.uploads.filter(job__kind=_UPLOAD_JOB, job__status=Job.Status.DONE)
    kept = (
        done.filter(imported__undone_at=None, imported__undo_asked_at=None)
        .exclude(options={})
        .order_by("-pk")
    )
    for earlier in kept[:_UPLOADS_REMEMBERED]:
        options = ReadOptions.from_arguments(earlier.options | upload.options)
        if earlier.survey.get("headers") == first_headers(paths, options):
            return earlier
    return None


def _read_added_queues(upload: Upload, earlier: Upload, paths: Sequence[Path]) -> None:
    """A queue that the site has gained since it was left out is wanted after all."""
    picked = upload.options.get("queue")
    added = {*upload.result["site_queues"]} - {*earlier.result.get("site_queues", ()), ""}
    if not (picked and added and picked == earlier.options.get("queue")):
        return
    with suppress(FeedError):
        read_for_site(upload.site, paths, _read_options(upload), survey=(survey := Survey()))
    added -= {name.casefold() for name in picked}
    if found := [name for name in survey.words.get("queue", ()) if name.casefold() in added]:
        upload.options["queue"] = [*picked, *found]
        upload.result["notes"] += [
            f"The site now has the queue “{n}”, so it was read." for n in found
        ]


def _entry(upload: Upload) -> Import:
    """One for all tries, so that one undo also removes what a try that was cut short stored."""
    if upload.imported is None:
        upload.imported = Import.objects.create(site=upload.site, names=upload.names)
        upload.save(update_fields=["imported"])
    return upload.imported


def _write_files(upload: Upload, folder: Path) -> Iterator[Path]:
    """Under their own names, which the reader's messages use. Two may have the same."""
    for number, name in enumerate(upload.names):
        path = folder / str(number) / Path(name).name.encode()[-200:].decode(errors="ignore")
        path.parent.mkdir()
        parts = upload.parts.filter(file=number).order_by("pk").values_list("content", flat=True)
        with path.open("wb") as file:
            file.writelines(parts.iterator(chunk_size=1))
        yield path


@every(seconds=3600, name="sites.uploads.drop_failed_uploads")
def drop_failed_uploads() -> None:
    before = timezone.now() - timedelta(days=FAILED_KEPT_DAYS)
    parts = UploadPart.objects.filter(upload__job__finished_at__lt=before)
    Upload.objects.filter(pk__in=parts.values("upload")).update(survey={})
    parts.delete()
