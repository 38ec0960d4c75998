# %% [markdown]
# # A day in Manhattan
#
# The paper studies one morning hour, with traffic that flows freely. An operator buys a fleet for
# the whole day, in a city where traffic is slow. Which hour decides the size of the fleet? And how
# much of the answer rests on the assumed speed?
#
# We solve all 24 hours, solve them again at the speeds that were really observed, and then ask what
# it costs to make overflowing roads ever rarer.

# %% [markdown] tags=["beyond"]
# **Beyond the paper.** The paper suggests cutting a day into periods of steady demand, but does not
# try it. The model is the paper's; the results of this chapter are ours.

# %% tags=["parameters"]
dataset: str = "manhattan-2018"  # or "manhattan-2012", the authors' data
stations: int = 50  # stations to place, the same all day; at least 2
seed: int = 0  # starts the k-means search that places them
target_availability: float = 0.95  # the share of passengers that a fleet should serve
hour: int = 7  # the hour that is looked at closely; from 0 to 23
crowded_hours: int = 2  # hours from then to solve with the same room on slow roads; from 1 to 24
epsilon: float = 0.1  # one of the bounds on a link's overflow probability that are compared
exercise_seed: int = 0  # varies the numbers in the exercises

# %%
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from amodlib import plots
from amodlib.city import SPEED_M_PER_S, Scenario
from amodlib.fleet import analyse, least_fleet
from amodlib.io import load_dataset, observed_speeds
from amodlib.notebook import (
    check,
    compared,
    counted,
    exercise_rng,
    paced,
    record,
    say,
    show,
    signed,
    table,
)
from amodlib.routing import CapacityError, Policy, safe_load, solve

# %% [markdown] tags=["slide"]
# ### One fleet, 24 hours
#
# - Which hour decides the size of the fleet?
# - How much rests on the speed?
# - What does caution cost?
#
# Each hour is solved as a steady state of its own.

# %% [markdown]
# ## Twenty-four steady states
#
# Stations do not move during the day, so we place them once, on the whole day's pickups. They
# differ a little from those of [the results chapter](09_manhattan_results.py), and so do the
# numbers. Each hour is then a scenario of its own, with its own
# [linear program](06_linear_program.py).
#
# An hour's demand may not fit on the roads at all. The solver then tells us the largest share of it
# that would, and we keep that in place of a policy. (In the code, `paced` only reports the progress
# of a long loop.)


# %% tags=["hide-input"]
source = load_dataset(dataset)
if stations > (places := int(np.count_nonzero(source.pickups()))):
    say(f"Trips start at only {places} intersections, so we place that many stations.")
    stations = places
if target_availability > (highest := 1 - (stations - 1) / 1.98e6):
    say(f"That target needs about two million vehicles or more. We aim at {100 * highest:g}%.")
    target_availability = highest
hour_s = stations**2 / 2e5 + stations / (1 - target_availability) / 1e6  # about its time


# %%
def attempt(scenario: Scenario, bound: float | None = None) -> tuple:
    """The best policy, if there is one, and the share of the demand that fits."""
    try:
        return solve(scenario, bound), 1.0
    except CapacityError as error:
        return None, error.share


day = source.day(stations, seed)
scenarios = [day.scenario(h) for h in range(24)]
attempts = [attempt(s) for s in paced(scenarios, "The day", seconds=100 * hour_s)]
policies = {h: policy for h, (policy, _) in enumerate(attempts) if policy}

# %% [markdown]
# From each policy we take the *road load* $Z$, the mean number of vehicles on the road if everyone
# is served; the share of those that are empty; the number of *saturated* links, which are at their
# capacity; and the least fleet that reaches the target availability.


