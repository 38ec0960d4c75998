# %% [markdown]
# # The Manhattan scenario
#
# How does a list of trips become a queueing network? The paper tries its method on a morning of New
# York taxi trips. Before we can ask whether its results reproduce, we need stations, rates, travel
# times and capacities. The paper describes the first two, and leaves the last two open.
#
# This chapter takes each step in turn, says what we had to assume, and ends with the paper's Figure
# 2.

# %% tags=["parameters"]
dataset: str = "manhattan-2018"  # or "manhattan-2012", the authors' data
hour: int = 7  # the hour of the day that starts then; from 0 to 23
stations: int = 50  # stations to place; at least 2
seed: int = 0  # starts the k-means search that places them
speed_m_per_s: float = 11.176  # the speed on every link: 25 mph; above 0
flow_per_hour: float = 1400.0  # the flow that fills a link; above 0
min_vehicles: float = 10.0  # the least that a link holds; at least 0
exercise_seed: int = 0  # varies the numbers in the exercises

# %%
import numpy as np
import shapely

from amodlib import plots
from amodlib.city import Scenario, nearest, place_stations
from amodlib.errors import InputError
from amodlib.fleet import cast
from amodlib.io import load_dataset
from amodlib.notebook import (
    check,
    compared,
    counted,
    exercise_rng,
    if_feasible,
    record,
    say,
    scaled_to_fit,
    show,
    signed,
    table,
)
from amodlib.routing import solve, travel_times_h, without_rebalancing
from amodlib.study import figure_2

# %% [markdown] tags=["slide"]
# ### From trips to a network
#
# The model needs four things.
#
# - **Stations** and **rates**: the paper says how.
# - **Travel times** and **capacities**: it does not, so we assume them.

# %% [markdown]
# ## The data
#
# The book comes with two datasets.
#
# - **`manhattan-2012`** is the authors' own: their road network and the taxi trips of 1 March 2012,
#   from their laboratory's public repository. It is under their licence, so it is fetched only when
#   you ask.
# - **`manhattan-2018`** ships with the book. Its demand is the mean of 2018's Thursdays between 61
#   districts, the *taxi zones*. We spread each zone's trips evenly over its intersections. Its
#   source, a ride-hailing simulator, does not say whose trips these are: yellow taxis', app-based
#   cars', or both. Its roads are *not* the paper's: they are a skeleton of two-way streets, traced
#   from the borders of the census's small districts.

# %% [markdown] tags=["slide"]
# ### Two datasets
#
# - `manhattan-2012`: the authors' roads and taxi trips. The fair test of the paper.
# - `manhattan-2018`: trips of unnamed vehicles, on a two-way skeleton of streets. A test of what
#   carries over.

# %%
data = load_dataset(dataset)
pickups = data.pickups(hour)  # the trips that start at each intersection

# %% tags=["hide-input"] slide="One hour, lasting for ever"
hourly = data.trips_per_hour.sum(axis=(1, 2))
fig, ax = plots.figure(size=(6, 2.6))
colours = np.where(np.arange(24) == hour, plots.PASSENGER, plots.IDLE)
ax.bar(np.arange(24) + 0.5, hourly, 0.85, color=colours)
ax.set(xlabel="Time of day (hours)", ylabel="Trips an hour", xticks=range(0, 25, 3), xlim=(0, 24))
show(
    fig,
    caption=f"The study takes one hour of `{dataset}`, in blue, and treats it as lasting for ever.",
    alt=f"A bar for each hour's trips, lowest from {hourly.argmin():02}:00 and highest from "
    f"{hourly.argmax():02}:00.",
)
say(f"""
This page uses `{dataset}`: {data.description}. It has {data.network.node_count:,} intersections and
{data.network.link_count:,} one-way links. From {hour:02}:00 to {hour + 1:02}:00 there are
{pickups.sum():,.0f} trips; the day's hourly counts run from {hourly.min():,.0f} to
{hourly.max():,.0f}. The paper takes 07:00 to 08:00, and counts 22,416.
""")
if dataset != "manhattan-2012":
    say("The two counts are of different years, and perhaps vehicles, so a match would be chance.")
