"""Importing large maps, and `init --country` then `appraise` around the world."""

import json
import tempfile
import warnings
from pathlib import Path

import numpy as np

from benchmarks.harness import report, timed_process
from benchmarks.road_maps import road_map
from infrajax import transport

COUNTRIES = (
    *("Peru", "Brazil", "Chile", "Mexico", "Cuba", "Canada"),
    *("Kenya", "Nigeria", "Madagascar", "Morocco"),
    *("Vietnam", "India", "Japan", "Philippines", "Indonesia"),
    *("Poland", "Ireland", "Russia", "Australia", "New Zealand", "Fiji"),
)
COMMAND = "-m", "infrajax", "transport"


def bare_lines(cities, links, folder):
    """GeoJSON with no ids."""
    lines = cities[["lon", "lat"]].to_numpy()[links[["from", "to"]].to_numpy()].round(6)
    shapes = ({"type": "LineString", "coordinates": line} for line in lines.tolist())
    features = [{"type": "Feature", "properties": {}, "geometry": shape} for shape in shapes]
    content = {"type": "FeatureCollection", "features": features}
    (folder / "roads.geojson").write_text(json.dumps(content))
    return folder / "roads.geojson"


def gmns(cities, links, folder):
    nodes = cities[["id", "lon", "lat"]].set_axis(["node_id", "x_coord", "y_coord"], axis=1)
    nodes.to_csv(folder / "node.csv", index=False)
    table = links[["from", "to", "km"]].set_axis(["from_node_id", "to_node_id", "length"], axis=1)
    own = {"directed": 0, "facility_type": "arterial", "free_speed": 60, "capacity": 900}
    table.assign(**own, lanes=1 + table.index % 3).to_csv(
        folder / "link.csv", index_label="link_id"
    )
    return folder


def openstreetmap(cities, links, folder):
    """With a way for each segment, which is the slowest to read."""
    import osmium
    from osmium.osm.mutable import Node, Way

    tags = {"highway": "primary", "maxspeed": "80", "lanes": "2", "surface": "asphalt"}
    with osmium.SimpleWriter(folder / "roads.osm.pbf") as writer:
        for id, place in enumerate(cities[["lon", "lat"]].to_numpy().tolist(), 1):
            writer.add_node(Node(id=id, location=place))
        for id, ends in enumerate((links[["from", "to"]].to_numpy() + 1).tolist(), 1):
            writer.add_way(Way(id=id, nodes=ends, tags=tags))
    return folder / "roads.osm.pbf"


def made_up_map(segments, write, folder):
    """The number of segments, and the words that import them with 1,000 towns beside the roads."""
    case = road_map(round(segments / 1.42), 1000, projects=1)
    cities, links = case["cities"], case["links"]
    towns = cities.loc[cities["population"] > 0, ["id", "lon", "lat", "population"]]
    towns.eval("lon = lon + 0.01").to_csv(folder / "towns.csv", index=False)
    return len(links), (write(cities, links, folder), "--cities", folder / "towns.csv")


def large_map(segments, target):
    for write in (bare_lines, gmns, openstreetmap):
        with tempfile.TemporaryDirectory() as scratch:
            count, words = made_up_map(segments, write, Path(scratch))
            seconds, peak, _ = timed_process(
                *COMMAND, "import", *words, "--out", Path(scratch, "c")
            )
        report(
            f"Importing {count:,} segments, {write.__name__}",
            f"{seconds:.1f} s, {peak:.2f} GB",
            target,
        )


def start_up():
    with tempfile.TemporaryDirectory() as scratch:
        for run, target in (("first", "15 s"), ("cached", "3 s")):
            words = *COMMAND, "init", Path(scratch, run), "--country", "PE"
            seconds, peak, _ = timed_process(*words, cache=scratch)
            report(f"init --country PE, {run}", f"{seconds:.1f} s, {peak:.2f} GB", target)


def countries():
    warnings.simplefilter("ignore")
    for country in COUNTRIES:
        with tempfile.TemporaryDirectory() as folder:
            facts = transport.init_case(folder, country).to_dict()
            ((project, gain),) = transport.appraise(folder).params.items()
        assert np.isfinite(gain) and gain > 0
        report(country, f"{facts['towns']} towns, {facts['km']:,.0f} km; {project} {gain:.4%}")


def main(scale=1):
    large_map(50_000 * scale, "30 s, 2 GB" if scale == 10 else "")
    if scale == 1:
        start_up()
        countries()


if __name__ == "__main__":
    main()
    main(10)