# %%
def measures(policy: Policy | None, fits: float) -> dict[str, float]:
    if policy is None:
        unknown = dict.fromkeys(["load", "empty", "saturated", "fleet"], np.nan)
        return {"fits": fits, **unknown}
    return {
        "fits": fits,
        "load": policy.road_load,
        "empty": policy.rebalancing_load / policy.road_load,
        "saturated": policy.saturated.sum(),
        "fleet": least_fleet(policy, target_availability),
    }


free = pd.DataFrame([measures(*each) for each in attempts])
free["trips"] = [scenario.trips_per_hour.sum() for scenario in scenarios]
peak, lull = int(free.fleet.idxmax()), int(free.fleet.idxmin())


# %% tags=["hide-input"] slide="The fleet through the day"
def clock(h: int) -> str:
    return f"{h:02}:00"


def spread(values: pd.Series, spec: str) -> str:
    runs = "runs from {b} to {a}"
    return compared(values.max(), values.min(), spec, more=runs, less=runs, same="stays at {a}")


def at_most(fits: float) -> str:
    return f"{np.floor(1000 * fits) / 1000:.1%}"  # rounded down, so that it does fit


def by_hour(ax: Axes, values: pd.Series, **style: object) -> None:
    """Draw each hour as a step, and cross out the hours that have no value."""
    ax.stairs(
        values, np.arange(25), **{"baseline": 0 if "fill" in style else None, "lw": 2} | style
    )
    ax.set(xlabel="Time of day (hours)", xlim=(0, 24), xticks=range(0, 25, 6))
    for h in values.index[values.isna()]:
        ax.text(h + 0.5, 0.04, "x", ha="center", transform=ax.get_xaxis_transform())


fig, (left, right) = plots.figure(columns=2)
moving = target_availability * free.load
reserve = free.fleet - moving
by_hour(left, free.fleet, fill=True, color=plots.IDLE, label="Idle")
by_hour(left, moving, fill=True, color=plots.EMPTY, label="Rebalancing")
by_hour(left, moving * (1 - free["empty"]), fill=True, color=plots.PASSENGER, label="Occupied")
left.set(ylabel="Least fleet (vehicles)", ylim=(0, 1.3 * free.fleet.max()))
left.legend(frameon=False, loc="upper left", fontsize=9, labelspacing=0.2)
by_hour(right, free["empty"], color=plots.EMPTY)
right.set(ylabel="Moving vehicles that are empty", ylim=(0, None))
right.yaxis.set_major_formatter("{x:.0%}")
show(
    fig,
    caption=f"The least fleet that serves {100 * target_availability:g}% in each hour. Its moving "
    f"part {spread(moving, ',.0f')}, and its idle reserve {spread(reserve, ',.1f')}.",
    alt="Left: the least fleet in each hour, stacked as occupied, rebalancing and idle vehicles. "
    "Right: the empty share of moving vehicles by hour.",
)

# %% tags=["hide-input"] slide="The hardest hour"
emptiest, fullest = int(free["empty"].idxmax()), int(free["empty"].idxmin())
too_full = ", ".join(f"{clock(h)} ({at_most(s)})" for h, s in free.fits[free.fits < 1].items())
say(f"""
The dataset is `{dataset}`, at 25 mph. To serve {100 * target_availability:g}% of its passengers
takes {counted(free.fleet[peak], "vehicle")} in the hardest hour, from {clock(peak)}, and
{free.fleet[lull]:,.0f} in the easiest, from {clock(lull)}. That is a factor of
{free.fleet[peak] / free.fleet[lull]:.1f}, while the demand differs by a factor of
{free.trips[peak] / free.trips[lull]:.1f}.

The hour with the most passengers starts at {clock(free.trips[list(policies)].idxmax())}. The fleet
also depends on how far they go, and on how many vehicles must drive back empty. The empty share
runs from {free["empty"][fullest]:.0%} at
{clock(fullest)} to {free["empty"][emptiest]:.0%} at {clock(emptiest)}.
""")
say(
    f"The crossed-out hours are infeasible, and are left out of those figures. With the share of "
    f"the demand that fits, they are {too_full}."
    if too_full
    else "Every hour's demand fits on the roads."
)

