"""`network`: files in, a verdict on every station in every window out."""

from collections.abc import Sequence

from hydroflag.engine.network_plan import make_network_plan
from hydroflag.pipelines.job import Job, batch_job
from hydroflag.runners import batch
from hydroflag.schemas.network import NetworkSettings, NetworkSummary
from hydroflag.schemas.settings import Settings
from hydroflag.schemas.summary import Notice
from hydroflag.store import files
from hydroflag.store.audit import outcome_path
from hydroflag.store.inputs import find_sources
from hydroflag.store.network_folder import NetworkFolder, read_model, read_summary
from hydroflag.store.publishing_network import NetworkPublisher
from hydroflag.transforms.fit import LearnModels
from hydroflag.transforms.network import describe
from hydroflag.transforms.network.align import AlignStations
from hydroflag.transforms.network.days import DescribeDays
from hydroflag.transforms.network.describe import DescribeWindows
from hydroflag.transforms.network.judge import JudgeWindows
from hydroflag.transforms.network.learn import LearnReference, LearnScales
from hydroflag.transforms.publish import Publish
from hydroflag.transforms.read import ReadSources, stage_sources
from hydroflag.transforms.report import WriteNetworkReport
from hydroflag.transforms.window import WindowByStation


def _progress(job: Job) -> batch.Progress:
    if windows := job.staging.count(describe.STAGE):
        return batch.Progress("Comparing", windows, None)
    return job.progress()


def run_network(
    inputs: Sequence[str],
    out: str,
    settings: Settings,
    chosen: NetworkSettings,
    model: str | None = None,
    beam_flags: Sequence[str] = (),
    on_progress: batch.OnProgress | None = None,
    report: bool = False,
) -> NetworkSummary:
    """Compare the inputs' stations and write a folder, unless no value was read."""
    model = None if model is None else files.resolve(model)
    given = read_model(model) if model else None
    plan = make_network_plan(settings, chosen, given)
    sources = find_sources(inputs, ignored=[model or ""])
    folder = NetworkFolder(files.resolve(out))
    with folder.writing("network"), batch_job(sources, beam_flags, folder) as job:
        earlier = folder.earlier_run()
        notices = (Notice("Replaced the folder's earlier run", earlier),) if earlier else ()
        staging, launch = job.staging, job.launch(thresholds_file=model, notices=notices)
        to_read = stage_sources(staging, sources)
        known = given.variables if given else {}
        stored = dict(zip(known, staging.put_all("launch", known.values()), strict=True))
        publisher = NetworkPublisher(plan, staging, launch, folder, stored)

        read = job.pipeline | "Read" >> ReadSources(
            plan.reading, staging, to_read, to_reconcile=False
        )
        records = read.blocks | "Order" >> WindowByStation(plan.reading, staging)
        profiles = records | "Profile" >> LearnModels(plan.reading, staging)
        aligned = records | "Align" >> AlignStations(plan, staging, profiles, stored)
        scaled = aligned["pieces"] | "Scales" >> LearnScales(
            plan, staging, stored, aligned["rosters"]
        )
        windows = aligned["pieces"] | "Describe" >> DescribeWindows(staging, scaled)
        models = windows | "Learn" >> LearnReference(plan, staging, scaled)
        days = (
            aligned["pieces"] | "Days" >> DescribeDays(plan, staging, scaled)
            if chosen.days
            else None
        )
        judge = JudgeWindows(plan, staging, scaled, models, aligned["pieces"], days)
        reports = read.reports, aligned["accounts"], windows | "Judge" >> judge
        committed = reports | "Publish" >> Publish(publisher.publish)
        if report:
            _ = committed | "Report" >> WriteNetworkReport(folder, job.run_id)
        batch.run_to_end(job.pipeline, lambda: _progress(job), on_progress)
        held = folder.holds(job.run_id)
        return held if isinstance(held, NetworkSummary) else read_summary(outcome_path(staging))