if stations > (places := int(np.count_nonzero(pickups))):
    say(f"Trips start at only {places} intersections, so we place that many stations.")
    stations = places

# %% [markdown]
# ## Stations
#
# Passengers hail taxis anywhere, but the model needs them at a few stations. The paper groups the
# pickups by *k-means*, which looks for centres that make the mean squared distance from a pickup to
# its nearest centre small. It then moves each centre to the closest intersection.
#
# The usual search alternates two steps: give each pickup to its nearest centre, and move each
# centre to the mean of its pickups. Try it on one street, with pickups at 0, 1, 2, 6 and 8 km.

# %% [markdown] slide="k-means by hand"
# | Round | Centres | The first one's pickups | The second's | Their means |
# |---|---|---|---|---|
# | 1 | 0 and 1 | 0 | 1, 2, 6, 8 | 0 and 4.25 |
# | 2 | 0 and 4.25 | 0, 1, 2 | 6, 8 | 1 and 7 |
# | 3 | 1 and 7 | 0, 1, 2 | 6, 8 | 1 and 7 |

# %% [markdown]
# Neither step can raise the mean squared distance, and in round 3 nothing moves. Here are the same
# two steps for the city, from centres drawn at random. `nearest(a, b)` gives, for each point of
# `b`, the closest of `a`.

# %% slide="k-means for the city"
xy = data.network.xy  # each intersection's position, in metres
rng = np.random.default_rng(seed)
centres = xy[rng.choice(len(xy), stations, replace=False, p=pickups / pickups.sum())]
for _ in range(30):
    # Step 1: row i holds the pickups that are nearest to centre i.
    member = np.eye(stations)[nearest(centres, xy)].T * pickups
    # Step 2: each centre that has any moves to their mean.
    used = member.any(axis=1)
    centres[used] = member[used] @ xy / member[used].sum(axis=1, keepdims=True)

# %% [markdown]
# The library lets scikit-learn do this from ten well-spread starts, and keeps the best. We compare
# the two by how far a passenger would walk.

# %%
sites = place_stations(data.network, pickups, stations, seed)


def mean_walk(places: np.ndarray) -> float:
    metres = np.hypot(*(xy - places[nearest(places, xy)]).T)
    return np.average(metres, weights=pickups)


by_hand, by_library = mean_walk(xy[nearest(xy, centres)]), mean_walk(xy[sites])

# %% tags=["hide-input"] slide="Stations depend on the search"
differ = "{a} m on average with our stations, and {b} m with the library's"
walks = compared(by_hand, by_library, ",.0f", more=differ, less=differ, same="{a} m either way")
say(f"""
From a pickup's intersection to its station is {walks}. The search stops at a *local* optimum:
neither step improves it, but another start might. The seed picks the start. The paper does not list
its stations, so no seed can be called the right one, and
[the next chapter](09_manhattan_results.py) reports the spread over several.
""")

# %% [markdown]
# ## Rates
#
# Each end of a trip goes to the nearest station in a straight line. If $n_{ij}$ trips then go from
# station $i$ to station $j$ in $H$ hours, the Poisson rate that makes this count likeliest is
#
# $$\lambda_{ij} = \frac{n_{ij}}{H}. \tag{8.1}$$
#
# Here $H = 1$. A trip that ends at its own station needs no road, and is left out. The data count
# trips between *places*, which are zones or intersections. So we share out each place's trips among
# the stations, at both ends. Then we check that the library's `Scenario`, which holds the roads,
# stations and rates, agrees.

# %% [markdown] tags=["slide"]
# ### Rates are counts
#
# $$\lambda_{ij} = \frac{n_{ij}}{H}$$
#
# Each end of a trip goes to its nearest station. Trips within one station are left out.

# %%
station_of = np.eye(stations)[nearest(xy[sites], xy)]
share = data.place_share @ station_of  # of each place in the data, at each station
rates = share.T @ data.trips_per_hour[hour] @ share
within = np.trace(rates)  # the trips that end at their own station
np.fill_diagonal(rates, 0)