# %% [markdown]
# How much of a quiet hour's fleet is moving, and how much stands idle?
# [The results chapter](09_manhattan_results.py) split $m$ vehicles into $Z A(m)$ on the road and
# $I(m)$ idle, and found in (9.4) that $I(m) = A(m)\,(S + I(m-1))$ for $S$ stations. The two parts
# add up to $m = A(m)\,(Z + S + I(m-1))$, which gives (3.8) again:
#
# $$A(m) = \frac{m}{Z + S + I(m - 1)}, \qquad I(m) = m - Z\,A(m). \tag{12.1}$$
#
# Start from $I(0) = 0$, and add vehicles until the target is met. With $Z = 2$ and $S = 2$:

# %% [markdown] slide="The least fleet by hand"
# | $m$ | $Z + S + I(m-1)$ | $A(m)$ | $I(m) = m - Z A(m)$ |
# |---|---|---|---|
# | 1 | $4$ | $1/4$ | $1/2$ |
# | 2 | $9/2$ | $4/9$ | $10/9$ |
# | 3 | $46/9$ | $27/46$ | $42/23$ |

# %% [markdown]
# Since $27/46$ is the first above $1/2$, that town needs three vehicles to serve half of its
# passengers.


# %% slide="The same in code"
def fleet_for(load: float, count: int, target: float) -> int:
    fleet, available = 0, 0.0
    while available < target:
        idle = fleet - load * available
        fleet += 1
        available = fleet / (load + count + idle)
    return fleet


assert fleet_for(2, 2, 0.5) == 3
for h in peak, lull:
    by_hand = fleet_for(free.load[h], scenarios[h].station_count, target_availability)
    assert abs(by_hand - free.fleet[h]) <= 1e-4 * by_hand

# %% tags=["hide-input"] slide="The reserve ignores the demand"
rule = (scenarios[lull].station_count - 1) * target_availability / (1 - target_availability)
say(f"""
By (9.5) the idle reserve is at least $(S - 1) A / (1 - A)$, in which the demand does not appear.
Here that is {rule:,.1f} vehicles, and the exact reserve at {clock(lull)} is {reserve[lull]:,.1f}:
{reserve[lull] / free.fleet[lull]:.0%} of that hour's fleet. Each station needs a reserve, as
the policy never looks where the vehicles are. [Chapter 14](14_closing_the_loop.py) tries one that
does.
""")

# %% [markdown]
# ## The links that fill
#
# A saturated link forces someone onto a longer route. Its *price* is the driving time that would be
# saved if one more vehicle could use it. Are the same few streets to blame all day?

# %%
saturated = np.zeros((24, day.roads.link_count), dtype=bool)
for h, policy in policies.items():
    saturated[h] = policy.saturated
hours_full = saturated.sum(axis=0)
top_price_s = 3600 * np.max([each.link_price_h for each in policies.values()], axis=0)
binding = np.flatnonzero(hours_full)

# %% tags=["hide-input"] slide="When and where the roads are full"
land = source.zones()
fig, (left, right) = plots.figure(columns=2, size=(7.4, 8.2), width_ratios=[1, 1.1])
by_hour(left, free.saturated, fill=True, color=plots.BASELINE)
left.set(ylabel="Saturated links", ylim=(0, free.saturated.max() + 1), box_aspect=1)
left.locator_params(axis="y", integer=True)
plots.road_map(day.roads, right, land=land, colour="0.75")
right.scatter(*day.roads.xy[day.stations].T, 9, plots.PASSENGER, label="Station", zorder=3)
ends = day.roads.xy[np.c_[day.roads.tail, day.roads.head]]
for least, most, width in (1, 3, 2), (4, 8, 4), (9, 24, 6):
    drawn = ends[(least <= hours_full) & (hours_full <= most)]
    style = {"color": plots.BASELINE, "lw": width, "capstyle": "round"}
    right.add_collection(LineCollection(drawn, label=f"Full {least} to {most} hours", **style))
