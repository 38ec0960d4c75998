"""The command that runs the study over a grid of parameters."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from amodlib.errors import InputError, printable


def sweep(
    grid: Annotated[
        Path,
        typer.Argument(metavar="GRID.yml", help="A value or a list for each parameter to set."),
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="[default: _build/sweeps/GRID.csv]")
    ] = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", help="Local processes.  [default: one a core]")
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Use a Dask cluster, such as tcp://127.0.0.1:8786."),
    ] = None,
) -> None:
    """Solve or replay each point of a grid into one table. A stopped sweep goes on where it was.

    The parameters are dataset, hour, stations, seed, speed_m_per_s, flow_per_hour, min_vehicles,
    demand_scale, epsilon (null is the baseline), fleet_size and target_availability. Add network
    with demand or trips for your own city, and controller or patience_min for replays: the other
    options of amod solve and amod replay go by the same names, with underscores.
    """
    from amodlib.output import staged_file
    from amodlib.report.folder import _write_csv
    from amodlib.sweep import CityPoint, read_grid, run_sweep

    out = out or Path("_build/sweeps", f"{grid.stem}.csv")
    if out.suffix.lower() != ".csv" or out.is_dir() or out.resolve() == grid.resolve():
        raise InputError(f"--out must name a file for the table that ends in .csv, not {out}.")
    if jobs is not None and scheduler is not None:
        raise InputError("--jobs is for local cores and --scheduler for a cluster. Give one.")
    # On losing its scheduler, Dask logs a traceback for what the sweep's own error says.
    logging.getLogger("distributed.client").disabled = True
    points = read_grid(grid)
    cities = {point.city(): point for point in points if isinstance(point, CityPoint)}
    if any(file.resolve() == out.resolve() for each in cities.values() for file in each.files()):
        raise InputError(f"{out} is one of the city's own files. Give --out another name.")
    done = run_sweep(points, out.with_suffix(".points.jsonl"), jobs=jobs, scheduler=scheduler)
    with staged_file(out) as staged:
        texts = done.table.select_dtypes(exclude=["number", "bool"]).fillna("").astype(str)
        _write_csv(done.table.assign(**dict(texts)), staged)
    counts = done.table["status"].value_counts()
    print(f"Points: {', '.join(f'{count:,} {status}' for status, count in counts.items())}.")
    for note in done.table.loc[done.table["status"] == "refused", "note"][:1]:
        print(f"The first was refused because: {printable(note)}")
    if done.reused:
        print(f"Of these, {done.reused:,} had been saved by an earlier run.")
    print(f"Wrote {out}")
