// Fills the page from its data. Names from a recording are only ever set as text.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const { summary } = data;

function add(parent, tag, textContent = "", className = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent, className }));
}

function addKey(parent, name, colour) {
  const key = add(parent, "span", "", "key");
  add(key, "i").style.background = colour;
  key.append(name);
}

function addCard(grid, title) {
  const card = add(byId(grid), "section");
  add(card, "h2", title);
  return card;
}

function addTable(title, rows, grid = "tables") {
  if (!rows.length) return;
  const table = add(addCard(grid, title), "table");
  for (const cells of rows) {
    const row = add(table, "tr");
    cells.forEach((cell) => add(row, "td", cell));
  }
}

function showVerdict() {
  if (!data.verdict) return;
  const { trust, finding, advice } = data.verdict;
  byId("verdict").className = trust;
  add(byId("verdict"), "b", finding);
  byId("verdict").append(` ${advice}`);
}

function showFigures() {
  const cpu = Object.values(summary.stages).reduce((sum, stage) => sum + stage.cpu_s, 0);
  const figures = [
    summary.poses > 0 && [`${summary.path_m.toFixed(1)} m`, "path"],
    summary.poses > 0 && [`${summary.duration_s.toFixed(1)} s`, "recorded"],
    summary.errors && [`${(1e3 * summary.errors.trajectory.ate_m).toFixed(1)} mm`, "error (ATE)"],
    summary.duration_s > 0 && [`${((100 * cpu) / summary.duration_s).toFixed(1)}%`, "of one core"],
    summary.loops > 0 && [summary.loops, summary.loops === 1 ? "loop" : "loops"],
    summary.map && [`${summary.map.walkable_m2.toFixed(0)} m²`, "walkable"],
    [summary.warnings.length, summary.warnings.length === 1 ? "warning" : "warnings"],
  ];
  for (const [value, label] of figures.filter(Boolean)) {
    const figure = add(byId("figures"), "div");
    add(figure, "b", value);
    add(figure, "span", label);
  }
}

function showScene() {
  const lines = [
    { name: "path", points: unpack(data.path), colour: "#ff5a3c", width: 2 },
    { name: "truth", points: unpack(data.truth), colour: "#2b2f36", width: 5 },
    { name: "steps", points: unpack(data.map?.steps ?? ""), colour: "#19c3e6", width: 2, pairs: true },
    { name: "loops", points: unpack(data.loops), colour: "#ffd84d", width: 3, pairs: true },
  ].filter((line) => line.points.length);
  lines.forEach((line) => addKey(byId("legend"), line.name, line.colour));
  const view = new View(byId("view"), unpack(data.map?.points ?? ""), lines, summary.map?.storeys_m.at(-1) ?? Infinity);
  const colourings = [{ name: "height", points: view.points }, ...(data.map?.colourings ?? [])];
  colourings.forEach(({ name }) => add(byId("colouring"), "option", name));
  byId("colouring").onchange = ({ target }) => {
    const { colours, points, keys = [] } = colourings[target.selectedIndex];
    view.show(typeof points === "string" ? unpack(points) : colourings[0].points, colours && bytes(colours));
    byId("keys").replaceChildren();
    keys.forEach(([name, colour]) => addKey(byId("keys"), name, `rgb(${colour})`));
  };
  const first = colourings.findIndex(({ name }) => name === (summary.segmenter ? "classes" : "change"));
  if (first > 0) Object.assign(byId("colouring"), { selectedIndex: first }).dispatchEvent(new Event("change"));
  const cut = Object.assign(byId("cut"), { min: view.box[2][0], max: view.box[2][1] + 0.5, value: view.cut });
  cut.oninput = () => view.set({ cut: cut.value === cut.max ? Infinity : Number(cut.value) });
  byId("top").onclick = () => view.set({ yaw: 0, pitch: Math.PI / 2 });
  byId("reset").onclick = () => view.reset();
}

function showHealth() {
  if (!summary.health.length) return;
  const colours = { initialising: "#b8c0cc", good: "#1f9d68", degraded: "#e9a820", lost: "#c23b4e" };
  const card = addCard("health", "Health");
  const [bar, spells] = [add(card, "div", "", "bar"), summary.health];
  for (const { from_s, to_s, state, reason } of spells) {
    const spell = add(bar, "div");
    spell.style.flex = `${1e3 * (to_s - from_s)} 0 1px`;
    spell.style.background = colours[state];
    spell.title = `${from_s.toFixed(1)} s to ${to_s.toFixed(1)} s: ${state} ${reason && `(${reason})`}`;
  }
  const lengths = new Map();
  for (const { from_s, to_s, state, reason } of spells) {
    const name = reason ? `${state}: ${reason}` : state;
    lengths.set(name, [state, (lengths.get(name)?.[1] ?? 0) + to_s - from_s]);
  }
  lengths.forEach(([state, length], name) => addKey(card, `${name}, ${length.toFixed(1)} s`, colours[state]));
}

