"""`track`: follow a walker causally, in finished logs or in growing ones."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from wislat_sim.commands.line import command_line, points_option
from wislat_sim.core.errors import InputError
from wislat_sim.files.dataset import load_tuning
from wislat_sim.files.floor import FloorChoice, load_floor
from wislat_sim.files.folder import output_folder
from wislat_sim.files.logs import Paths
from wislat_sim.preprocess.carrier import stated_carrier
from wislat_sim.preprocess.windowed import WindowedCleaner
from wislat_sim.radios.wire import Listener, Wire, is_udp, is_wire
from wislat_sim.report import solution_folder
from wislat_sim.report.live_view import LiveView
from wislat_sim.runs.methods import choose_detector
from wislat_sim.runs.progress import logger
from wislat_sim.runs.recordings import check_rate
from wislat_sim.tracking.feed import Feed
from wislat_sim.tracking.merge import Merge
from wislat_sim.tracking.mqtt import Publisher
from wislat_sim.tracking.session import Session
from wislat_sim.tracking.site import load_site
from wislat_sim.tracking.sources import Source, find_sources, stop_on_signal
from wislat_sim.tracking.spool import Spool
from wislat_sim.tracking.tracker import Step, live_network
from wislat_sim.tracking.zones import OnFloor, Row

if TYPE_CHECKING:
    import pandas as pd

#: A report's command replays the finished logs, so it leaves these arguments out.
_NOT_REPEATED = ("logs", "follow", "serve", "port", "keep_serving", "baud", "each", "mqtt")
_ARRAYS = ("receivers_m", "heights_m", "offsets_s")
#: Boards that are running are all heard within this time.
_GATHERING_S = 0.3


def track(
    logs: Paths,
    *,
    site: str | Path | None = None,
    receivers_m: ArrayLike | None = None,
    follow: bool = False,
    serve: bool = False,
    port: int = 0,
    keep_serving: bool = False,
    detector: str | Path | None = None,
    carrier_ghz: float | None = None,
    channel: int | None = None,
    heights_m: ArrayLike | None = None,
    offsets_s: Sequence[float] | None = None,
    sender: str | None = None,
    rate_hz: float | None = None,
    baud: int | None = None,
    settings: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    each: Callable[[Any], object] | None = None,
    floor: FloorChoice | None = None,
    mqtt: str | None = None,
) -> "pd.DataFrame":
    """Track until the logs end, or until Ctrl-C. Returns the rows of track.csv.

    Args:
        logs: a file, a pipe or a serial device per receiver, in the site's order; or a folder, a
            pattern, or udp://HOST:PORT for the boards that send there, in the order of `record`.
        site, receivers_m: a folder that `solve` wrote, or the positions (receivers, 2).
        follow: wait for the files to appear and to grow. Serial devices and ports imply it.
        baud: of the serial devices. None: 921,600.
        serve, port: show the walk in a browser, at `port` of 127.0.0.1 (0: any free one).
            Finished logs are then played at the pace of the walk.
        keep_serving: when the logs have ended, serve the page until Ctrl-C, as the command does.
        out: the solution folder, written at the end. None: write nothing.
        each: called with every position as soon as it is known. It has a sixth field, `zone`, on
            a floor plan with zones.
        floor: a floor plan's file or its keys, on which all positions are. None: the site's.
        mqtt: HOST or HOST:PORT of a broker to publish every position to.
        detector, offsets_s, rate_hz, settings: as for `solve`.
        carrier_ghz, channel, heights_m, sender: as for `solve`, but the site's by default.
    """
    arguments = dict(locals())
    loaded = load_site(site, receivers_m, heights_m, None if floor is None else load_floor(floor))
    survey, plan = loaded.survey, loaded.floor
    publisher = None if mqtt is None else Publisher(mqtt, bool(plan and plan.zones))
    names = find_sources(logs)
    follow = follow or any(map(is_wire, names))
    sender = sender or loaded.sender
    check_rate(rate_hz)
    loaded = replace(loaded, carrier=stated_carrier(carrier_ghz, channel) or loaded.carrier)
    tuning = load_tuning(settings)
    network = live_network(detector)
    chosen = choose_detector(detector or "learned")  # now: the file may change later
    with ExitStack() as serving, ExitStack() as stack:
        folder = stack.enter_context(output_folder(out, "solution")) if out is not None else None
        if folder:
            if site is not None and folder.path.samefile(site):
                raise InputError(f"{out}: is the site itself, whose survey --out would replace")
            folder.claim(solution_folder.FILES)
        stop = stack.enter_context(stop_on_signal())
        listener = stack.enter_context(closing(Listener(names, baud)))
        sources = _heard(listener, survey.count if any(map(is_udp, names)) else 0, stop)
        names = list(map(str, sources))
        if len(names) != survey.count:
            raise InputError(
                f"{site or '--receivers'}: {survey.count} receivers, but {len(names)} logs"
            )
        spool = Spool(survey)
        view = None
        if serve:
            places_m = survey.receivers_m + survey.known.ap_m
            view = serving.enter_context(LiveView(places_m, survey.radius95_m, names, port, plan))
            logger.info("Watch at %s", view.url)
        takers = [each, publisher and stack.enter_context(publisher).publish]
        on_floor = OnFloor(plan) if plan else None
        feeds = []
        for name, source in zip(names, sources):
            feeds.append(Feed(Source(source, follow), WindowedCleaner(name, sender, rate_hz)))
            stack.callback(feeds[-1].source.stop)
        merge = Merge(feeds, follow, offsets_s, tuning.detector.live.patience_s)
        session = Session(merge, loaded, network, tuning, view.warn if view else None)
        steps = session.steps(stop, listener)
        failure: Exception | None = None
        try:
            for step in _at_walking_pace(steps, stop) if serve and not follow else steps:
                spool.add(step)
                rows = on_floor.rows(step.positions) if on_floor else step.positions
                _show(step, rows, view, [take for take in takers if take])
        except Exception as error:  # whatever ends the tracking, what was tracked is kept
            failure = error
        if spool.count and session.carrier:
            doppler, estimate = spool.read(session.finish(), session.carrier.source)
        if folder and spool.count:
            options = {key: value for key, value in arguments.items() if key not in _NOT_REPEATED}
            options |= {key: points_option(arguments[key]) for key in _ARRAYS}
            command = command_line("track", *names, **options)
            recorded: dict[str, Any] = {"sender": sender, "rate_hz": rate_hz, "channel": channel}
            recorded |= {"logs": names, "packets": session.packets, "site": site and str(site)}
            recorded |= solution_folder.recorded_settings(
                names, {"offsets_s": offsets_s}, chosen, tuning, survey.known, plan, doppler
            )
            recorded["detector"] = str(detector or "learned")  # as it was typed
            title = Path(names[0]).name
            solution_folder.write_solution_folder(
                folder, title, doppler, estimate, "live", recorded, command
            )
            logger.info("Wrote %s", folder.path / "report.html")
        if failure is not None:
            raise failure
        if stop.is_set() and not (follow and spool.count):
            raise KeyboardInterrupt
        if view and keep_serving and spool.count and not stop.is_set():
            stack.close()  # the folder and the devices are free meanwhile
            _serve_replay(view)
    if not spool.count:
        raise InputError(f"{names[0]}: the logs hold too few packets to track anyone")
    import pandas as pd

    table, _ = solution_folder.solution_tables(estimate.shifted(survey.known.ap_m), plan)
    return pd.DataFrame(table)


def _show(
    step: Step, rows: Sequence[Row], view: LiveView | None, takers: list[Callable[[Row], object]]
) -> None:
    if view is not None and (spectra := step.measured.spectrogram) is not None:
        view.add(row[:5] for row in rows)
        view.add_spectra(step.measured.time_s, spectra.frequency_hz, spectra.power)
    for row in rows:
        for take in takers:
            take(row)


def _serve_replay(view: LiveView) -> None:
    with stop_on_signal() as stop:
        view.end()
        logger.info("The logs have ended. The replay stays at %s until Ctrl-C.", view.url)
        while not stop.wait(0.5):  # on Windows, an endless wait would not see Ctrl-C
            pass


def _at_walking_pace(steps: Iterator[Step], stop: threading.Event) -> Iterator[Step]:
    lead_s = None
    for step in steps:
        lead_s = step.positions[0].t_s - time.monotonic() if lead_s is None else lead_s
        stop.wait(max(step.positions[0].t_s - lead_s - time.monotonic(), 0))
        yield step


def _heard(listener: Listener, count: int, stop: threading.Event) -> list[str | Wire]:
    """The receivers, once so many are known: a UDP port's boards show only as they send."""
    said = None
    while len(receivers := listener.receivers) < count:
        if len(receivers) != said:
            said = len(receivers)
            logger.info("Waiting for the boards to send: %d of %d receivers so far.", said, count)
        if stop.wait(_GATHERING_S):
            raise KeyboardInterrupt
    return receivers