assumed = {
    "speed_m_per_s": speed_m_per_s,
    "flow_per_hour": flow_per_hour,
    "min_vehicles": min_vehicles,
}
scenario = data.scenario(hour, stations, seed, **assumed)
kept = np.isin(sites, scenario.stations)  # a station with no trips is dropped
assert np.allclose(rates[kept][:, kept], scenario.matrix())

# %% tags=["hide-input"] slide="Where vehicles gather and drain"
surplus, land = scenario.arrivals_per_hour - scenario.departures_per_hour, data.zones()
fig, (left, right) = plots.figure(1, 2, (7.4, 8.4), width_ratios=[1.1, 1])
plots.station_map(scenario, right, land=land, values=surplus, title="Vehicles gained an hour")
both_ways = np.r_[scenario.arrivals_per_hour, scenario.departures_per_hour]
ends = max(both_ways.min(), 1) / 1.5, 1.5 * both_ways.max()
left.plot(ends, ends, color=plots.INK, lw=0.8)
for chosen, label, colour, marker in (
    (surplus >= 0, "Gains vehicles", plots.EMPTY, "^"),
    (surplus < 0, "Loses vehicles", plots.PASSENGER, "v"),
):
    flows = scenario.departures_per_hour[chosen], scenario.arrivals_per_hour[chosen]
    left.scatter(*np.maximum(flows, ends[0]), label=label, color=colour, marker=marker, lw=0)
left.set(xscale="log", yscale="log", xlim=ends, ylim=ends, aspect=1)
left.set(xlabel="Trips that start there, an hour", ylabel="Trips that end there, an hour")
for axis in left.xaxis, left.yaxis:
    axis.set_major_formatter("{x:,.0f}")
    axis.set_minor_formatter("")
left.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, columnspacing=0.5)
show(
    fig,
    caption="A station off the diagonal gains or loses vehicles. On the map, a marker's area shows "
    "how fast.",
    alt="Left: each station's arrivals against its departures, on logarithmic axes, with the line "
    "of equality. Right: the same stations on a map of Manhattan, as triangles that point up "
    "where vehicles gather and down where they drain.",
)

# %% tags=["hide-input"] slide="Without rebalancing"
try:
    ceiling = cast(without_rebalancing(scenario)).availability_limit
    alone = f"no fleet, however large, could serve more than {ceiling:.1%} of the passengers"
except InputError:
    ceiling, alone = None, "the vehicles would end up in places that no trip leads out of"
say(f"""
We keep {rates.sum():,.0f} trips an hour, between {counted(len(scenario.origin), "pair")} of
stations, and leave out {within:,.0f}. The stations above the diagonal gain
{counted(surplus.clip(0).sum(), "vehicle")} an hour between them. Without rebalancing, {alone}.
""")

# %% [markdown]
# ## What the paper leaves open
#
# It gives no speed. Of the capacities it says only that they were lowered until some links were
# full, standing in for the room that other traffic takes. So these are **our assumptions**:
#
# - **The speed is 25 mph (40 km/h, or 11.2 m/s) on every link.** That has been the city's usual
#   limit
#   [since 7 November 2014](https://www.betweentheaxles.net/new-york-city-default-speed-limit-reduced-to-25mph-40kmh-3891).
#   On the paper's day, in 2012, it was 30 mph, and [observed speeds](12_day_in_manhattan.py) are
#   far below either.
# - **A flow of 1,400 vehicles an hour fills a link.** We chose it so that a few links saturate at
#   07:00, as in the paper.
# - **Every link holds at least 10 vehicles.** The count on a very short link is small, and so
#   strays far from its mean; a bound on its overflow would nearly close it.
#
# By Little's law, that flow keeps $1400\, T_i$ vehicles on a link whose travel time is $T_i$ hours.
# So with those defaults its capacity is
#
# $$C_i = \max(10,\ 1400\, T_i). \tag{8.2}$$
#
# On a short link the floor of 10 lets more than 1,400 an hour pass. None of the three was adjusted
# to match the paper's numbers, and the next chapter varies each.

