"""Align recordings and say how well it went."""

import argparse
import json
import multiprocessing
import os
import tempfile
from collections.abc import Generator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from marine_align.cli import options as shared
from marine_align.cli.replay_options import Job, plan
from marine_align.cli.replay_options import add_options as add_options
from marine_align.errors import MarineAlignError
from marine_align.formats import atomic, state_file, summary, trajectory
from marine_align.replay import account, exports, rows
from marine_align.replay.playback import Replay, replay
from marine_align.result import Result
from marine_align.settings import Settings

EXAMPLE = "marine-align replay trial_bag --set position.latitude=54.3 --report trial.html"
# From the worst: the first of these that any input has is the exit status.
_STATUSES = (shared.UNUSABLE, shared.NOT_ALIGNED, shared.OVER_LIMIT, shared.ALIGNED)


def run(options: argparse.Namespace) -> int:
    given = shared.given_settings(options)
    settings, jobs = Settings.of(given), plan(options, given)
    # The temporary folder is often too small for a day's rows.
    large = options.csv or options.sbet or options.smrmsg
    with tempfile.TemporaryDirectory(
        prefix=".partial-", dir=large and large.resolve().parent
    ) as at:
        for number, job in enumerate(jobs):
            table, track = (Path(at, f"{number}.{kind}") for kind in ("csv", "trajectory"))
            wanted = replace(job.wanted, table=table if options.csv else None, trajectory=track)
            jobs[number] = job._replace(wanted=wanted)
        return min(_run(options, jobs, settings), key=_STATUSES.index)


def _run(options: argparse.Namespace, jobs: Sequence[Job], settings: Settings) -> list[int]:
    done, statuses = [], []
    outcomes: list[Replay | tuple[str, str]] = []
    with closing(_outcomes(jobs, settings, options.jobs)) as results:
        for job, outcome in zip(jobs, results, strict=True):
            if isinstance(outcome, Replay):
                done.append(job)
                outcomes.append(outcome)
                line = account.as_dict(outcome) if options.json else None
                print(
                    json.dumps(line, allow_nan=False) if line else account.text(outcome), flush=True
                )
                statuses.append(_status(job, outcome))
                continue
            shared.complain(outcome)
            outcomes.append((job.name, reason := shared.one_line(outcome)))
            statuses.append(shared.UNUSABLE)
            if options.json:
                nothing = Result(settings.coarse.method, settings.fine.method, "fault", False, ())
                print(
                    json.dumps({"input": job.name, **nothing.as_dict(), "error": reason}),
                    flush=True,
                )
    if len(jobs) > 1 and not options.json:
        print(f"\n{summary.table(account.overview(outcomes))}", flush=True)
    if not done:
        return statuses

    if options.csv:
        rows.join(options.csv, [job.wanted.table for job in done if job.wanted.table])
    if options.save_state and isinstance(only := outcomes[0], Replay):
        statuses.append(_save_state(options.save_state, only))
    statuses += _export(options, done, settings)
    if options.report:
        from marine_align.report.page import page

        atomic.write_text(options.report, page(outcomes, settings))
    return statuses


def _status(job: Job, done: Replay) -> int:
    wanted = job.wanted
    if done.comparison is None and (wanted.limits or any(wanted.removed)):
        problem = f"{job.name} has no reference to compare with; give --reference FILE"
    elif wanted.reference and done.comparison and done.comparison.mismatch:
        problem = f"{wanted.reference} does not overlap {job.name}: {done.comparison.mismatch}"
    elif not done.result.aligned:
        return shared.NOT_ALIGNED
    else:
        return shared.ALIGNED if done.accepted else shared.OVER_LIMIT
    shared.complain(MarineAlignError(problem))
    return shared.UNUSABLE


def _save_state(target: Path, done: Replay) -> int:
    if done.state is not None:
        state_file.save(target, done.state)
        return shared.ALIGNED
    why = "ended before fine alignment, or with its estimate in doubt"
    shared.complain(MarineAlignError(f"{target} was not written: {done.name} {why}"))
    return shared.UNUSABLE if done.result.aligned else shared.NOT_ALIGNED


def _export(options: argparse.Namespace, jobs: Sequence[Job], settings: Settings) -> list[int]:
    statuses = []
    for name, write in exports.WRITERS.items():
        if target := getattr(options, name):
            tracks = [(j.name, trajectory.read(at)) for j in jobs if (at := j.wanted.trajectory)]
            try:
                write(target, tracks, settings.output.rate_hz)
            except MarineAlignError as error:
                shared.complain(MarineAlignError(f"{target} was not written: {error}"))
                unaligned = isinstance(error, exports.NeverAlignedError)
                statuses.append(shared.NOT_ALIGNED if unaligned else shared.UNUSABLE)
    return statuses


def _outcomes(
    jobs: Sequence[Job], settings: Settings, at_once: int
) -> Generator[Replay | Exception, None, None]:
    if at_once == 1 or len(jobs) == 1:
        yield from (_replay_one(job, settings, at_once == 1, len(jobs) == 1) for job in jobs)
        return
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(min(at_once, len(jobs))) as pool:
        try:
            futures = [pool.submit(_in_worker, job, settings) for job in jobs]
            yield from (future.result() for future in futures)
        except BaseException:  # the pool would first finish every job that it has
            for child in set(multiprocessing.active_children()) - others:
                child.terminate()
            raise


def _in_worker(job: Job, settings: Settings) -> Replay | Exception:
    try:
        with atomic.tidy_on_signals():
            return _replay_one(job, settings, False, False)
    except (SystemExit, KeyboardInterrupt):  # the pool would go on to the next job
        os._exit(1)


def _replay_one(job: Job, settings: Settings, progress: bool, alone: bool) -> Replay | Exception:
    try:
        if job.wanted.bag:
            job.wanted.bag.parent.mkdir(exist_ok=True)
        return replay(job.name, job.selection, settings, job.wanted, progress, alone, job.parts)
    except shared.EXPECTED as error:
        return error
