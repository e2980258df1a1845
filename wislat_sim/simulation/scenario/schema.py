"""What a scenario may say.

The descriptions here are the scenario reference and the editors' JSON Schema.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Annotated, Any, Final, Literal

import numpy as np
from pydantic import AfterValidator, Field, ValidationError, field_validator, model_validator

from wislat_sim.core.constants import MAX_RECEIVERS, Array
from wislat_sim.core.errors import require
from wislat_sim.core.floor import FloorPlan
from wislat_sim.core.known import DEFAULT_RANGE_M
from wislat_sim.files.floor import MAX_WALLS, Floor, InnerWall, Material
from wislat_sim.files.model import Point, Schema, Span, ordered
from wislat_sim.files.tuning import Tuning
from wislat_sim.radios.esp32.layouts import REPORTED_TONES
from wislat_sim.radios.intel5300.log import subcarrier_offsets_hz
from wislat_sim.radios.nexmon.read import reported_tones
from wislat_sim.radios.tones import SPACING_HZ
from wislat_sim.simulation.scenario.cards import CARDS, CardName

Shape = Literal[
    "circle", "square", "triangle", "waypoints", "paths", "random", "roam", "loop", "round_ap"
]
MethodName = Literal["coarse", "paper", "paper_printed", "joint", "control", "averaged", "pooled"]
Height = Annotated[float, Field(gt=0, le=50)]

Side = Annotated[float, Field(ge=3, le=200)]
Offset = Annotated[float, Field(ge=-1, le=1)]

FORMAT: Final = 3
#: Where format 1 has other defaults: it knows no diffuse tail, and all chains are alike.
FORMAT_1_DEFAULTS: dict[str, dict[str, Any]] = {
    "room": {"clutter": 12, "clutter_rcs_m2": 16.0, "diffuse": 0.0},
    "impairments": {"cable_spread_m": 0.0, "band_ripple_db": 0.0, "band_edge_db": 0.0},
}
_ALONG_THE_WALLS = {"distance_m": (1.0, 1000.0), "by_walls_m": 0.6}
#: The keys that a room shares with a floor plan.
WALL_KEYS = ("corners_m", "walls", "inner_walls")
MAX_TRIALS = 10_000_000
#: Nearest and farthest subcarrier that 802.11n and ac use, by bandwidth in MHz.
_USED_BAND_HZ = {20: (312.5e3, 8.75e6), 40: (625e3, 18.125e6), 80: (625e3, 38.125e6)}


class Room(Schema):
    """A box or any polygon. All positions share its coordinates; results are given from the AP."""

    x_m: Span = Field((-4.0, 4.0), description="Where a box's two walls across the x axis stand.")
    y_m: Span = Field((-2.0, 6.0), description="Where its two walls across the y axis stand.")
    corners_m: list[Point] | None = Field(
        None, min_length=3, max_length=MAX_WALLS, description="The outline, in place of the box."
    )
    inner_walls: list[InnerWall] = Field(
        [], max_length=MAX_WALLS, description="As {from_m: [0, 1], to_m: [2, 1], material: glass}."
    )
    height_m: float = Field(3.0, ge=2, le=50, description="Floor to ceiling.")
    walls: Material | list[Material] = Field(
        "concrete", description="One material, or one from each corner on; `none` reflects nothing."
    )
    floor: Material = Field("concrete", description="Material of the floor.")
    ceiling: Material = Field("concrete", description="Material of the ceiling.")
    reflection_order: int = Field(2, ge=0, le=4, description="Most bounces on a static path.")
    echo_reflection_order: int = Field(
        1, ge=0, le=2, description="Most bounces on each leg of a path off a person."
    )
    clutter: int = Field(
        6, ge=0, le=100, description="Furniture along the walls, as points drawn with each layout."
    )
    clutter_rcs_m2: float = Field(1.0, ge=0, le=1000, description="Radar cross-section of each.")
    diffuse: float = Field(
        0.06, ge=0, le=1, description="Share of the reverberant power that is a diffuse tail."
    )
    absorption: float = Field(
        0.2, ge=0.05, le=0.95, description="Share lost per bounce; it sets the reverberation time."
    )
    direct_loss_db: float = Field(
        0.0, ge=0, le=40, description="Furniture weakens each line of sight by up to this much."
    )
    near_metal: float = Field(
        0.0, ge=0, le=2, description="Field that metal beside each antenna reflects, over its own."
    )

    @property
    def drawing(self) -> dict[str, Any]:
        """Its walls, as the keys of a floor plan."""
        (left, right), (near, far) = self.x_m, self.y_m
        box = [(left, near), (right, near), (right, far), (left, far)]
        return dict(corners_m=self.corners_m or box, walls=self.walls, inner_walls=self.inner_walls)

    @property
    def plan(self) -> FloorPlan:
        """The geometry of its walls."""
        return Floor.model_construct(**self.drawing).plan


class RandomRoom(Schema):
    """Draw the outline, the inner walls and the AP's place anew for each layout."""

    side_m: Annotated[tuple[Side, Side], AfterValidator(ordered)] = Field(
        (4.0, 15.0), description="Shortest and longest side."
    )
    plans: list[Literal["box", "l_shape", "slanted", "partitioned"]] = Field(
        ["box", "box", "l_shape", "slanted", "partitioned"],
        min_length=1,
        description="One is drawn.",
    )
    central_ap_share: float = Field(
        0.35, ge=0, le=1, description="Share of rooms whose AP stands far from the walls."
    )