right.legend(loc="upper center", bbox_to_anchor=(0.5, -0.06), frameon=False, ncols=2, fontsize=9)
show(
    fig,
    caption="When and where the roads are full. A link is drawn wider the more hours it is "
    "saturated.",
    alt="Left: the number of saturated links in each hour. Right: an upright map of "
    "Manhattan, with the links that are saturated at some time of day in orange.",
)

# %% tags=["hide-input"]
at_station = np.isin([day.roads.tail[binding], day.roads.head[binding]], day.stations).any(axis=0)
say(
    f"""
    The day saturates {len(binding)} of the {day.roads.link_count:,} links, and at most
    {free.saturated.max():.0f} at once. The worst is full for {hours_full.max()} of the hours, and
    the highest price of the day is {top_price_s.max():.1f} seconds. Do not read the map as a
    traffic report: the model squeezes a whole neighbourhood's trips through one intersection, and
    a station stands at an end of {at_station.sum()} of these links.
    """
    if len(binding)
    else "No link is saturated in any hour that fits, so everyone takes a quickest route."
)

# %% tags=["hide-input"]
worst = binding[np.argsort(-hours_full[binding], kind="stable")[:5]]


def whereabouts(link: int) -> str:
    """A link's taxi zone, and the way it runs on the map."""
    zone = land["zone_name"].iloc[land.distance(shapely.Point(ends[link].mean(axis=0))).argmin()]
    bearing = np.degrees(np.arctan2(*(ends[link, 1] - ends[link, 0]))) - 29  # from the avenues
    return f"{zone}, {['uptown', 'east', 'downtown', 'west'][round(bearing / 90) % 4]}"


columns = {
    "Link": [whereabouts(link) for link in worst],
    "Limit (vehicles an hour)": day.roads.capacity_veh_per_h[worst],
    "Hours saturated": hours_full[worst],
    "Highest price (s)": top_price_s[worst],
}
if len(worst):
    say("These links are full most often. Each is named by its taxi zone and its direction.")
    table(pd.DataFrame(columns), ["", ",.0f", "", ".1f"])

# %% [markdown]
# ## At observed speeds
#
# So far every vehicle has driven at 25 mph. The source of the 2018 trips also has the speeds
# observed between taxi zones, from which we take one mean for each hour. It does not say
# [whose trips they are](08_manhattan_scenario.py). We use them for both datasets.

# %% [markdown] tags=["note"]
# **We realigned these speeds.** Each speed in the source is labelled with a time and two zones, but
# the labels seem to have slipped against the values. *As labelled*, the speed hardly changes all
# day, and the speeds in the two directions between two zones have a correlation of only 0.30. With
# the labels moved back, traffic is fastest at 04:00 and slowest at 11:00, and the correlation is
# 0.83. The repair is our inference, made in `data/derive_manhattan_2018.py`, so we show both.

# %% [markdown]
# Slower traffic raises a question that the paper never meets. A link's capacity is a number of
# vehicles $C$, and a flow of $C / T$ fills it, where $T$ is its travel time. If $T$ doubles, $C$
# and $C / T$ cannot both stay the same. So there are two choices.
#
# - **The same flow limit.** A street passes as many vehicles an hour as before, and they drive
#   closer together. $C$ doubles.
# - **The same room.** A street holds as many vehicles as before, so it passes half as many an hour.
#
# Take the same flow limit first. Every cost in the linear program grows by one factor and no
# constraint changes, so the best routes stay the best. We need not solve anything again: at the
# speed $v$, the road load is
#
# $$Z(v) = Z \times \frac{25 \text{ mph}}{v}. \tag{12.2}$$

