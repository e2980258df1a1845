"""Settings of `live`."""

from wislat_sim.core.schema import Schema, setting


class FilterSettings(Schema):
    """The Gaussian-sum filter."""

    density: float = setting(1.0, "Of the walker's white acceleration, in m²/s³.")
    speed_sd_m_s: float = setting(0.8, "Deviation of each coordinate of an unknown velocity.")
    rate_lasting_s: float = setting(
        0.12, "Errors of rate are widened as if they lasted this long..."
    )
    excess_lasting_s: float = setting(0.8, "...and those of excess path as if this long.")
    bias_memory_s: float = setting(60.0, "A link's bias of excess path changes over this long.")
    noise_memory_s: float = setting(10.0, "The size of the errors is read from this much walking.")
    least_rate_scale: float = setting(0.5, "No deviation of a rate shrinks more.")
    passes: int = setting(2, "Linearisations of each update; a turn outdates the first.", le=9)
    survey_share: float = setting(
        0.5, "Of a survey's radii, the filter allows for this; the rest only distorts it.", ge=0
    )
    given_sd_m: float = setting(0.03, "Deviation of a position that was measured by hand.")


class SearchSettings(Schema):
    """Finding the walker."""

    spacing_m: float = setting(0.8, "Between the places where a walker is looked for.", ge=0.2)
    spread: float = setting(0.65, "Walkers are spread this much, over the devices' own spread.")
    places: int = setting(32, "The places that best fit the excess paths get a component.")
    blind_places: int = setting(200, "So many get one if no excess path is measured.")
    every_s: float = setting(3.0, "The search is repeated so often, in case the walker was lost.")
    lost: float = setting(1e-4, "Prior probability that they were, while walking...", lt=1)
    replaced: float = setting(0.02, "...and that a new walk begins elsewhere than the last.", lt=1)
    merge_m: float = setting(0.25, "Components this near each other become one.")
    least_weight: float = setting(1e-10, "A component with less of the posterior is dropped.", lt=1)
    mode_m: float = setting(1.5, "The position is the mean within this of the best component.")
    found_m: float = setting(1.5, "A position is given once its radius is this small...")
    longest_s: float = setting(1.0, "...or after this much walking, whatever its radius.")


class StateSettings(Schema):
    """Standing, and leaving."""

    stop_sd_m: float = setting(0.05, "A stop and a start hide about this much of the walk.")
    leaving_m_s: float = setting(0.8, "An echo that ends at this speed has faded, not stopped...")
    gone_s: float = setting(2.0, "...and after this long, or as long without packets, is gone.")


class MovedSettings(Schema):
    """The test for a device that was moved."""

    window_s: float = setting(20.0, "It fits this much of the latest walking...")
    every_s: float = setting(10.0, "...so often; a shorter walk is not tested.", ge=4)
    least_m: float = setting(0.8, "The device must fit this much farther off than its radius...")
    evidence: float = setting(1.25, "...and lower the cost by this much per second.")
    repeats: int = setting(3, "So many tests in a row must agree, since one may err.", ge=1)


class LiveSettings(Schema):
    """`live`, and the `track` command."""

    filter: FilterSettings = FilterSettings()
    search: SearchSettings = SearchSettings()
    states: StateSettings = StateSettings()
    moved: MovedSettings = MovedSettings()
    margin: float = setting(1.4, "Factor with which the radii hold in simulation.")
    site_share: float = setting(0.6, "Of the receivers' usual radius, this adds to the walker's.")