class Draw(Schema):
    """How to draw a key's value: evenly between two numbers, or from a list."""

    between: Annotated[tuple[float, float], AfterValidator(ordered)] | None = None
    one_of: list[Any] | None = Field(None, min_length=1)

    @property
    def ends(self) -> Sequence[Any]:
        """The two ends, or all the choices."""
        return self.between or self.one_of or ()

    @field_validator("between", mode="before")
    @classmethod
    def _switch_is_no_number(cls, value: Any, info: Any) -> Any:
        """Replaces the check of all keys, since `one_of` may hold true and false."""
        ends = value if isinstance(value, list) else ()
        require(bool not in map(type, ends), "for true and false, use `one_of`")
        return value

    @model_validator(mode="after")
    def _one_way(self) -> "Draw":
        require(bool(self.between) != bool(self.one_of), "give either `between` or `one_of`")
        return self


class AccessPoint(Schema):
    """The sender, with one upright dipole."""

    position_m: Point = Field((0.0, 0.0), description="Where it stands.")
    height_m: Height = Field(1.2, description="Height of its antenna.")


class Receivers(Schema):
    """Receivers, each with an array of upright dipoles."""

    positions_m: list[Point] | None = Field(
        None, min_length=2, max_length=MAX_RECEIVERS, description="Fixed places, if any."
    )
    count: int = Field(
        4, ge=2, le=MAX_RECEIVERS, description="How many to draw, without `positions_m`."
    )
    distance_m: Span = Field((2.0, 4.0), description="Drawn ones stand this far from the AP.")
    separation_m: float = Field(
        1.0, ge=0, description="Drawn ones stand at least this far from each other."
    )
    height_m: Height | list[Height] = Field(1.2, description="One height for all, or one each.")
    height_spread_m: float = Field(
        0.0, ge=0, le=25, description="Each is up to this much higher or lower."
    )
    by_walls_m: float | None = Field(None, gt=0.3, description="Drawn ones stand this near a wall.")
    card: CardName | Annotated[list[CardName], Field(min_length=1)] = Field(
        "intel5300", description="`esp32` and `nexmon` have one antenna. A list takes turns."
    )
    antennas: int = Field(3, ge=1, le=3, description="Antennas per receiver, in a row.")
    spacing_wavelengths: float = Field(0.5, gt=0, le=20, description="Their distance in that row.")
    antennas_m: list[tuple[Offset, Offset]] | None = Field(
        None, min_length=2, max_length=3, description="Any other array, as x and y from its middle."
    )
    array_deg: float | list[float] | None = Field(
        None, description="How the arrays are turned: one angle, or one each. Else it is drawn."
    )

    @property
    def cards(self) -> list[str]:
        """Each receiver's card."""
        names = [self.card] if isinstance(self.card, str) else self.card
        return [names[m % len(names)] for m in range(len(self.positions_m or range(self.count)))]

    @property
    def most_antennas(self) -> int:
        """How many antennas the largest array has."""
        stated = len(self.antennas_m or range(self.antennas))
        return min(stated, max(CARDS[name].antennas for name in self.cards))


