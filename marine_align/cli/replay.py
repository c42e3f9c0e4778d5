"""Align recordings and say how well it went."""

import argparse
import json
import multiprocessing
import os
import signal
import tempfile
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from marine_align.cli import options as shared
from marine_align.cli.replay_options import Job, plan
from marine_align.cli.replay_options import add_options as add_options
from marine_align.errors import MarineAlignError
from marine_align.formats import atomic, dates, state_file, summary, trajectory
from marine_align.replay import account, exports, rows
from marine_align.replay.playback import Replay, of_point, replay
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
                shared.say(
                    json.dumps(account.as_dict(outcome), allow_nan=False)
                    if options.json
                    else account.text(outcome)
                )
                statuses.append(_status(job, outcome))
                continue
            shared.complain(outcome)
            outcomes.append((job.name, reason := shared.one_line(outcome)))
            statuses.append(shared.UNUSABLE)
            if options.json:
                nothing = Result(settings.coarse.method, settings.fine.method, "fault", False, ())
                shared.say(json.dumps({"input": job.name, **nothing.as_dict(), "error": reason}))
    if len(jobs) > 1 and not options.json:
        shared.say(f"\n{summary.table(account.overview(outcomes))}")
    if not done:
        return statuses

    if options.save_state and isinstance(only := outcomes[0], Replay):
        statuses.append(_save_state(options.save_state, only))
    for point in ("", *dict(options.point)):
        statuses += _export(options, done, settings, point)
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
        if kept := state_file.keep_other_file(target):
            shared.complain(MarineAlignError(f"{target} held no state, and is kept as {kept.name}"))
        state_file.save(target, done.state)
        return shared.ALIGNED
    why = "ended before fine alignment, or with its estimate in doubt"
    shared.complain(MarineAlignError(f"{target} was not written: {done.name} {why}"))
    return shared.UNUSABLE if done.result.aligned else shared.NOT_ALIGNED


def _export(
    options: argparse.Namespace, jobs: Sequence[Job], settings: Settings, point: str
) -> list[int]:
    """For the point of this name; empty is output.point_m."""
    if options.csv:
        rows.join(
            of_point(options.csv, point),
            [of_point(at, point) for job in jobs if (at := job.wanted.table)],
        )
    statuses, form = [], exports.Form(settings.output.rate_hz, jobs[0].wanted.sbet_time)
    for name, write in exports.WRITERS.items():
        if not getattr(options, name):
            continue
        target = of_point(getattr(options, name), point)
        tracks = [
            (job.name, trajectory.read(of_point(at, point)))
            for job in jobs
            if (at := job.wanted.trajectory)
        ]
        try:
            gaps = write(target, tracks, form)
        except MarineAlignError as error:
            shared.complain(MarineAlignError(f"{target} was not written: {error}"))
            statuses.append(
                shared.NOT_ALIGNED
                if isinstance(error, exports.NeverAlignedError)
                else shared.UNUSABLE
            )
            continue
        # Every point has the same gaps, and an SMRMSG has its SBET's.
        if not point and not (name == "smrmsg" and options.sbet):
            _report_gaps(target, gaps)
    return statuses


def _report_gaps(target: Path, gaps: Sequence[trajectory.Gap]) -> None:
    for begin, end in gaps:
        text = (
            f"{target} has a gap of {end - begin:.1f} s from {dates.utc(begin)}, across which survey "
            "software may interpolate"
        )
        shared.complain(MarineAlignError(text))


def _outcomes(
    jobs: Sequence[Job], settings: Settings, at_once: int
) -> Generator[Replay | Exception, None, None]:
    if at_once == 1 or len(jobs) == 1:
        yield from (_replay_one(job, settings, at_once == 1, len(jobs) == 1) for job in jobs)
        return
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(min(at_once, len(jobs)), initializer=_end_with_parent) as pool:
        try:
            futures = [pool.submit(_in_worker, job, settings) for job in jobs]
            yield from (future.result() for future in futures)
        except BaseException:  # the pool would first finish every job that it has
            for child in set(multiprocessing.active_children()) - others:
                child.terminate()
            raise


def _end_with_parent() -> None:
    """A parent that is killed cannot end its workers."""

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=wait, daemon=True).start()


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
        assert job.wanted.trajectory is not None
        with atomic.naming(job.wanted.trajectory.parent.parent):  # where its drafts' folder lies
            return replay(job.name, job.selection, settings, job.wanted, progress, alone, job.parts)
    except shared.EXPECTED as error:
        return error