# %% [markdown] tags=["slide"]
# ### Our assumptions
#
# 25 mph on every link: today's limit. In 2012 it was 30.
#
# $$C_i = \max(10,\ 1400\, T_i)$$
#
# The paper gives neither speed nor capacity.

# %%
roads = scenario.roads
room = np.maximum(min_vehicles, flow_per_hour * roads.travel_time_h)
assert np.allclose(roads.capacity_vehicles, room)

# %% tags=["hide-input"]
say(f"""
At {speed_m_per_s:g} m/s ({speed_m_per_s / 0.44704:.3g} mph) the median link takes
{counted(3600 * np.median(roads.travel_time_h), "second")}, and by (8.2) has a capacity of
{np.median(room):,.1f}. The floor of {min_vehicles:g} sets the capacity of
{(room == min_vehicles).mean():.0%} of the links. Is a floor needed? We try without one, and let
each link overflow at most 10% of the time.
""")
no_floor = scenario.with_roads(data.roads(**assumed | {"min_vehicles": 0}))
if if_feasible(lambda: solve(no_floor, 0.1), "that case"):
    say("A routing still fits, so this run could do without the floor.")

# %% [markdown]
# ## The paper's Figure 2
#
# That is all that [the linear program](06_linear_program.py) needs. If the demand did not fit on
# the roads, `scaled_to_fit` would say so, and go on with the share that does.

# %%
scenario, policy = scaled_to_fit(solve, scenario, "the baseline")

# %% tags=["hide-input"] slide="The paper's Figure 2"
heaviest = policy.link_flow.argmax()
zone = land["zone_name"].iloc[land.distance(shapely.Point(xy[roads.tail[heaviest]])).argmin()]
show(
    figure_2(policy, land),
    caption=f"The paper's Figure 2, on `{dataset}`: the roads, the stations and the optimal flow. "
    f"The heaviest, {policy.link_flow.max():,.0f} an hour, is in the zone of {zone}.",
    alt="Three upright maps of Manhattan: the road network; the stations, larger for more "
    "departures; and the flow of vehicles, darker for more, with any saturated links in orange.",
)

# %% tags=["hide-input"] slide="What is on the road"
classes = policy.classes()
classes["load"] = classes["rate_per_hour"] * classes["travel_time_s"] / 3600
kinds = classes.groupby(
    classes["empty"].map({False: "With a passenger", True: "Empty"}), sort=False
)
totals = kinds.agg(Classes=("load", "size"), trips=("rate_per_hour", "sum"), load=("load", "sum"))
totals["Mean minutes"] = 60 * totals["load"] / totals["trips"]
totals = totals.rename(columns={"trips": "Trips an hour", "load": "Road load"})
table(totals.rename_axis("Vehicles"), [",", ",.0f", ",.1f", ".1f"])
detours = policy.road_load - policy.rebalancing_load - without_rebalancing(scenario).road_load
longer = "the passengers' detours add {} vehicles to it"
cost = signed(detours, ",.2f", more=longer, less=longer, same="detours add nothing that shows")
say(f"""
The road load is {policy.road_load:,.1f} vehicles, and
{policy.rebalancing_load / policy.road_load:.0%} of it is empty. With
{policy.saturated.sum()} of the {roads.link_count:,} links saturated, {cost}.
""")
record(
    trips_in_the_hour=pickups.sum(),
    trips_within_a_station=within,
    mean_walk_m=by_library,
    availability_limit_without_rebalancing=ceiling,
    trips_per_hour=scenario.trips_per_hour.sum(),
    road_load=policy.road_load,
    rebalancing_load=policy.rebalancing_load,
    saturated_links=policy.saturated.sum(),
)

# %% [markdown] slide="What to remember"
# ## What to remember
#
# - Stations come from k-means on the pickups. Rates are counts of trips.
# - Speed and capacity are our assumptions. The paper gives neither.
# - Where arrivals and departures differ, vehicles must go back empty, or no fleet serves everyone.

# %% [markdown]
# ## Exercises

