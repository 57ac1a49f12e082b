// Steering a chart with buttons, keys, a mouse or fingers.

const RECENT_DAYS = { Year: 365, Month: 30, Day: 1 };
const LEAST_DRAG_PIXELS = 6;
const LEGEND =
  "Pale blue: the 80% range forecast for the next measurement, with a line at the usual flux. " +
  "Orange: an episode, from its trigger to its last alarm. Dashed: the threshold. " +
  "Grey: limits, retracted episodes, and kinds of change that raise no alarm. Purple bar: a neutrino. " +
  "Drag, pinch or Ctrl-scroll to zoom.";

function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function mountChart(figure, data) {
  const controls = add(figure, "div", { className: "controls" });
  const canvas = add(figure, "canvas", { tabIndex: 0, role: "img" });
  canvas.ariaLabel = `Measurements and scores of ${figure.dataset.subject}`;
  const range = document.createElement("output");
  const home = JSON.parse(figure.dataset.span ?? "null");
  const chart = new Chart(canvas, data, home, (span) => {
    range.value = span.map(timeText).join(" to ");
  });
  addButtons(controls, chart);
  controls.append(range);
  if (!home) add(figure, "figcaption", { textContent: LEGEND });
  followKeysAndWheel(chart);
  followPointers(chart);
  showReadout(chart, add(figure, "div", { className: "readout", hidden: true }));
  chart.show(chart.home);
  const redraw = () => chart.show(chart.span);
  new ResizeObserver(redraw).observe(controls);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
}

function addButtons(controls, chart) {
  const button = (textContent, onclick, ariaLabel = textContent) =>
    add(controls, "button", { textContent, onclick, ariaLabel });
  button("+", () => chart.zoom(0.5), "Zoom in");
  button("−", () => chart.zoom(2), "Zoom out");
  if (chart.isCloseUp) return button("Flare", () => chart.show(chart.home));
  button("All", () => chart.show(chart.whole));
  for (const [name, days] of Object.entries(RECENT_DAYS)) {
    const span = chart.since(chart.newest - days);
    const hasDetail = chart.panels.some((panel) => panel.rowsIn(span).length > 5);
    if (hasDetail && span[0] > chart.whole[0]) button(name, () => chart.show(span));
  }
}

function followKeysAndWheel(chart) {
  const keys = {
    ArrowLeft: () => chart.pan(-0.2),
    ArrowRight: () => chart.pan(0.2),
    "+": () => chart.zoom(0.5),
    "-": () => chart.zoom(2),
  };
  chart.canvas.onkeydown = (event) => keys[event.key]?.();
  chart.canvas.ondblclick = () => chart.show(chart.home);
  // The plain wheel is left to scroll the page. A touchpad's pinch comes with Ctrl.
  chart.canvas.onwheel = (event) => {
    if (event.ctrlKey) {
      chart.zoom(Math.exp(clamp(event.deltaY / 100, -0.4, 0.4)), chart.timeAt(event.offsetX));
    } else if (Math.abs(event.deltaX) > Math.abs(event.deltaY)) {
      chart.pan(event.deltaX / chart.plotWidth);
    } else {
      return;
    }
    event.preventDefault();
  };
}

/** A mouse selects a span. One finger pans, and two also zoom. */
function followPointers(chart) {
  const { canvas } = chart;
  const held = new Map();
  canvas.onpointerdown = (event) => {
    if (event.button !== 0) return;
    canvas.setPointerCapture(event.pointerId);
    held.set(event.pointerId, event.offsetX);
  };
  canvas.onpointermove = ({ pointerId, pointerType, offsetX: x }) => {
    const before = held.get(pointerId);
    if (before === undefined) return;
    if (pointerType === "mouse") {
      const ends = [Math.min(before, x), Math.max(before, x)].map((end) => chart.timeAt(end));
      chart.selection = Math.abs(x - before) > LEAST_DRAG_PIXELS ? ends : null;
      return chart.show(chart.span);
    }
    const other = [...held].find(([id]) => id !== pointerId)?.[1];
    held.set(pointerId, x);
    if (other === undefined) return chart.pan((before - x) / chart.plotWidth);
    const gap = (finger) => Math.max(Math.abs(finger - other), 20);
    chart.zoom(gap(before) / gap(x), chart.timeAt(other));
  };
  canvas.onpointerup = canvas.onpointercancel = (event) => {
    held.delete(event.pointerId);
    chart.show(chart.selection ?? chart.span);
    chart.selection = null;
  };
}

function showReadout(chart, readout) {
  const { canvas } = chart;
  const update = ({ offsetX: x, offsetY: y, buttons }) => {
    readout.textContent = buttons ? "" : chart.describe(x, y);
    readout.hidden = !readout.textContent;
    readout.style.left = "0"; // so that its width is not squeezed by its last place
    const left = clamp(x - readout.offsetWidth / 2, 0, canvas.clientWidth - readout.offsetWidth);
    readout.style.left = `${left}px`;
    readout.style.top = `${canvas.offsetTop + y - readout.offsetHeight - 14}px`;
  };
  canvas.addEventListener("pointermove", update);
  canvas.addEventListener("click", update);
  canvas.onblur = canvas.onmouseleave = () => (readout.hidden = true);
}
