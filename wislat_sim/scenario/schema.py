"""What a scenario may say.

The descriptions here are the scenario reference and the editors' JSON Schema.
"""

from typing import Annotated, Any, Literal

from pydantic import Field

from wislat_sim.data import MAX_RECEIVERS
from wislat_sim.files.model import Model, Point, Span
from wislat_sim.tuning import Tuning

Material = Literal[
    "concrete", "brick", "plasterboard", "wood", "glass", "ceiling_board", "metal", "none"
]
Shape = Literal["circle", "square", "triangle", "waypoints", "random"]
MethodName = Literal["coarse", "paper", "paper_printed", "joint", "control", "averaged", "pooled"]
Height = Annotated[float, Field(gt=0, le=50)]

MAX_TRIALS = 10_000_000


class Room(Model):
    """A box. All positions in a scenario share its coordinates; results are given from the AP."""

    x_m: Span = Field((-4.0, 4.0), description="Where the two walls across the x axis stand.")
    y_m: Span = Field((-2.0, 6.0), description="Where the two walls across the y axis stand.")
    height_m: float = Field(3.0, ge=2, le=50, description="Floor to ceiling.")
    walls: Material = Field(
        "concrete", description="Material of the four walls; `none` reflects nothing."
    )
    floor: Material = Field("concrete", description="Material of the floor.")
    ceiling: Material = Field("concrete", description="Material of the ceiling.")
    reflection_order: int = Field(2, ge=0, le=4, description="Most bounces on a static path.")
    echo_reflection_order: int = Field(
        1, ge=0, le=2, description="Most bounces on each leg of a path off a person."
    )
    clutter: int = Field(
        12, ge=0, le=100, description="Furniture along the walls, as points drawn with each layout."
    )
    clutter_rcs_m2: float = Field(16.0, ge=0, le=1000, description="Radar cross-section of each.")


class AccessPoint(Model):
    """The sender, with one upright dipole."""

    position_m: Point = Field((0.0, 0.0), description="Where it stands.")
    height_m: Height = Field(1.2, description="Height of its antenna.")


class Receivers(Model):
    """Receivers, each with a row of upright dipoles half a wavelength apart."""

    positions_m: list[Point] | None = Field(
        None, min_length=3, max_length=MAX_RECEIVERS, description="Fixed places, if any."
    )
    count: int = Field(
        4, ge=3, le=MAX_RECEIVERS, description="How many to draw, without `positions_m`."
    )
    distance_m: Span = Field((2.0, 4.0), description="Drawn ones stand this far from the AP.")
    separation_m: float = Field(
        1.0, ge=0, description="Drawn ones stand at least this far from each other."
    )
    height_m: Height | list[Height] = Field(1.2, description="One height for all, or one each.")
    antennas: int = Field(3, ge=2, le=3, description="Antennas per receiver.")


class Radio(Model):
    """The Wi-Fi channel."""

    carrier_ghz: float = Field(5.24, ge=0.5, le=70, description="Centre frequency.")
    bandwidth_mhz: Literal[20, 40] = Field(20, description="Width of the channel.")
    packet_rate_hz: float = Field(100.0, gt=0, le=10_000, description="Packets sent per second.")


class Traffic(Model):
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


class Impairments(Model):
    """What the card does to the channel. Zero, or false, switches each off."""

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
    quantise: bool = Field(True, description="Round CSI to 8 bits. Logs are always rounded.")
    antenna_gain_spread_db: float = Field(
        2.0, ge=0, le=20, description="Deviation of each antenna's gain."
    )
    antenna_order_changes: bool = Field(
        True, description="The card sorts its chains by strength in each packet."
    )
    phase_jump_share: float = Field(
        0.0, ge=0, le=1, description="Share of packets in which phases jump by 90°."
    )


class Walk(Model):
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
    length_m: float = Field(12.0, ge=1, le=20_000, description="Length of a `random` walk.")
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
    wander_m: float = Field(
        0.08, ge=0, le=1, description="How far a walker strays from the path (RMS)."
    )
    truth: Literal["timed", "marked"] = Field(
        "timed", description="Score against the body, or the path untimed."
    )


class Body(Model):
    """The walker, as scatterers."""

    height_m: float = Field(
        1.72, ge=0.5, le=2.5, description="Height of the person; the chest is at 0.72 of it."
    )
    rcs_m2: float = Field(1.5, gt=0, le=100, description="Radar cross-section of the whole body.")
    limbs: bool = Field(
        True, description="Chest, hips, arms and legs; false is one point at the chest."
    )
    step_ripple: float = Field(
        0.15, ge=0, le=0.5, description="Relative swing of the speed within each step."
    )
    shadowing: bool = Field(True, description="The body weakens a line of sight that it crosses.")


class Disturbances(Model):
    """Other things that move."""

    second_person_m: list[Point] | None = Field(
        None, min_length=2, max_length=100, description="Paced to and fro."
    )
    fan_m: Point | None = Field(None, description="Where a three-bladed fan stands, 1 m high.")
    fan_turns_hz: float = Field(12.0, gt=0, le=100, description="Its turns per second.")


class DopplerOnly(Model):
    """Skip the radio and the detector: give the solvers the model's Doppler with chosen errors."""

    noise_hz: float = Field(
        1.0, ge=0, le=100, description="Deviation of the noise at each of 20 instants a second."
    )
    correlation_s: float = Field(0.0, ge=0, le=10, description="Its correlation time; 0 is white.")
    outlier_share: float = Field(
        0.0, ge=0, le=1, description="Share of values replaced by any within ±50 Hz."
    )


class SolverInput(Model):
    """What the solvers are told."""

    max_range_m: float = Field(6.0, ge=0.5, le=1000, description="Bound on distances from the AP.")
    given: list[Literal["receivers", "start", "heights", "bearings"]] = Field(
        [], description="What a user has measured. Bearings are rounded to 45°."
    )


class Scenario(Model):
    """A room, its devices, a walk, and the study to run on them."""

    format: Literal[1] = Field(1, description="Version of this file format.")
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
    detector: Literal["ridge", "paper"] = Field("ridge", description="`ridge` or `paper`.")
    grid: dict[str, Annotated[list[Any], Field(min_length=1)]] = Field(
        {}, description="Dotted keys and their values; every combination is run."
    )
    room: Room = Room()
    ap: AccessPoint = AccessPoint()
    receivers: Receivers = Receivers()
    radio: Radio = Radio()
    traffic: Traffic = Traffic()
    impairments: Impairments = Impairments()
    walk: Walk = Walk()
    body: Body = Body()
    disturbances: Disturbances = Disturbances()
    doppler_only: DopplerOnly | None = None
    solver: SolverInput = SolverInput()
    tuning: Tuning = Tuning()