class Radio(Schema):
    """The Wi-Fi channel."""

    carrier_ghz: float = Field(5.24, ge=0.5, le=70, description="Centre frequency.")
    bandwidth_mhz: Literal[20, 40, 80] = Field(20, description="Width of the channel.")
    subcarriers: Literal["intel5300", "all"] | Annotated[list[int], Field(min_length=1)] = Field(
        "intel5300", description="That card's 30, `all`, or a list of indices."
    )
    subcarrier_spacing_khz: float = Field(
        312.5, ge=15, le=2500, description="For `all` and for a list; 78.125 in 802.11ax."
    )
    packet_rate_hz: float = Field(100.0, gt=0, le=10_000, description="Packets sent per second.")

    @property
    def band_edge_hz(self) -> float:
        """Distance from the carrier of the outermost subcarrier that the standard uses."""
        return _USED_BAND_HZ[self.bandwidth_mhz][1]

    @property
    def fits_intel5300(self) -> bool:
        """Whether that card's logs can hold these subcarriers."""
        return self.subcarriers == "intel5300" and self.bandwidth_mhz != 80

    @property
    def subcarrier_hz(self) -> Array:
        """(subcarriers,) distance of each from the carrier."""
        if self.subcarriers == "intel5300":
            return subcarrier_offsets_hz(self.bandwidth_mhz)
        spacing_hz = 1e3 * self.subcarrier_spacing_khz
        if isinstance(self.subcarriers, list):
            return np.array(self.subcarriers) * spacing_hz
        nearest_hz, farthest_hz = _USED_BAND_HZ[self.bandwidth_mhz]
        upper = np.arange(np.ceil(nearest_hz / spacing_hz), farthest_hz // spacing_hz + 1)
        return np.r_[-upper[::-1], upper] * spacing_hz

    def reported_hz(self, card: str) -> Array:
        """The same for a card. Only the Intel card's can be chosen."""
        if card == "esp32":
            return SPACING_HZ * REPORTED_TONES
        if card == "nexmon":
            return SPACING_HZ * reported_tones(self.bandwidth_mhz)
        return self.subcarrier_hz


class Traffic(Schema):
    """When packets are sent, and which arrive."""

    busy_share: float = Field(
        0.05, ge=0, le=0.8, description="Share of the time that other stations hold the air."
    )
    backoff_us: float = Field(
        90.0, ge=0, le=10_000, description="Longest random wait before sending."
    )
    loss: float = Field(
        0.01, ge=0, le=0.9, description="Share of packets that each receiver misses."
    )
    loss_burst_packets: float = Field(
        1.5, ge=1, le=10_000, description="Mean length of a run of lost packets."
    )
    clock_drift_ppm: float = Field(
        10.0, ge=0, le=40, description="Largest rate error of a receiver's clock."
    )
    start_stagger_s: float = Field(
        0.0, ge=0, le=60, description="Longest delay before a logger starts."
    )


class Impairments(Schema):
    """What the card does to the channel. Zero, or false, switches off each but the noise."""

    snr_db: float = Field(
        19.0, ge=-20, le=200, description="A lone 3 m line of sight over the noise, per subcarrier."
    )
    frequency_offset_hz: float = Field(
        20e3, ge=0, le=1e6, description="Largest carrier offset of a receiver."
    )
    phase_noise_linewidth_hz: float = Field(
        100.0, ge=0, le=1e6, description="Of the oscillator's phase walk."
    )
    timing_offset_ns: float = Field(
        30.0, ge=0, le=1000, description="Deviation of each packet's symbol timing."
    )
    gain_jitter_db: float = Field(
        0.5, ge=0, le=10, description="Deviation of the gain control per packet."
    )
    rss_noise_db: float = Field(
        0.0, ge=0, le=10, description="Deviation of the signal strength, beyond the card's own."
    )
    other_frames: float = Field(
        0.0, ge=0, le=0.5, description="Share of 802.11g frames, which read 1.5 to 5 dB stronger."
    )
    quantise: bool = Field(True, description="Round CSI to the card's bits. Its logs need it.")
    antenna_gain_spread_db: float = Field(
        2.0, ge=0, le=20, description="Deviation of each antenna's gain."
    )
    cable_spread_m: float = Field(0.5, ge=0, le=30, description="Each cable is up to this long.")
    band_ripple_db: float = Field(
        0.5, ge=0, le=6, description="RMS of each chain's own response across the band."
    )
    band_edge_db: float = Field(2.0, ge=0, le=20, description="Loss at the edges of the band.")
    chain_jitter_db: float = Field(
        0.0, ge=0, le=6, description="Deviation of each chain's own gain and phase per packet."
    )
    antenna_order_changes: bool = Field(
        True, description="The card sorts its chains by strength in each packet."
    )
    phase_jump_share: float = Field(
        0.0, ge=0, le=1, description="Share of packets in which phases jump by 90°."
    )


class Walk(Schema):
    """The path, and how it is walked."""

    shape: Shape | Annotated[list[Shape], Field(min_length=1)] = Field(
        "circle", description="A list takes turns."
    )
    centre_m: Point = Field(
        (0.0, 2.2), description="Centre of a circle, square, triangle or random walk."
    )
    radius_m: float = Field(
        1.5, ge=0.2, le=100, description="From the centre to the circle, or to the corners."
    )
    start_deg: float = Field(
        180.0, description="Direction from the centre to the start, anticlockwise from +x."
    )
    clockwise: bool = Field(False, description="Which way round.")
    waypoints_m: list[Point] | None = Field(
        None, min_length=2, max_length=1000, description="For `waypoints`."
    )
    paths_m: list[Annotated[list[Point], Field(min_length=2, max_length=1000)]] | None = Field(
        None,
        min_length=1,
        max_length=1000,
        description="For `paths`: waypoint lists that take turns.",
    )
    length_m: float = Field(
        12.0, ge=1, le=20_000, description="For `random`, `roam`, `loop` and `round_ap`."
    )
    laps: int = Field(
        1, ge=1, le=2000, description="Times round; open waypoints are walked to and fro."
    )
    speed_m_s: float = Field(0.9, ge=0.1, le=3, description="Speed on the straight.")
    stand_s: float = Field(1.0, ge=0, le=3600, description="Standing still before and after.")
    pauses: int = Field(0, ge=0, le=1000, description="Stops along the way, evenly spaced.")
    pause_s: float = Field(1.0, ge=0, le=3600, description="Length of each stop.")
    walkers: int | None = Field(
        None, ge=1, description="People who take turns. Without it, a new one each trial."
    )
    walker_spread: float = Field(
        0.08, ge=0, le=0.25, description="Relative deviation of walkers' speed and build."
    )
    pace_spread: float | None = Field(
        None,
        ge=0,
        le=0.5,
        description="Relative deviation of speed within a walk; else half of that.",
    )
    wander_m: float = Field(
        0.08, ge=0, le=1, description="How far a walker strays from the path (RMS)."
    )
    truth: Literal["timed", "marked"] = Field(
        "timed", description="Score against the body, or the path untimed."
    )


class Body(Schema):
    """The walker, as scatterers."""

    height_m: float = Field(
        1.72, ge=0.5, le=2.5, description="Height of the person; the chest is at 0.72 of it."
    )
    rcs_m2: float = Field(1.5, gt=0, le=100, description="Radar cross-section of the whole body.")
    limbs: bool = Field(
        True, description="Chest, hips, arms and legs; false is one point at the chest."
    )
    part_spread: float = Field(
        0.0, ge=0, le=1, description="Relative deviation of the parts' echoes, between trials."
    )
    step_ripple: float = Field(
        0.15, ge=0, le=0.5, description="Relative swing of the speed within each step."
    )
    shadowing: bool = Field(True, description="The body weakens a line of sight that it crosses.")


class Walker(Schema):
    """Another person, who walks at the same time and gets a truth file too."""

    walk: Walk = Walk(shape="roam")
    body: Body = Body()


class Disturbances(Schema):
    """Other things that move."""

    second_person_m: list[Point] | None = Field(
        None, min_length=2, max_length=100, description="Paced to and fro."
    )
    fan_m: Point | None = Field(None, description="Where a three-bladed fan stands, 1 m high.")
    fan_turns_hz: float = Field(12.0, gt=0, le=100, description="Its turns per second.")


class DopplerOnly(Schema):
    """Skip the radio and the detector: give the solvers the model's Doppler with chosen errors."""

    noise_hz: float = Field(
        1.0, ge=0, le=100, description="Deviation of the noise at each of 20 instants a second."
    )
    correlation_s: float = Field(0.0, ge=0, le=10, description="Its correlation time; 0 is white.")
    outlier_share: float = Field(
        0.0, ge=0, le=1, description="Share of values replaced by any within ±50 Hz."
    )


class SolverInput(Schema):
    """What the solvers are told."""

    max_range_m: float | None = Field(
        6.0,
        ge=0.5,
        le=1000,
        description="Bound on distances from the AP. Left out, it grows to fit "
        "the room. null: as in `solve`.",
    )
    given: list[Literal["receivers", "start", "heights", "bearings", "distance", "floor"]] = Field(
        [],
        description="What a user has measured. Bearings are to 45°; the distance is receiver 1's; "
        "`floor` is the plan, with the receivers that it places.",
    )


class Scenario(Schema):
    """A room, its devices, a walk, and the study to run on them."""

    format: Literal[1, 2, 3] = Field(1, description="Version of this file format; 1 if left out.")
    name: str = Field("scenario", description="Title of reports; the file's name if left out.")
    trials: int = Field(
        45, ge=1, le=MAX_TRIALS, description="Walks to simulate at each point of the grid."
    )
    walks_per_layout: int = Field(
        1, ge=1, le=1000, description="Trials in a row that share a layout, as one site."
    )
    seed: int = Field(1, ge=0, lt=2**63, description="Fixes every random draw.")
    methods: list[MethodName] = Field(
        ["coarse", "paper", "joint"], min_length=1, description="Solvers to score."
    )
    detector: Literal["learned", "ridge", "paper"] = Field(
        "learned", description="`learned`, `ridge` or `paper`."
    )
    grid: dict[str, Annotated[list[Any], Field(min_length=1)]] = Field(
        {}, description="Dotted keys and their values; every combination is run."
    )
    vary: dict[str, Draw] = Field(
        {}, description="Dotted keys to draw per layout: {between: [a, b]} or {one_of: [a, b, c]}."
    )
    floor: Floor | None = Field(
        None,
        description="A floor plan or its file, which gives the walls and the AP's place.",
    )
    random_room: RandomRoom | None = None
    room: Room = Room()
    ap: AccessPoint = AccessPoint()
    receivers: Receivers = Receivers()
    radio: Radio = Radio()
    traffic: Traffic = Traffic()
    impairments: Impairments = Impairments()
    walk: Walk = Walk()
    body: Body = Body()
    other_walkers: list[Walker] = Field(
        [], max_length=20, description="More people, each as {walk: {...}, body: {...}}."
    )
    disturbances: Disturbances = Disturbances()
    doppler_only: DopplerOnly | None = None
    solver: SolverInput = SolverInput()
    tuning: Tuning = Tuning()

    @property
    def drawn_floor(self) -> Floor:
        """Its floor plan, or the one that its room and its AP amount to."""
        return self.floor or Floor.model_construct(**self.room.drawing, ap_m=self.ap.position_m)

    @property
    def placed_m(self) -> list[Point | None]:
        """Where the floor plan puts each receiver, or None."""
        count = len(self.receivers.cards)
        return [*self.drawn_floor.receivers_m, *[None] * count][:count]

    @property
    def bound_m(self) -> float:
        """The distance from the AP within which receivers and walks must stay."""
        return self.solver.max_range_m or (np.inf if self.floor else DEFAULT_RANGE_M)

    def sites(self) -> Iterator[range]:
        """The numbers of each layout's trials."""
        for first in range(0, self.trials, self.walks_per_layout):
            yield range(first, min(first + self.walks_per_layout, self.trials))

    @model_validator(mode="before")
    @classmethod
    def _fill_in_sections(cls, data: Any) -> Any:
        """Keep the meaning of format 1, and let a floor plan speak for the room and the AP."""
        if not isinstance(data, dict):
            return data
        defaults = FORMAT_1_DEFAULTS if data.get("format", 1) == 1 else {}
        fixed: dict[str, dict[str, Any]] = {}
        with suppress(ValidationError):  # there is no plan, or its own key will report it
            floor = Floor.model_validate(data.get("floor"))
            data = {"format": FORMAT} | data
            defaults = {
                "room": {"clutter": 0} if floor.furniture else {},
                "receivers": _ALONG_THE_WALLS | {"count": len(floor.receivers_m) or 4},
                "walk": {"shape": "roam"},
                "solver": {"max_range_m": None, "given": ["floor"]},
            }
            fixed = {
                "room": floor.model_dump(include=set(WALL_KEYS)),
                "ap": {"position_m": floor.ap_m},
            }
        sections = {}
        for name in defaults | fixed:
            given = data.get(name, {})
            if isinstance(given, Schema):
                given = given.model_dump(exclude_unset=True)
            if isinstance(given, dict):
                sections[name] = defaults.get(name, {}) | given | fixed.get(name, {})
        return data | sections