# %% [markdown] tags=["slide"]
# ### Slower roads: two choices
#
# A flow of $C / T$ fills a link. If $T$ doubles:
#
# - **the same flow limit:** $C$ doubles, and so does the road load;
# - **the same room:** the link passes half as many an hour.


# %%
def slowed(scenario: Scenario, speed: float, keep: str) -> Scenario:
    """The scenario at a speed in m/s, keeping each link's "flow" limit or "room"."""
    factor = SPEED_M_PER_S / speed
    roads = scenario.roads.with_travel_time(factor * scenario.roads.travel_time_h)
    if keep == "flow":
        room = factor * roads.capacity_vehicles
        roads = replace(roads, capacity_vehicles=room, capacity_veh_per_h=np.inf)
    return scenario.with_roads(roads)


speeds = observed_speeds()
fleets = pd.DataFrame(np.nan, speeds.index, speeds.columns)
for reading in speeds:  # realigned, and as labelled
    for h, policy in policies.items():
        slow = slowed(scenarios[h], speeds.at[h, reading], "flow")
        same_routes = replace(policy, scenario=slow)
        fleets.at[h, reading] = least_fleet(same_routes, target_availability)

# %% [markdown]
# A fresh solve of the hardest hour confirms (12.2).

# %%
speed, slow_fleet = speeds.speed_m_per_s, fleets.speed_m_per_s
slow_peak = int(slow_fleet.idxmax())
afresh = solve(slowed(scenarios[slow_peak], speed[slow_peak], "flow"))
factor = SPEED_M_PER_S / speed[slow_peak]
assert np.isclose(afresh.road_load, factor * free.load[slow_peak])

# %% tags=["hide-input"] slide="The fleet at observed speeds"
fig, (left, right) = plots.figure(columns=2)
cases = [
    ("Free flow, 25 mph", pd.Series(SPEED_M_PER_S, speeds.index), free.fleet, plots.INK, "-", 1.2),
    ("Observed, realigned", speed, slow_fleet, plots.BASELINE, "-", 2),
    (
        "Observed, as labelled",
        speeds.as_labelled_m_per_s,
        fleets.as_labelled_m_per_s,
        plots.PASSENGER,
        ":",
        1.5,
    ),
]
for label, metres_a_second, needed, colour, style, width in cases:
    by_hour(left, metres_a_second / 0.44704, color=colour, ls=style, lw=width, label=label)
    by_hour(right, needed, color=colour, ls=style, lw=width)
left.set(ylabel="Speed (mph)", ylim=(0, 27))
right.set(ylabel="Least fleet (vehicles)", ylim=(0, None))
left.legend(frameon=False, loc="lower left", fontsize=9, labelspacing=0.2)
show(
    fig,
    caption="At observed speeds, the largest fleet of the day is "
    f"{slow_fleet.max() / free.fleet.max():.2f} times that of free flow.",
    alt="Left: speed by hour. Free flow is 25 mph; the observed speed falls "
    "from 18 at night to 9 by day; as labelled it is flat at about 12. Right: the least fleet by "
    "hour, for each of the three.",
)

# %% tags=["hide-input"]
say(f"""
By day, traffic reaches as little as {speed.min() / SPEED_M_PER_S:.0%} of the assumed speed. The
hardest hour {"is still" if slow_peak == peak else "is now"} the one from {clock(slow_peak)}, and it
needs {counted(slow_fleet.max(), "vehicle")}. With the speeds as labelled, without our repair, the
day would need {fleets.as_labelled_m_per_s.max():,.0f}: that is
{fleets.as_labelled_m_per_s.max() / free.fleet.max():.2f} times the fleet of free flow.
""")

# %% [markdown]
# Now keep the same room. This is the harsher choice: every limit on flow shrinks with the speed,
# so each hour must be solved again.

# %%
close_up = [(hour + later) % 24 for later in range(crowded_hours)]
tight = [slowed(scenarios[h], speed[h], "room") for h in close_up]
tight = paced(tight, "Slow roads", seconds=crowded_hours * (1 + stations**2 / 2500))
crowded = pd.DataFrame([measures(*attempt(each)) for each in tight], close_up)


