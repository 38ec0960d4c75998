"""The report: one HTML file that loads nothing and runs nothing."""

import base64
import io
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from amodlib import __version__
from amodlib.errors import InfeasibleError, printable
from amodlib.fleet import FleetCurves, analyse, busiest_link
from amodlib.report.summary import percent, sections
from amodlib.routing import solve
from amodlib.study import figure_2, figure_3

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PAPERS_EPSILON = 0.1
_ROWS = 8


def render(template: str, **values: Any) -> str:
    """Fill a template of this package. It escapes every value, so names stay text."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value) if isinstance(value, str) else value,
    )
    environment.filters |= {"number": format, "percent": percent}
    return environment.get_template(template).render(version=__version__, **values)


def report_page(
    curves: FleetCurves, summary: dict[str, Any], tables: dict[str, pd.DataFrame], target: float
) -> str:
    """Return the page of `amod solve`."""
    policy, roads = curves.policy, curves.policy.scenario.roads
    epsilon = policy.epsilon or _PAPERS_EPSILON
    baseline, conservative = _both_cases(curves, epsilon)
    needed = {
        share: int(np.argmax(curves.availability >= share))
        for share in sorted({0.5, 0.8, 0.9, 0.95, target})
        if curves.availability[-1] >= share
    }
    links = tables["links"]
    return render(
        "report.html",
        summary=summary,
        sections=sections(summary),
        target=target,
        needed=needed,
        curves=curves,
        epsilon=epsilon,
        both_cases=conservative is not None,
        busiest=roads.link_name(busiest_link(baseline.policy)),
        maps=None if roads.xy is None else _png(figure_2(policy)),
        on_globe=roads.crs is not None,
        panels=_png(figure_3(baseline, conservative)),
        priced=[*links[links["saturated"]].nlargest(_ROWS, "price_s").itertuples()],
        rebalancing=[*tables["rebalancing"].nlargest(_ROWS, "rate_per_hour").itertuples()],
    )


def _both_cases(curves: FleetCurves, epsilon: float) -> tuple[FleetCurves, FleetCurves | None]:
    """Return the baseline and the conservative case, or `curves` alone if the other cannot fit."""
    is_baseline = curves.policy.epsilon is None
    try:
        policy = solve(curves.policy.scenario, epsilon if is_baseline else None)
    except InfeasibleError:
        return curves, None
    other = analyse(policy, curves.max_fleet)
    return (curves, other) if is_baseline else (other, curves)


def _png(figure: "Figure") -> str:
    import matplotlib.pyplot as plt

    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=200, bbox_inches="tight", facecolor="white")
    plt.close(figure)
    return base64.b64encode(buffer.getvalue()).decode()
