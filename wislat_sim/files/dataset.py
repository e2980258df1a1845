"""Dataset files: recorded walks, grouped by the placement of the devices."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator

from wislat_sim.core.constants import MAX_RECEIVERS
from wislat_sim.core.errors import InputError, require
from wislat_sim.core.known import Known
from wislat_sim.files.floor import Floor, floor_faults, include_floor
from wislat_sim.files.logs import find_logs
from wislat_sim.files.model import Document, Faults, Point, Schema, validate, within
from wislat_sim.files.tuning import Tuning
from wislat_sim.files.yaml_file import read_yaml
from wislat_sim.preprocess.carrier import carrier_fault, channel_fault
from wislat_sim.radios.tones import channel_hz

Name = Annotated[str, Field(min_length=1, max_length=200)]


class Measured(Schema):
    """What the solvers are told of a site. Use null for a receiver that is unknown."""

    receivers_m: list[Point | None] | None = Field(
        None, description="Positions of some or all receivers."
    )
    start_m: Point | None = Field(None, description="Where every walk begins.")
    heights_m: list[float] | None = Field(
        None, description="Heights of the AP, then of each receiver."
    )
    bearings_deg: list[float | None] | None = Field(
        None, description="Direction of each receiver, to within 30°."
    )
    distances_m: list[float | None] | None = Field(
        None, description="Distance of some receivers from the AP; one fixes the size."
    )
    floor: Floor | None = Field(
        None,
        description="A floor plan or its file. The site's positions are then on it.",
    )

    def known(self, max_range_m: float | None) -> Known:
        make = self.floor.known if self.floor else Known.of
        return make(max_range_m, **self.model_dump(exclude={"floor"}))


Axis = Literal["x", "y", "z", "-x", "-y", "-z"]
Coordinate = Annotated[float, Field(ge=-1e8, le=1e8)]


class TruthKeys(Schema):
    """How truth files map to our clock and frame: for a dataset, a site, or one walk."""

    truth_offset_s: float | None = Field(
        None, ge=-1e12, le=1e12, description="The truth's time at the first log's first packet."
    )
    truth_origin_m: list[Coordinate] | None = Field(
        None, min_length=2, max_length=3, description="The AP's x, y and optionally z in the truth."
    )
    truth_axes: tuple[Axis, Axis] | None = Field(
        None, description="The truth's columns for our x and y, as [y, x] or [x, -z]."
    )
    truth_turn_deg: float | None = Field(
        None, ge=-360, le=360, description="Then turn the truth anticlockwise about the AP."
    )
    truth_time_unit: Literal["s", "ms", "us", "ns", "min"] | None = Field(
        None, description="Replaces the unit of the truth's header."
    )
    truth_length_unit: Literal["m", "cm", "mm", "ft", "in"] | None = Field(
        None, description="Replaces the unit of the truth's headers."
    )

    @field_validator("truth_axes")
    @classmethod
    def _distinct(cls, axes: tuple[str, str] | None) -> tuple[str, str] | None:
        require(not axes or axes[0][-1] != axes[1][-1], "needs two different axes")
        return axes


def _listed(logs: Any) -> Any:
    return [logs] if isinstance(logs, str) else logs


class RecordedWalk(TruthKeys):
    """One walk: a log per receiver, in the site's order."""

    name: Name
    logs: Annotated[list[str], BeforeValidator(_listed)] = Field(
        min_length=1,
        max_length=MAX_RECEIVERS,
        description="Logs or arrays, folders or patterns of them, or one Doppler CSV.",
    )
    truth: str | None = Field(
        None, description="CSV with t_s,x_m,y_m, or x_m,y_m for a marked path, or a TUM file."
    )
    offsets_s: list[float] | None = Field(
        None, description="When each log's first packet came, on any one clock."
    )


class RecordedSite(TruthKeys):
    """One placement of the devices, with the AP at (0, 0) or where its floor plan puts it."""

    name: Name
    receivers_m: list[Point] | None = Field(
        None, min_length=2, description="True positions, for scoring only."
    )
    known: Measured = Measured()
    walks: list[RecordedWalk] = Field(min_length=1)

    def without_truth(self) -> "RecordedSite":
        walks = [walk.model_copy(update={"truth": None}) for walk in self.walks]
        return self.model_copy(update={"receivers_m": None, "walks": walks})