# %% [markdown] tags=["exercise", "easy"]
# **Little's law for a city.** Take the scenario `other`, of another hour. If every passenger were
# served, and went the quickest way, how many vehicles would be carrying one? Use `travel_times_h`,
# and store the number in `carrying`.

# %% tags=["given"]
other_hour = int(exercise_rng(exercise_seed, 1).integers(9, 23))
other = data.scenario(other_hour)
say(f"It is the hour from {other_hour:02}:00.")

# %% [markdown] tags=["solution"]
# Each pair keeps its rate times its travel time on the road.

# %% tags=["solution"]
carrying = (other.matrix() * travel_times_h(other.roads, other.stations)).sum()

# %% tags=["check"]
check(carrying, without_rebalancing(other).road_load)

# %% [markdown] tags=["exercise", "medium"]
# **Too few stations.** Coarse stations hide short trips. With the number of stations below, and the
# other arguments of `data.scenario` at their defaults, what share of the trips from 07:00 to 08:00
# is left out? Store it in `hidden`.

# %% tags=["given"]
few = int(exercise_rng(exercise_seed, 2).integers(4, 16))
say(f"Place {few} stations.")

# %% [markdown] tags=["solution"]
# Compare the scenario's trips with the dataset's. The trips left out would still need vehicles.

# %% tags=["solution"]
hidden = 1 - data.scenario(stations=few).trips_per_hour.sum() / data.pickups(7).sum()

# %% tags=["check"]
coarse = data.day(data.scenario(stations=few).station_names).trips_per_hour[7]
check(hidden, np.trace(coarse) / coarse.sum())

# %% [markdown] tags=["exercise", "hard"]
# **Reverse the tide.** The scenario `two_way` has roads without limit, whose links all run both
# ways at the same speed. Suppose that every trip below is joined by a share of a trip in the
# opposite direction. Without solving again, find the load of the empty vehicles from that of
# `before`, and store it in `empty_after`.

# %% tags=["given"]
two_way = load_dataset("manhattan-2018").scenario(flow_per_hour=1e6)
before = solve(two_way)
returning = round(exercise_rng(exercise_seed, 3).uniform(0.2, 1.8), 2)
say(f"The share is {returning}. Before, the empty load was {before.rebalancing_load:.1f}.")

# %% [markdown] tags=["solution"]
# Every station's surplus is multiplied by one less that share, and so is the cheapest flow that
# removes it. If the factor is negative the flow reverses, which on these roads costs the same.

# %% tags=["solution"]
empty_after = abs(1 - returning) * before.rebalancing_load

# %% tags=["check"]
both = two_way.matrix() + returning * two_way.matrix().T
after = solve(Scenario.from_matrix(two_way.roads, two_way.stations, both))
check(empty_after, after.rebalancing_load, abs=1e-6)

# %% [markdown] tags=["exercise", "medium", "plot"]
# **How far to walk?** Place 10, 20, 40, 80 and 160 stations on `pickups`, and plot the mean walk
# against their number, on logarithmic axes. What slope would you expect if pickups were spread
# evenly over a plane? Compare it with yours, and give one reason why they might differ.

# %% tags=["solution"]
numbers = [10, 20, 40, 80, 160]
walked = [mean_walk(xy[place_stations(data.network, pickups, n)]) for n in numbers]
slope = np.polyfit(np.log(numbers), np.log(walked), 1)[0]
fig, ax = plots.figure()
ax.loglog(numbers, walked, "o-")
ax.set(xlabel="Stations", ylabel="Mean walk (m)")
show(fig, caption=f"The slope is {slope:.2f}.", alt="The mean walk against the stations.")

# %% [markdown] tags=["solution"]
# Each of $S$ stations covers an area in proportion to $1/S$, so distances go as $S^{-1/2}$: four
# times the stations for half the walk. Our pickups stand at a few hundred intersections, and one at
# a station walks nowhere, which steepens the line as $S$ nears their number.

# %% [markdown] tags=["marking"]
# 2 points for the plot, with labelled logarithmic axes; 1 for the slope of $-1/2$ from the area;
# 1 for a sound reason, such as the intersections or the island's narrowness.
