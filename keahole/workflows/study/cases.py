"""A study's work, cut into batches that carry all they need."""

import hashlib
import json
import threading
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from importlib.metadata import version

from controller.methods import RULES
from keahole.workflows.own_controller.driver import OwnController
from keahole.workflows.planner_file import open_planner
from keahole.workflows.study.data import SiteData
from keahole.workflows.study.options import Options
from keahole.workflows.study.outage import Outage, Outcome, run_outage
from keahole.workflows.study.worker_files import WorkerFiles, pack, unpacked
from microgrid.arrays import Floats
from scenarios.forecast_file import ForecastFile
from scenarios.loading import scenario_data
from scenarios.schema import Scenario

# Under a rule this is about a second of work: enough to hide Dask's overhead, and little to lose.
_BATCH_TICKS, _BATCH_OUTAGES = 20_000, 64
# Solvers and users' planners are not safe in threads, and the loop would gain nothing by them.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class StudyCase:
    """One site under one method. `key` changes with anything that could change an outcome."""

    key: str
    scenario: Scenario
    data: SiteData
    worker_files: WorkerFiles


@dataclass(frozen=True)
class Batch:
    """Some outages of one case. It needs nothing that a worker holds, so any worker can run it again."""

    key: str
    scenario: Scenario
    options: Options
    worker_files: WorkerFiles
    outages: list[Outage]


Finished = tuple[str, dict[int, Outcome]]
"""A case's key, and outcomes by the outage's number."""


def make_case(
    scenario: Scenario, data: SiteData, options: Options, starts_s: Floats, own: OwnController | None = None
) -> StudyCase:
    """Pack a case, refusing now a planner or a forecast file that cannot be opened."""
    settings = scenario.controller
    if ".py:" in settings.method:
        open_planner(settings)
    if settings.forecast == "file" and settings.forecast_file and settings.method not in RULES:
        ForecastFile(settings.forecast_file, scenario.time.aware_start, columns=settings.forecast_columns)
    worker_files = pack(settings, own)
    described = [
        version("keahole"),
        scenario_data(scenario),
        # An option that is not used leaves the key as it was before there was such an option.
        {name: value for name, value in asdict(options).items() if value or name != "unavailable"},
        data.digest,
        list(worker_files.planner),
        *([own.name] if own else ()),
    ]
    key = hashlib.sha256(json.dumps(described, sort_keys=True).encode())
    for content in (starts_s.tobytes(), worker_files.forecast or b"", *worker_files.planner.values()):
        key.update(hashlib.sha256(content).digest())
    return StudyCase(key=key.hexdigest()[:32], scenario=scenario, data=data, worker_files=worker_files)


def batches(case: StudyCase, options: Options, starts_s: Floats, numbers: Sequence[int]) -> Iterator[Batch]:
    """Cut the outages with these numbers into batches, each made only when it is asked for."""
    scenario, size = case.scenario, 1
    if case.worker_files.own or scenario.controller.method in (
        *RULES,
        "sdp",
    ):  # these are too quick to send one at a time
        size = max(min(_BATCH_TICKS // scenario.time.ticks, _BATCH_OUTAGES, options.outages // 8), 1)
    for first in range(0, len(numbers), size):
        chosen = [(number, float(starts_s[number])) for number in numbers[first : first + size]]
        outages = [
            Outage(number, start_s, case.data.excerpt(scenario, start_s)) for number, start_s in chosen
        ]
        yield Batch(
            key=case.key, scenario=scenario, options=options, worker_files=case.worker_files, outages=outages
        )


def run_batch(batch: Batch) -> Finished:
    """Run a batch's outages. This is the whole of a worker's task."""
    with _ONE_AT_A_TIME, unpacked(batch.scenario, batch.worker_files) as (scenario, own):
        return batch.key, {one.number: run_outage(scenario, batch.options, one, own) for one in batch.outages}
