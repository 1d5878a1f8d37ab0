"""Changes to the same links compose, in any order and however they are split."""

import numpy as np
import pandas as pd
import pytest

from infrajax import InputError, transport
from infrajax.messages import recording
from infrajax.options.transport import CaseOptions
from infrajax.transport.inputs.reading import read_case

CITIES = pd.DataFrame(
    {
        "id": list("ABCD"),
        "lon": [30, 30.5, 31, 30.5],
        "lat": [0, 0, 0, 0.4],
        "population": [1e6, 8e5, 6e5, 4e5],
    }
)
LINKS = pd.DataFrame(
    {
        "from": list("ABBAC"),
        "to": list("BCDDD"),
        "km": [60.0, 60, 50, 75, 75],
        "minutes": [50.0, 50, 45, 70, 80],
        "capacity": [10000.0, 8000, 6000, 5000, 5000],
    }
)
TRIPS = pd.DataFrame(
    {"from": list("ACABDA"), "to": list("CABABD"), "trips": [12e3, 9e3, 4e3, 4e3, 3e3, 2e3]}
)
SETTINGS = {"gdp": 2e4, "money_unit": 1e6, "value_of_time": 10, "value_per_truck": 2e4}
SETTINGS |= {"route_elasticity": np.inf, "relative_gap": 1e-8}
CASE = {"cities": CITIES, "links": LINKS, "trips": TRIPS, "parameters": SETTINGS}
CHOICES = {
    "type": ["regular", "expressway"],
    "capacity": [4000, 7000, 9000, 16000],
    "roughness": [1, 2, 8],
    "toll": [1, 5],
    "wait": [0, 10],
    "speed": [105, 140],
}


def upgrades(*rows):
    return pd.DataFrame(
        [{"action": "upgrade", "from": "A", "to": "C", "cost": 100} | x for x in rows]
    )


def roads_with_all(projects):
    """The open links, once all these projects are carried out."""
    links = LINKS.assign(roughness=[2, 5, 3, 9, 2], wait=[0, 20, 0, 0, 5])
    options = CaseOptions(links=links, projects=projects, parameters={"costs": "money"})
    with recording(private=True):
        case = read_case(options)
    arcs = case.links_with(range(len(case.projects)))
    table = pd.DataFrame(arcs._asdict()).assign(
        minutes=case.host.costs.minutes(arcs, case.host.settings)
    )
    table = table.assign(first=case.roads.ends[:, 0], second=case.roads.ends[:, 1])[arcs.open]
    table = table.drop(columns=["speed", "has_type_speed"])
    return table.sort_values(list(table)[::-1], ignore_index=True)


def random_rows(random):
    rows = []
    for _ in range(random.integers(2, 6)):
        first, second = random.choice(list("ABCD"), 2, replace=False)
        names = random.choice(list(CHOICES), random.integers(1, 4), replace=False)
        values = {name: random.choice(CHOICES[name]) for name in names}
        rows.append({"action": "upgrade", "from": first, "to": second} | values)
    link = LINKS.iloc[random.integers(5)][["from", "to"]].to_dict()
    rows += [link | {"action": "remove"}] * (random.random() < 0.4)
    link = LINKS.iloc[random.integers(5)][["from", "to"]].to_dict()
    new = {"action": "add", "km": 90.0, "type": random.choice(CHOICES["type"]), "capacity": 8500}
    return rows + [link | new] * (random.random() < 0.5)


@pytest.mark.parametrize("seed", range(12))
def test_rows_and_projects_compose_in_any_order_and_any_split(seed):
    random = np.random.default_rng(seed)
    rows = random_rows(random)
    table = pd.DataFrame(rows)
    whole = roads_with_all(table.assign(project="One"))
    by_attribute = [
        {k: x for k, x in row.items() if k == name or k not in CHOICES}
        for row in rows
        for name in set(row) & set(CHOICES)
        if row["action"] == "upgrade"
    ] + [row for row in rows if row["action"] != "upgrade"]
    for other in (table, pd.DataFrame(by_attribute)):
        shuffled = other.sample(frac=1, random_state=seed)
        for names in ("One", random.choice(list("PQR"), len(other))):
            pd.testing.assert_frame_equal(roads_with_all(shuffled.assign(project=names)), whole)


