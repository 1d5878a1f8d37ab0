"""Nodes and links from a networkx graph or a GraphML file."""

import io
from typing import Any
from xml.etree import ElementTree

import numpy as np

from infrajax.data.networks.records import Record, standardised
from infrajax.errors import InputError
from infrajax.messages import note

_DIRECTED = "infrajax:directed"  # GraphML may mix directed and undirected edges
_TWO_WAY = ("0", "0.0", "false", "no")
# These differ between the two directions of one road.
_OF_ONE_DIRECTION = {
    "from",
    "to",
    "id",
    "key",
    "oneway",
    "reversed",
    "geometry",
    "bearing",
    "u",
    "v",
}


def _comparable(value: Any) -> str:
    """Numbers to ten digits, and lists in any order: OSMnx writes both as text."""
    try:
        return f"{float(value):.10g}"
    except (TypeError, ValueError):
        return "".join(sorted(str(value))) if str(value).startswith("[") else str(value)


def _facts(link: Record) -> frozenset[tuple[str, str]]:
    own = (key for key in link if str(key).casefold() not in _OF_ONE_DIRECTION)
    return frozenset((str(key), _comparable(link[key])) for key in own)


def _with_directions(links: list[Record], directed: list[bool], label: str) -> list[Record]:
    """A directed edge is a one-way link, and two equal ones in opposite directions are two-way."""
    waiting: dict[tuple[Any, ...], list[Record]] = {}
    arcs, kept = {(link["from"], link["to"]) for link in links}, []
    for link, is_directed in zip(links, directed, strict=True):
        start, end, facts = link["from"], link["to"], _facts(link)
        if is_directed and waiting.get((end, start, facts)):
            waiting[end, start, facts].pop()["oneway"] = 0
            continue
        kept.append(link)
        if str(link.get("oneway")).casefold() in _TWO_WAY and (end, start) not in arcs:
            link["oneway"] = 0  # it says so, and no other edge stands for the way back
        elif is_directed:
            link["oneway"] = 1
            waiting.setdefault((start, end, facts), []).append(link)
        else:
            link.setdefault("oneway", 0)
    one_way = sum(map(len, waiting.values()))
    if all(link["oneway"] == 0 for link in kept):
        kept = [{key: value for key, value in link.items() if key != "oneway"} for link in kept]
    remedy = " If these roads are two-way, make the graph undirected." * (len(kept) == one_way)
    note(
        f"{label} is directed. Equal links in opposite directions count as one two-way link "
        f"({len(links) - len(kept):,}), and others as one-way ({one_way:,}).{remedy}"
    )
    return kept


def graph_records(graph: Any, label: str) -> tuple[list[Record], list[Record], list[bool]]:
    """The nodes, the edges, and whether each edge is directed."""
    node_default, link_default = (graph.graph.get(f"{k}_default", {}) for k in ("node", "edge"))
    nodes = [node_default | facts for _, facts in graph.nodes(data=True)]
    for node in nodes:
        if np.shape(node.get("pos")) == (2,) and "lon" not in node:
            node["lon"], node["lat"] = node.pop("pos")
    nodes = standardised(nodes, ("id", "lon", "lat"), label)
    # Some programs number the nodes themselves and keep the user's id as an attribute.
    own = [node.get("id") for node in nodes]
    ids = dict(zip(graph, own if None not in own else graph, strict=True))
    nodes = [{"id": None} | node | {"id": ids[key]} for key, node in zip(graph, nodes, strict=True)]
    edges = list(graph.edges(data=True))
    links = standardised([link_default | facts for *_, facts in edges], ("km", "oneway"), label)
    directed = [link.pop(_DIRECTED, graph.is_directed()) for link in links]
    for link, (start, end, _), is_directed in zip(links, edges, directed, strict=True):
        # An undirected graph forgets which end came first, but the edge may say.
        said = str(link.get("to")), str(link.get("from"))
        if not is_directed and said == (str(ids[start]), str(ids[end])):
            start, end = end, start
        link |= {"from": ids[start], "to": ids[end]}
    return nodes, [dict.fromkeys(("from", "to")) | link for link in links], directed


def from_graph(graph: Any, label: str) -> tuple[list[Record], list[Record]]:
    nodes, links, directed = graph_records(graph, label)
    return nodes, _with_directions(links, directed, label) if any(directed) else links


def _for_networkx(data: bytes) -> bytes:
    """The file, rewritten so that networkx keeps shared defaults, directions and repeated ids."""
    root = ElementTree.fromstring(data)
    space = root.tag.removesuffix("graphml")
    for key in root.findall(f"{space}key"):
        if key.get("for", "all") == "all" and key.find(f"{space}default") is not None:
            key.set("for", "node")
            twin = key.makeelement(
                key.tag, key.attrib | {"for": "edge", "id": f"{key.get('id')}:edge"}
            )
            twin.extend(key)
            root.insert(0, twin)
    flag = {"id": _DIRECTED, "for": "edge", "attr.name": _DIRECTED, "attr.type": "boolean"}
    root.insert(0, root.makeelement(f"{space}key", flag))
    for graph in root.iter(f"{space}graph"):
        usual = str(graph.get("edgedefault") == "directed")
        graph.set("edgedefault", "directed")
        for number, edge in enumerate(graph.findall(f"{space}edge")):
            edge.set("id", f"e{number}")
            mark = ElementTree.SubElement(edge, f"{space}data", key=_DIRECTED)
            mark.text = edge.attrib.pop("directed", usual)
    if not space:
        root.set("xmlns", "http://graphml.graphdrawing.org/xmlns")
    return ElementTree.tostring(root)


def parse_graphml(data: bytes, label: str) -> Any:
    import networkx as nx

    try:
        return nx.read_graphml(io.BytesIO(_for_networkx(data)), force_multigraph=True)
    except (ElementTree.ParseError, nx.NetworkXError, ValueError, LookupError, TypeError) as error:
        raise InputError(f"{label} cannot be read as GraphML: {error}. Export it again.") from None