function showPlots() {
  for (const plot of data.plots) {
    const card = addCard("plots", plot.title);
    drawPlot(card, plot);
    if (plot.series.length > 1) plot.series.forEach(([name], i) => addKey(card, name, SERIES_COLOURS[i % SERIES_COLOURS.length]));
    add(card, "p", plot.note, "note");
  }
}

function addFrame(grid, { topic, size: [width, height], jpeg, features }) {
  const svg = shape(addCard(grid, topic), "svg", { viewBox: `-0.5 -0.5 ${width} ${height}`, role: "img" });
  shape(svg, "image", { x: -0.5, y: -0.5, width, height, href: `data:image/jpeg;base64,${jpeg}` });
  const ring = { r: width / 110, fill: "none", stroke: "#2dff8a", "stroke-width": width / 320 };
  const dot = (distance) => ({ r: width / 400, fill: `hsl(${(160 * Math.log(distance)) % 360} 100% 55%)` });
  features.forEach(([cx, cy, distance]) => shape(svg, "circle", { cx, cy, ...(distance ? dot(distance) : ring) }));
}

function showFrames() {
  data.frames.forEach((frame) => addFrame("plots", frame));
}

function showCalibration() {
  if (data.comparison) {
    addTable("Before and after", [["", "before", "after"], ...data.comparison.figures], "calibration");
    data.comparison.frames.forEach((frame) => addFrame("calibration", frame));
  }
  const digits = (sigma) => Math.min(6, Math.max(0, 1 - Math.floor(Math.log10(sigma || 1))));
  const entries = ({ value, sigma }) => value.map((own, i) => `${own.toFixed(digits(sigma[i]))} ± ${sigma[i].toFixed(digits(sigma[i]))}`);
  for (const { topic, adjusted, changes } of Object.values(summary.calibration)) {
    const rows = Object.entries(changes).map(([name, change]) => [name, entries(change).join(", ")]);
    const title = `${topic}: against its given calibration, which ${adjusted ? "was corrected" : "holds"}`;
    addTable(title, rows, data.comparison ? "calibration" : "tables");
  }
}

function showFlights() {
  const millimetres = (metres) => `${(1e3 * metres).toFixed(0)} mm`;
  const rows = (summary.map?.flights ?? []).map(({ steps, rise_m, tread_m, width_m, direction_deg, foot_m }) => [
    steps, millimetres(rise_m), millimetres(tread_m), `${width_m.toFixed(2)} m`, `${direction_deg.toFixed(0)}°`,
    foot_m.map((metres) => metres.toFixed(2)).join(", "),
  ]);
  if (rows.length) addTable("Flights of stairs", [["steps", "rise", "tread", "width", "direction", "foot"], ...rows], "storeys");
}

function showClasses() {
  const rows = (summary.map?.classes ?? []).map(({ label, name, points }) => [name, label, points]);
  if (rows.length) addTable("Classes", [["name", "label", "points"], ...rows], "storeys");
}

function showTables() {
  const stages = Object.entries(summary.stages).filter(([, stage]) => stage.cpu_s > 0);
  const perPose = (seconds) => `${((1e3 * seconds) / summary.poses).toFixed(2)} ms a pose`;
  addTable("Time per stage", stages.map(([name, { cpu_s }]) => [name, `${cpu_s.toFixed(2)} s of CPU`, perPose(cpu_s)]));
  const dropped = (reasons) => Object.entries(reasons).map(([reason, count]) => `${count} ${reason}`).join(", ");
  const topics = Object.entries(summary.messages);
  addTable("Messages", topics.map(([name, tally]) => [name, `${tally.used} used`, dropped(tally.dropped) || "none dropped"]));
  addTable("Concluded", data.conclusions);
}

byId("name").textContent = data.name;
summary.warnings.forEach((warning) => add(byId("warnings"), "li", warning));
[showVerdict, showFigures, showScene, showHealth, showStoreys, showFlights, showClasses, showPlots, showFrames, showTables, showCalibration].forEach((show) => show());