# %% tags=["hide-input"] slide="The same room, on slow roads"
def verdict(fits: float) -> str:
    return "all" if fits == 1 else f"only {at_most(fits)}"


rows = {
    (clock(h), name): [verdict(case.fits[h]), case.saturated[h], needed[h]]
    for h in close_up
    for name, case, needed in [
        ("Free flow", free, free.fleet),
        ("Slow, same flow limit", free, slow_fleet),
        ("Slow, same room", crowded, crowded.fleet),
    ]
}
headings = ["Demand that fits", "Saturated links", "Least fleet"]
index = pd.MultiIndex.from_tuples(rows, names=["Hour", "Roads"])
table(pd.DataFrame(list(rows.values()), index, headings), ",.0f")

# %% tags=["hide-input"]
failed, fitted = crowded[crowded.fits < 1], crowded[crowded.fits == 1]
if len(fitted):
    added = signed(
        (fitted.fleet - slow_fleet).max(),
        ",.0f",
        more="at most {} to",
        less="nothing to",
        same="nothing to",
    )
    say(f"""
    Where the demand still fits, it saturates at most {counted(fitted.saturated.max(), "link")}, and
    detours add {added} the fleet.
    """)
if len(failed):
    say(f"""
    In the hour from {clock(failed.fits.idxmin())} no policy exists: the roads can take only
    {at_most(failed.fits.min())} of the demand. Yet those trips were made. So this
    is evidence against our assumptions (the capacities, the same room, the speeds, or funnelling
    trips through stations), and not a forecast of gridlock.
    """)

# %% [markdown]
# ## The price of caution
#
# Back to free flow. The baseline keeps each link's *mean* count within its capacity, so a saturated
# link of many vehicles overflows about half the time. The conservative case allows it a
# probability $\epsilon$, by holding its mean to a *safe load*. The paper tries one value. We try
# several, in the hour that the parameter `hour` names.

# %%
bounds = sorted({0.3, 0.1, 0.03, 0.01, 0.001, epsilon}, reverse=True)
rows = [measures(*attempt(scenarios[hour], bound)) for bound in bounds]
cautious = pd.DataFrame(rows, bounds)
cautious["extra"] = cautious.load - free.load[hour]

# A smaller epsilon only takes choices away.
assert (cautious.load.dropna().diff().dropna() > -1e-6 * cautious.load.max()).all()
assert (cautious.fits.diff().dropna() < 1e-6).all()

# %% tags=["hide-input"] slide="The price of caution"
columns = {
    "Safe load if $C = 10$": [float(safe_load(10, b)) for b in bounds],
    "Demand that fits": cautious.fits.map(verdict),
    "Saturated links": cautious.saturated,
    "Extra road load": cautious.extra,
    "Least fleet": cautious.fleet,
}
shown = pd.DataFrame(columns).rename_axis(r"$\epsilon$")
table(shown, [".1f", "", ".0f", "z.1f", ",.0f"], math=True)

# %% tags=["hide-input"]
possible, impossible = cautious[cautious.fits == 1].dropna(), cautious[cautious.fits < 1]
if len(possible):
    least = possible.index.min()
    change = signed(
        possible.extra[least],
        ",.1f",
        more="adds {} vehicles to",
        less="takes {} vehicles from",
        same="makes no visible change to",
    )
    say(f"""
    At $\\epsilon = {least:g}$, the tightest bound here that fits, caution {change} the road load
    of {free.load[hour]:,.0f} that the baseline has from {clock(hour)}. These roads never slow down;
    [the next chapter](13_congested_roads.py) shows what caution buys when they do.
    """)