@pytest.fixture(scope="module")
def appraised():
    fast, wide = {"type": "expressway"}, {"capacity": 16000}
    projects = upgrades(
        {"project": "one row", "cost": 200} | fast | wide,
        *({"project": "type first"} | row for row in (fast, wide)),
        *({"project": "capacity first"} | row for row in (wide, fast)),
        {"project": "expressway"} | fast,
        {"project": "resurface", "speed": 75},
        {"project": "widen A-C", "capacity": 9000},
        {"project": "widen B-C", "capacity": 9000, "from": "B"},
        {"project": "narrow", "capacity": 7000},
    )
    return transport.appraise(**CASE, projects=projects, interactions=True)


@pytest.mark.slow
def test_a_second_row_over_the_same_links_counts(appraised):
    npv = appraised.projects["npv"]
    assert npv["one row"] == npv["type first"] == npv["capacity first"] > npv["expressway"]
    assert appraised.projects.at["type first", "km"] == 120


@pytest.mark.slow
def test_two_upgrades_of_one_road_build_no_second_road(appraised):
    pair = appraised.interactions.set_index(["project", "other"]).loc[("expressway", "resurface")]
    assert pair["gain_together"] == pytest.approx(appraised.projects.at["expressway", "total_gain"])
    assert pair["relation"] == "substitutes" and pair["share_roads"]


@pytest.mark.slow
def test_an_upgrade_leaves_better_links_alone(appraised):
    gains, notes = appraised.projects["total_gain"], " ".join(appraised.notes)
    assert gains["widen A-C"] == gains["widen B-C"] > 0 > gains["narrow"]
    assert "capacity is already better on 60.0 km" in notes and "done as written" in notes


def test_a_types_speed_never_lowers_a_links_own():
    links = LINKS.assign(minutes=[27.5, 50, 45, 70, 80])
    case = read_case(
        CaseOptions(
            **CASE | {"links": links}, projects=upgrades({"project": "P", "type": "expressway"})
        )
    )
    minutes = case.host.costs.minutes(case.links_with([0]), case.host.settings)
    assert sorted(minutes) == pytest.approx([27.5, 36, 45, 70, 80])


@pytest.mark.slow
def test_other_traffic_gains_and_a_forgotten_unit_is_refused(tmp_path):
    links, wider = (
        LINKS.assign(other_traffic=[9000, 9000, 0, 0, 0]),
        upgrades({"project": "P", "capacity": 16000}),
    )
    result = transport.appraise(
        **CASE | {"links": links, "trips": TRIPS.assign(trips=1e-6)}, projects=wider
    )
    today = result.link_traffic.query("other_traffic > 0")
    saved = today["driving_minutes"] - 50 * (1 + 0.15 * (today["volume"] / 16000) ** 4)
    expected = 9000 * saved.sum() / 60 * 10 * 365 / 1e6
    assert result.projects.at["P", "local_gain"] == pytest.approx(expected, rel=1e-3)
    (tmp_path / "case.toml").write_text('money = "millions of dollars"')
    settings = {k: x for k, x in SETTINGS.items() if k != "money_unit"} | {"value_per_truck": 0.02}
    with pytest.raises(InputError, match="times total income.*money_unit = 1e6"):
        transport.appraise(tmp_path, **CASE | {"parameters": settings}, projects=wider)


def test_the_hash_covers_ports_and_terms(open_case):
    def hashed(**changes):
        with recording(private=True):
            return read_case(CaseOptions(**open_case | changes)).input_hash

    cities, projects = open_case["cities"], open_case["projects"]
    others = (
        hashed(
            cities=cities.assign(
                port=cities["port"] | (cities.index == cities.index[~cities["port"]][0])
            )
        ),
        hashed(projects=projects.assign(growth=0.02)),
        hashed(projects=projects.assign(other_gain=1)),
    )
    assert len({hashed(), *others}) == 4 and hashed(links=open_case["links"][::-1]) == hashed()
