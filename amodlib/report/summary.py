"""What was solved and what came of it, for programs and for people."""

import textwrap
from typing import Any

from amodlib.errors import printable as printable
from amodlib.io import City
from amodlib.io.notes import counted
from amodlib.routing import Policy
from amodlib.study import summarise

Lines = list[tuple[str, str]]  # a label, and its value in words


def describe(
    city: City, policy: Policy, fleet_size: int | None = None, target_availability: float = 0.95
) -> dict[str, Any]:
    """Return `amodlib.study.summarise`, with the account of the trip records and the notes."""
    summary = summarise(policy, fleet_size, target_availability)
    summary["target_availability"] = target_availability if fleet_size is None else None
    if city.trips is not None:
        summary |= {
            "trips_read": city.trips.read,
            "trips_used": city.trips.used,
            "trips_dropped": city.trips.dropped,
            "hours_covered": city.trips.hours_covered,
        }
    notes = list(city.notes)
    hours = (summary["road_load"] - summary["rebalancing_load"]) / summary["trips_per_hour"]
    if not 20 / 3600 <= hours <= 5:
        mean = f"{hours:,.1f} hours" if hours > 1 else f"{3600 * hours:.2g} seconds"
        notes.append(f"Warning: the mean trip takes {mean}. Check --time-unit and --length-unit.")
    return summary | {"notes": notes}


def sections(summary: dict[str, Any]) -> dict[str, Lines]:
    """Return the result of `describe` in words, under headings."""
    load, epsilon, target = (
        summary[key] for key in ("road_load", "epsilon", "target_availability")
    )
    empty = summary["rebalancing_load"] / load if load else 0
    case = "baseline: each link's mean count fits its capacity"
    if epsilon is not None:
        case = f"conservative: each link overflows at most {percent(epsilon)} of the time"
    least = "" if target is None else f", the fewest that give {percent(target)}"
    rate = summary["trips_per_hour"]
    found = {
        "City": [
            ("Dataset", summary["dataset"]),
            ("Roads", f"{summary['nodes']:,} nodes, {summary['links']:,} links"),
            ("Demand", f"{_amount(rate)} trips per hour between {summary['stations']:,} stations"),
        ],
        "Trip records": _account(summary) if "trips_read" in summary else [],
        "Routing, for a large fleet": [
            ("Case", case),
            ("Road load", f"{_amount(load)} vehicles, {empty:.1%} of them empty"),
            ("Saturated links", f"{summary['saturated_links']:,}"),
            (
                "Overflow",
                f"{summary['max_overflow_probability']:.1%} of the time on the worst link",
            ),
        ],
        "Fleet": [
            ("Size", counted(summary["fleet"], "vehicle") + least),
            ("Availability", f"{summary['availability']:.2%} of passengers find a vehicle"),
            ("On the road", _amount(summary["vehicles_on_road"])),
            ("Idle", _amount(summary["vehicles_idle"])),
        ],
    }
    return {heading: lines for heading, lines in found.items() if lines}


def _account(summary: dict[str, Any]) -> Lines:
    dropped = summary["trips_dropped"].items()
    return [
        ("Read", f"{summary['trips_read']:,}"),
        *((reason.replace("_", " ").capitalize(), f"{n:,} left out") for reason, n in dropped if n),
        ("Used", f"{summary['trips_used']:,}, over {counted(summary['hours_covered'], 'hour')}"),
    ]


def summary_text(summary: dict[str, Any], headed: dict[str, Lines] | None = None) -> str:
    """Return the result of `describe` as lines for a terminal, with `headed` for its `sections`."""
    lines = []
    for heading, rows in (headed or sections(summary)).items():
        lines += [heading, *(f"  {label:<17}{value}" for label, value in rows)]
    if summary["notes"]:
        lines.append("Notes")
    for text in summary["notes"]:
        lines += textwrap.wrap(text, 100, initial_indent="  - ", subsequent_indent="    ")
    return "\n".join(map(printable, lines))


def percent(share: float) -> str:
    """Return a share that the user chose, with all of its digits."""
    return f"{100 * share:.10g}%"


def _amount(value: float) -> str:
    return f"{value:,.1f}" if value >= 10 else f"{value:.3g}"