say(
    f"""
    Caution has a hard limit. At $\\epsilon = {impossible.index.max():g}$ the hour from
    {clock(hour)} is infeasible: no detour will do, and only
    {at_most(impossible.fits.max())} of its demand fits.
    """
    if len(impossible)
    else "Every bound in the table can be met in this hour. A small enough one could not."
)
names = {
    "fits": "demand_that_fits",
    "load": "road_load",
    "empty": "empty_share",
    "saturated": "saturated_links",
    "fleet": "least_fleet",
    "trips": "trips_per_hour",
    "extra": "extra_road_load",
}
by_the_hour = free.assign(least_fleet_at_observed_speed=slow_fleet)
record(
    largest_fleet=free.fleet.max(),
    hardest_hour=peak,
    largest_fleet_at_observed_speed=slow_fleet.max(),
    by_hour=by_the_hour.rename(columns=names).rename_axis("hour"),
    same_room=crowded.rename(columns=names).rename_axis("hour"),
    by_epsilon=cautious.rename(columns=names).rename_axis("epsilon"),
)

# %% [markdown]
# To vary several things at once, use `amod sweep`, which solves a grid of parameters on all your
# cores and writes one table. The project's `docs/sweep.md` has the details.

# %% [markdown] slide="What to remember"
# ## What to remember
#
# - The stations and the target, not the demand, set a floor under the idle reserve.
# - With the same flow limits, half the speed doubles the road load.
# - Tighter capacities first force detours. Past a point, no routing fits at all.
# - Each hour here is a steady state. [Closing the loop](14_closing_the_loop.py) runs a real day.

# %% [markdown]
# ## Exercises

# %% [markdown] tags=["exercise", "easy"]
# **On the back of an envelope.** Estimate, to within 3%, the fleet that the policy `evening`
# needs for the availability below, with no recursion. Store it in `rough_fleet`.

# %% tags=["given"]
wanted = int(exercise_rng(exercise_seed, 1).integers(960, 995)) / 1000
evening = solve(source.scenario(hour=19, flow_per_hour=1e6))
say(f"The target is {wanted:.1%}, with 50 stations and a road load of {evening.road_load:,.0f}.")

# %% [markdown] tags=["solution"]
# By (9.5), the fleet is about $AZ$ on the road and $(S - 1) A / (1 - A)$ idle.

# %% tags=["solution"]
rough_fleet = wanted * evening.road_load + 49 * wanted / (1 - wanted)

# %% tags=["check"]
check(rough_fleet, least_fleet(evening, wanted), rel=0.03)

# %% [markdown] tags=["exercise", "medium"]
# **One fleet all day.** The operator owns the fleet below and uses all of it in every hour, in free
# flow. What share of the day's passengers is served, over the hours in `policies`? Store it in
# `served_all_day`.

# %% tags=["given"]
owned = int(exercise_rng(exercise_seed, 2).integers(30, 56)) * 50
say(f"The fleet has {owned:,} vehicles.")

# %% [markdown] tags=["solution"]
# Weight each hour's availability by its trips. A plain mean would count a quiet hour as much as
# a busy one.

# %% tags=["solution"]
hourly = [analyse(policy, owned).availability[owned] for policy in policies.values()]
served_all_day = np.average(hourly, weights=free.trips[list(policies)])

# %% tags=["check"]
feasible = free.dropna()
counts, share = np.array([scenarios[h].station_count for h in feasible.index]), 0
loads = feasible.load.to_numpy()
for m in range(1, owned + 1):
    share = m / (loads + counts + m - 1 - loads * share)
check(served_all_day, share @ feasible.trips / feasible.trips.sum(), rel=1e-5)

# %% [markdown] tags=["exercise", "medium"]
# **How slow is too slow?** The operator has the multiple below of the free-flow fleet for the
# policy `morning`, on roads without limit. What is the lowest speed at which it still serves 95%?
# Store it, in m/s and to within 1%, in `lowest_speed`.

