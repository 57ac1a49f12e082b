// The page as a whole: its age, links to targets and episodes, and charts as they are unfolded.

/** A running service rewrites the page every 15 minutes. */
const STALE_MINUTES = 30;

function showAge() {
  const age = document.getElementById("age");
  const minutes = Math.max(0, 1440 * (toMjd(Date.now()) - age.dataset.mjd));
  const [unit, size] = minutes < 120 ? ["minute", 1] : minutes < 2880 ? ["hour", 60] : ["day", 1440];
  age.textContent = `, ${new Intl.RelativeTimeFormat("en").format(-Math.floor(minutes / size), unit)}`;
  age.classList.toggle("stale", minutes > STALE_MINUTES);
}

function unfold(hash) {
  const linked = document.getElementById(hash.slice(1));
  for (let element = linked; element; element = element.parentElement) {
    Object.assign(element, { open: true, hidden: false });
    if (element.matches(".target") && !element.offsetParent) unfoldList(element.parentElement);
  }
  linked?.scrollIntoView();
}

const decoded = new Map();

function dataOf(target) {
  if (!decoded.has(target)) {
    const data = JSON.parse(target.querySelector("script").textContent);
    decoded.set(target, { ...data, panels: data.panels.map((panel) => new Panel(panel)) });
  }
  return decoded.get(target);
}

/** Hundreds of charts would fill a phone's memory, so only unfolded ones exist. */
function updateCharts(details) {
  for (const figure of details.querySelectorAll("figure")) {
    if (figure.closest("details:not([open])")) figure.replaceChildren();
    else if (!figure.firstChild) mountChart(figure, dataOf(figure.closest(".target")));
  }
}

showAge();
setInterval(showAge, 20e3);
document.addEventListener("visibilitychange", showAge);
document.querySelectorAll("#find").forEach(offerSearch);
document.querySelectorAll("#order").forEach(offerGroupSort);
document.querySelectorAll("th button").forEach(offerColumnSort);
lists.forEach(offerUnfolding);
document.addEventListener("toggle", (event) => updateCharts(event.target), true);
document.querySelectorAll(".target[open]").forEach(updateCharts);
document.addEventListener("click", ({ target }) => unfold(target.closest("a")?.hash ?? ""));
unfold(location.hash);
