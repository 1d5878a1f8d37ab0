// The report's map. Users' names reach the page only through textContent.
(function (atlas) {
  "use strict";
  const data = JSON.parse(atlas.querySelector("script[type='application/json']").textContent);
  const find = (selector) => atlas.querySelector(selector);
  const element = (tag, text) => Object.assign(document.createElement(tag), { textContent: text });
  const points = (flat) => {
    const line = [];
    for (let n = 0, lon = 0, lat = 0; n < flat.length; n += 2) {
      lon += flat[n];
      lat += flat[n + 1];
      line.push([lat / data.scale, lon / data.scale]);
    }
    return line;
  };
  const lines = data.lines.map(points);
  const towns = data.towns.map(([name, lon, lat, people]) => ({ name, people, at: [lat, lon] }));

  atlas.classList.add("ready");
  const map = L.map(find(".view"), {
    preferCanvas: true, attributionControl: false, zoomSnap: 0.25, scrollWheelZoom: false,
  });
  const showAll = () => map.fitBounds(data.bounds, { animate: false });
  showAll();
  map.on("focus", () => map.scrollWheelZoom.enable()).on("blur", () => map.scrollWheelZoom.disable());
  L.control.scale({ imperial: false }).addTo(map);
  const quiet = { interactive: false };
  const land = { color: "#aab4bd", weight: 0.8, fillColor: "#fbfaf6", fillOpacity: 1, ...quiet };
  data.land.forEach((ring) => L.polygon(points(ring), land).addTo(map));
  const drawn = L.layerGroup().addTo(map), labels = L.layerGroup().addTo(map);
  const marked = L.polyline([], { color: "#111", weight: 3, renderer: L.svg(), ...quiet }).addTo(map);
  const hover = L.DomUtil.create("div", "hover");
  Object.assign(L.control({ position: "topright" }), { onAdd: () => hover }).addTo(map);

  const projectChoice = find("[name=project]"), layerChoice = find("[name=layer]");
  data.projects.forEach((project, n) => projectChoice.add(new Option(project.name, n)));
  new Set(data.layers.map((layer) => layer.title)).forEach((title) => layerChoice.add(new Option(title)));
  if (data.checks.length) layerChoice.add(new Option(data.checksTitle));
  projectChoice.parentNode.hidden = find("[name=near]").hidden = !data.projects.length;
  const project = () => data.projects[projectChoice.value];
  const ofProject = (layer) => layer.project === null || layer.project === project().name;
  const number = (value) => value.toLocaleString("en", {
    maximumSignificantDigits: 3, ...(value >= 1e6 ? { notation: "compact", compactDisplay: "long" } : {}),
  });
  const sign = (value, signed) => (value < 0 ? "\u2212" : signed && value > 0 ? "+" : "");
  function shown(layer, n) {
    const value = layer.values[n], size = number(Math.abs(value) * (layer.percent ? 100 : 1));
    const [before, after] = layer.around;
    const text = `${sign(value, layer.signed)}${before}${size}${layer.percent ? "%" : ""} ${after}`.trim();
    const base = data.layers.find((each) => each.title === layer.changeIn);
    if (!base || !value) return text;
    const today = base.values[n];
    return today ? `${sign(value, true)}${number(Math.abs((100 * value) / today))}% (${text})` : `new (${text})`;
  }
  const chosenLayer = () => data.layers.find((each) => each.title === layerChoice.value && ofProject(each));
  const radius = (town) => 2.5 + 9 * Math.sqrt(town.people / towns[0].people);

  const bySize = (layer) => [...layer.values.keys()].filter((n) => layer.values[n] !== null)
    .sort((a, b) => Math.abs(layer.values[b]) - Math.abs(layer.values[a]));

  function addKey(text, colour, height) {
    const key = element("span", text), swatch = element("i", "");
    Object.assign(swatch.style, { background: colour, height: height + "px" });
    key.prepend(swatch);
    find(".legend").append(key);
  }

  function drawLayer(layer) {
    const members = layer.classes.map(() => []);
    layer.values.forEach((value, n) => {
      const rank = value === null ? -1 : layer.classes.findIndex((kind) => value <= kind.upTo);
      if (rank >= 0) members[rank].push(n);
    });
    find(".legend").append(element("b", layer.unit));
    layer.classes.forEach((kind, rank) => {
      if (members[rank].length) addKey(kind.label, kind.colour, layer.onTowns ? 10 : kind.width + 1);
    });
    if (layer.onTowns) {
      const colours = [];
      members.forEach((own, rank) => own.forEach((n) => (colours[n] = layer.classes[rank].colour)));
      // Those that gain or lose most lie on top.
      return bySize(layer).reverse().forEach((n) => L.circleMarker(towns[n].at, {
        radius: radius(towns[n]), color: "#555", weight: 0.5, fillColor: colours[n], fillOpacity: 0.95, ...quiet,
      }).addTo(drawn));
    }
    [...layer.classes.keys()].sort((a, b) => layer.classes[a].width - layer.classes[b].width).forEach((rank) => {
      const { colour, width } = layer.classes[rank];
      L.polyline(members[rank].map((n) => lines[n]), { color: colour, weight: width, ...quiet }).addTo(drawn);
    });
  }

  function draw() {
    drawn.clearLayers();
    find(".legend").replaceChildren();
    const layer = chosenLayer();
    if (project()) {
      const own = project().lines.map((n) => lines[n]);
      L.polyline(own, { color: data.projectColour, weight: 11, opacity: 0.75, ...quiet }).addTo(drawn);
    }
    L.polyline(lines.slice(0, data.today), { color: "#b9c0c7", weight: 0.7, ...quiet }).addTo(drawn);
    if (layer) drawLayer(layer);
    else if (layerChoice.value === data.checksTitle) {
      data.checks.forEach(([, lon, lat]) => L.circleMarker([lat, lon], {
        radius: 6, color: "#D55E00", weight: 2, ...quiet,
      }).addTo(drawn));
      addKey("legal, and usually a mistake", "#D55E00", 10);
    } else find(".legend").append(element("b", "This layer is drawn only for the leading projects."));
    if (project()) addKey(project().name, data.projectColour, 8);
    forget();
    label();
  }

  // A label stands beside its place, and covers no other label and none of the leading towns' dots.
  function label() {
    labels.clearLayers();
    const layer = chosenLayer(), size = map.getSize(), dots = layer && layer.onTowns, view = map.getBounds();
    const seen = (place) => view.contains(place.at), pixel = (place) => map.latLngToContainerPoint(place.at);
    const leading = dots ? bySize(layer).map((n) => towns[n]).filter(seen).slice(0, 25) : [];
    const ends = (project() ? project().ends : []).map(([name, lon, lat]) => ({
      people: 0, ...towns.find((town) => town.name === name), name, at: [lat, lon], end: true,
    }));
    const reach = (place) => (dots && place.people ? radius(place) : 3);
    const square = (place) => L.bounds(pixel(place).subtract([reach(place), reach(place)]), pixel(place).add([reach(place), reach(place)]));
    const taken = leading.map(square), done = new Set();
    for (const place of [...ends, ...leading.slice(0, 6), ...towns].filter(seen)) {
      if (done.size >= (place.end ? 40 : Math.max(size.x / 60, 8)) || !place.name || done.has(place.name)) continue;
      const at = pixel(place), width = 7.5 * place.name.length, gap = reach(place) + 3;
      const corners = [[gap, -8], [-gap - width, -8], [-width / 2, -gap - 16], [-width / 2, gap]];
      const boxes = corners.map((corner) => L.bounds(at.add(corner), at.add(corner).add([width, 16])));
      const inside = boxes.filter((box) => L.bounds([0, 0], size).contains(box));
      const clearOf = (others) => inside.find((own) => !others.some((other) => own.overlaps(other)));
      const box = clearOf(taken) || (place.end && clearOf(taken.slice(leading.length)));
      if (!box) continue;
      taken.push(box);
      done.add(place.name);
      const text = element("span", place.name);
      text.style.textAlign = ["left", "right", "center", "center"][boxes.indexOf(box)];
      const className = place.end ? "town end" : "town";
      const icon = L.divIcon({ className, html: text, iconSize: [width, 16], iconAnchor: at.subtract(box.min) });
      L.marker(place.at, { icon, keyboard: false, ...quiet }).addTo(labels);
      if (dots && place.people) continue;
      L.circleMarker(place.at, { radius: 2.5, stroke: false, fillColor: "#1d2530", fillOpacity: 1, ...quiet }).addTo(labels);
    }
  }

  function forget() {
    marked.setLatLngs([]);
    hover.textContent = "";
  }

  function describe(event) {
    const { lat, lng } = event.latlng, squeeze = Math.cos((lat * Math.PI) / 180);
    const pixel = Math.abs(map.containerPointToLatLng(event.containerPoint.add([0, 1])).lat - lat);
    const here = L.point(0, 0), seen = ([y, x]) => L.point(((x - lng) * squeeze) / pixel, (y - lat) / pixel);
    const values = (onTowns, n) => data.layers
      .filter((layer) => layer.onTowns === onTowns && ofProject(layer) && layer.values[n] != null)
      .map((layer) => `${layer.title}: ${shown(layer, n)}`);
    const checking = layerChoice.value === data.checksTitle;
    const check = checking && data.checks.find(([, x, y]) => seen([y, x]).distanceTo(here) < 8);
    const town = towns.findIndex((each) => seen(each.at).distanceTo(here) < 5);
    let nearest = -1, least = 8;
    const open = new Set(project() ? project().lines : []);
    lines.forEach((line, n) => {
      if (n >= data.today && !open.has(n)) return;
      for (let k = 1; k < line.length; k++) {
        const distance = L.LineUtil.pointToSegmentDistance(here, seen(line[k - 1]), seen(line[k]));
        if (distance < least) [nearest, least] = [n, distance];
      }
    });
    let text = [];
    if (check) text = [check[0]];
    else if (town >= 0) {
      text = [towns[town].name, `${towns[town].people.toLocaleString("en")} people`, ...values(true, town)];
    } else if (nearest >= 0) {
      const [from, to, type, km] = data.roads.map((column) => column[nearest]);
      text = [`${data.nodes[from]} \u2013 ${data.nodes[to]}`, `${km} km, ${data.types[type]}`, ...values(false, nearest)];
    }
    marked.setLatLngs(!check && town < 0 && nearest >= 0 ? lines[nearest] : []);
    hover.textContent = text.join("\n");
  }

  const extent = () => L.latLngBounds(project().lines.flatMap((n) => lines[n]));
  const showProject = () => map.fitBounds(extent().pad(0.6), { animate: false, maxZoom: 15 });
  let wholeZoom = map.getZoom();
  layerChoice.onchange = draw;
  projectChoice.onchange = () => {
    if (map.getZoom() > wholeZoom || !map.getBounds().contains(extent())) showProject();
    draw();
  };
  find("[name=all]").onclick = () => (wholeZoom = showAll().getZoom());
  find("[name=near]").onclick = showProject;
  map.on("moveend", label).on("mousemove click", describe).on("mouseout movestart", forget);
  draw();
  atlas.map = map;
})(document.currentScript.parentNode);