# %% tags=["given"]
multiple = round(exercise_rng(exercise_seed, 3).uniform(1.3, 2.2), 2)
morning = solve(source.scenario(flow_per_hour=1e6))
bought = round(multiple * least_fleet(morning))
say(f"The multiple is {multiple}, which makes {bought:,} vehicles.")

# %% [markdown] tags=["solution"]
# The road load at speed $v$ is given by (12.2), and the fleet that it needs falls as $v$
# rises. So bisect on $v$.

# %% tags=["solution"]
too_slow, lowest_speed = 0.0, SPEED_M_PER_S
for _ in range(16):
    middle = (too_slow + lowest_speed) / 2
    load = morning.road_load * SPEED_M_PER_S / middle
    if fleet_for(load, 50, 0.95) <= bought:
        lowest_speed = middle
    else:
        too_slow = middle

# %% tags=["check"]
ladder = np.geomspace(1, SPEED_M_PER_S, 3000)
loads, share = morning.road_load * SPEED_M_PER_S / ladder, 0
for m in range(1, bought + 1):
    share = m / (loads + 50 + m - 1 - loads * share)
check(lowest_speed, np.interp(0.95, share, ladder), rel=0.01)

# %% [markdown] tags=["exercise", "hard"]
# **A wall without a solver.** In a balanced city, a station sends out at least the larger of its
# passengers' departures and arrivals, and takes in as many. All must use the links at its
# intersection. From that alone, find a factor beyond which the demand of the hour below cannot be
# multiplied in free flow. Store the smallest over the stations in `wall`.

# %% tags=["given"]
chosen = scenarios[chosen_hour := int(exercise_rng(exercise_seed, 4).integers(7, 23))]
say(f"Take the hour from {clock(chosen_hour)}, whose scenario is `chosen`.")

# %% [markdown] tags=["solution"]
# Add up the flow limits of the links that leave each station's intersection, and of those that
# enter it. The smaller sum, over the vehicles that must pass, bounds the factor. It is only a
# bound: a group of stations may be harder to leave than any one of them, and the solver finds such
# cuts too.

# %% tags=["solution"]
limit, nodes = day.roads.capacity_veh_per_h, day.roads.node_count
out, into = (np.bincount(end, limit, nodes) for end in (day.roads.tail, day.roads.head))
passing = np.maximum(chosen.departures_per_hour, chosen.arrivals_per_hour)
wall = (np.minimum(out, into)[chosen.stations] / passing).min()

# %% tags=["check"]
links, demand = chosen.roads.table(), chosen.table().assign(trips=chosen.trips_per_hour)
ratios = [
    links.groupby(end).capacity_veh_per_h.sum() / demand.groupby(side).trips.sum()
    for end in ("from_node", "to_node")
    for side in ("origin", "destination")
]
check(wall, pd.concat(ratios).min())

# %% [markdown] tags=["exercise", "medium", "plot"]
# **Fleet against demand.** From the table `free`, plot each hour's least fleet against its trips an
# hour, with both axes from zero. Where does the cloud point to at zero trips, and why? Why do hours
# with equal demand not need equal fleets?

# %% tags=["solution"]
fig, ax = plots.figure()
ax.scatter(free.trips, free.fleet)
ax.axhline(rule, color=plots.INK, linestyle=":", label="The least reserve")
ax.set(xlabel="Trips an hour", ylabel="Least fleet", xlim=(0, None), ylim=(0, None))
ax.legend()
show(fig, caption="No hour falls below the reserve.", alt="Least fleet against demand.")

# %% [markdown] tags=["solution"]
# By (9.5), the fleet tends to the reserve $(S - 1) A / (1 - A)$, not to zero. Above it lies $A Z$,
# and by Little's law $Z$ is the trips times their mean time, empty driving included. Hours differ
# in that time.

# %% [markdown] tags=["marking"]
# 2 points for the plot; 1 for the intercept as the idle reserve; 1 for the scatter, from the length
# of trips or the empty driving.