class Dataset(TruthKeys):
    """Recorded walks."""

    format: Literal[1] = Field(1, description="Version of this file format.")
    name: str = Field("dataset", description="Title of reports; the file's name if left out.")
    carrier_ghz: float = Field(5.24, description="Centre frequency, if the logs do not record it.")
    channel: int | None = Field(None, description="The Wi-Fi channel, in place of `carrier_ghz`.")
    max_range_m: float | None = Field(
        None, ge=0.5, le=1000, description="Bound on distances from the AP, if you know one."
    )
    detector: Literal["learned", "ridge", "paper"] = Field(
        "learned", description="`learned`, `ridge` or `paper`."
    )
    sender: str | None = Field(
        None, description="Address whose packets to use, if logs hold several."
    )
    rate_hz: float | None = Field(
        None, gt=0, le=1e5, description="Packet rate, for logs whose clock stands still."
    )
    tuning: Tuning = Tuning()
    sites: list[RecordedSite] = Field(min_length=1)

    @property
    def stated_carrier_ghz(self) -> float | None:
        """None if the file leaves the carrier out, so that the recordings may bring their own."""
        return self.carrier_ghz if "carrier_ghz" in self.model_fields_set else None

    def reading(self, walk: RecordedWalk) -> dict[str, Any]:
        """How to read a walk's logs, as arguments of `read_capture` and `read_walk`."""
        shared = self.model_dump(include={"channel", "sender", "rate_hz"})
        return shared | {"carrier_ghz": self.stated_carrier_ghz, "offsets_s": walk.offsets_s}


class _Tuned(Schema):
    """What can be set for a single walk, which has no file."""

    tuning: Tuning = Tuning()


def load_tuning(settings: Mapping[str, Any] | None) -> Tuning:
    """The default tuning, changed by settings such as {"tuning.joint.priors.pace_sd": 0.3}."""
    return validate(_Tuned, Document("solve", {}).with_settings(settings)).tuning


def load_dataset(
    path: str | Path,
    root: str | Path | None = None,
    settings: Mapping[str, Any] | None = None,
    max_range_m: float | None = None,
) -> Dataset:
    """A checked dataset with absolute paths.

    `settings` by dotted key, and then `max_range_m` unless it is None, replace the file's values.
    """
    require(root is None or Path(root).is_dir(), f"{root}: --root is not a folder")
    base = Path(root or Path(path).parent).absolute()
    document = read_yaml(Path(path), base)
    if "sites" not in document.data and {"walk", "room", "radio", "trials"} & set(document.data):
        raise InputError(f"{path}: this is a scenario, not a dataset; use `sweep`")
    document.data.setdefault("name", Path(path).stem)
    document = document.with_settings(settings)
    if max_range_m is not None:
        document = document.with_value("max_range_m", max_range_m, "as set for this run")
    for s in range(len(listed) if isinstance(listed := document.data.get("sites"), list) else 0):
        include_floor(document, ("sites", s, "known"), base)
    dataset = validate(Dataset, document)
    document.refuse(_faults(dataset))
    for site in dataset.sites:
        site.walks[:] = [_located(walk, base) for walk in site.walks]
    carrier_hz = dataset.channel and channel_hz(dataset.channel)
    return dataset.model_copy(update={"carrier_ghz": carrier_hz / 1e9} if carrier_hz else {})


def _faults(dataset: Dataset) -> Faults:
    if cause := carrier_fault(dataset.carrier_ghz):
        yield "carrier_ghz", f"{cause}; found {dataset.carrier_ghz:g}"
    channel = dataset.channel
    if channel is not None and (cause := channel_fault(channel, dataset.stated_carrier_ghz)):
        yield "channel", f"{cause}; found {channel}"
    yield from within("sites", _namesakes(dataset.sites, "site"))
    for s, site in enumerate(dataset.sites):
        yield from within(f"sites.{s}.walks", _namesakes(site.walks, "walk of this site"))
        if site.known.floor:
            yield from within(f"sites.{s}.known.floor", floor_faults(site.known.floor))


def _namesakes(entries: Sequence[RecordedSite | RecordedWalk], kind: str) -> Faults:
    firsts: dict[str, int] = {}
    for k, entry in enumerate(entries):
        if firsts.setdefault(entry.name, k) < k:
            yield (k, "name"), f"another {kind} has the name '{entry.name}'"


def _located(walk: RecordedWalk, base: Path) -> RecordedWalk:
    """With absolute paths, and with the logs of each folder or pattern."""

    def local(name: str) -> str:
        exists = os.path.exists(base / name)  # noqa: PTH110, as Path raises for too long a name
        return name if exists else name.replace("\\", "/")

    def logs_at(name: str) -> list[str]:
        with suppress(InputError):  # it is raised again, for that walk alone
            return find_logs(name, base)
        return [str(base / name)]

    logs = [log for name in walk.logs for log in logs_at(local(name))]
    truth = walk.truth and str(base / local(walk.truth))
    return walk.model_copy(update={"logs": logs, "truth": truth})
