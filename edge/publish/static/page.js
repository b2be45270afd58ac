// The operator page: polls the controller, and shows nothing as live that it cannot vouch for.
import { get, pause } from "./api.js";
import { operator, setUpCommands } from "./commands.js";
import { Diagram } from "./diagram.js";
import { $, html } from "./dom.js";
import { Zone, duration, sentence } from "./format.js";
import { showAlarms, showCounts, showDecision, showHealth, showJournal, showTags } from "./tables.js";
import { Trends } from "./trends.js";

const POLL_MS = 1000;
const SILENCE_MS = 5000;
const MEANINGS = {
  starting: "The PLC is in charge.",
  shadow: "The PLC is in charge. Stillwell only watches and works out what it would do.",
  arming: "The PLC is in charge until it accepts Stillwell's setpoints.",
  auto: "Stillwell is in charge, behind the PLC's interlocks.",
  holding: "The PLC follows Stillwell's last good plan, for a limited time.",
  shed: "The PLC is back on its own local control.",
};

async function firstAnswer(path) {
  for (;;) {
    try {
      return await get(path, 15000);
    } catch {
      await pause(POLL_MS);
    }
  }
}

const site = await firstAnswer("layout");
let answer = await firstAnswer("status");
let answered = [Date.now(), performance.now()];
const zone = new Zone(site.timezone);
const trends = new Trends(site, zone);
const apps = Object.entries(site.apps).map(([name, layout]) => {
  const diagram = layout.nodes.length ? new Diagram(name, layout) : null;
  const decision = html("section", { class: "panel decision" });
  $("apps").append(html("div", { class: "app" }, diagram?.panel, decision));
  return { name, layout, diagram, decision };
});

// The wall clock runs on while a tablet sleeps; the steady one cannot be set back.
const silence = () => Math.max(Date.now() - answered[0], performance.now() - answered[1]);

/** The last answer, with every value marked stale once the controller has gone quiet. */
function trusted() {
  if (silence() <= SILENCE_MS) return answer;
  const old = structuredClone(answer);
  const readings = [old.tags, ...Object.values(old.apps).map((app) => app.estimates)].flatMap(Object.values);
  for (const reading of readings)
    Object.assign(reading, { quality: "stale", reason: "no contact with the controller" });
  return { ...old, live: false, lost: true };
}

function showHeader(status) {
  const last = status.time === null ? "" : ` The last scan was at ${zone.stamp(status.time)}.`;
  document.body.classList.toggle("stale", !status.live);
  $("silence").hidden = status.live;
  $("silence").textContent = status.lost
    ? `No contact with the controller for ${duration(silence() / 1000)}. Nothing here is live.${last}`
    : status.time === null
      ? "Waiting for the first scan."
      : `The data stopped ${duration(status.age_s)} ago. Nothing here is live.${last}`;
  const down = Object.entries(status.links)
    .filter(([, link]) => !link.connected)
    .map(([name]) => name);
  if (status.live && down.length)
    Object.assign($("silence"), {
      hidden: false,
      textContent: `No data from ${down.join(", ")}: the link is down.`,
    });
  const known = status.live || (status.time === null && !status.lost);
  const mode = known ? status.mode : "unknown";
  document.title = `${site.site} · ${mode} · Stillwell`;
  $("site").textContent = site.site;
  $("clock").textContent = `${zone.stamp(status.time)} ${zone.name}`;
  Object.assign($("mode"), { textContent: mode, className: mode });
  $("reason").textContent = known ? sentence(status.reason) : `Last known: ${status.mode}`;
  const since = status.mode_since === null ? "" : `Since ${zone.brief(status.mode_since, status.time)}. `;
  $("meaning").textContent = known
    ? since + (site.has_loops ? MEANINGS[mode] : "This site has no setpoints; Stillwell moves nothing.")
    : site.has_loops
      ? "Check the PLC to see who is in charge."
      : "";
  $("lock").textContent = operator() ? `${operator()} · Lock` : "Read-only · Unlock";
  $("arm").hidden = $("hand-back").hidden = !operator() || !site.writes;
  $("arm").disabled = !status.live || status.mode !== "shed";
  $("hand-back").disabled = status.live && status.mode === "shadow";
}

function show() {
  const status = trusted();
  const view = ["tags", "health", "journal"].find((name) => location.hash === `#${name}`) ?? "overview";
  for (const link of document.querySelectorAll("nav a")) {
    link.toggleAttribute("aria-current", link.hash === `#${view}`);
    $(`view-${link.hash.slice(1)}`).hidden = link.hash !== `#${view}`;
  }
  showHeader(status);
  showAlarms(status, zone, Boolean(operator()));
  showCounts(status);
  if (view === "tags") showTags(site, status);
  else if (view === "health") showHealth(status);
  else if (view === "journal") showJournal(status, zone);
  else
    for (const { name, layout, diagram, decision } of apps) {
      diagram?.show(status);
      showDecision(decision, name, layout, status, zone);
    }
}

async function poll() {
  try {
    answer = await get("status");
  } catch {
    return show();
  }
  answered = [Date.now(), performance.now()];
  if (answer.layout !== site.layout)
    location.reload(); // The controller came back with another site file.
  else show();
}

await setUpCommands(poll);
addEventListener("hashchange", () => (show(), trends.refresh()));
document.addEventListener("visibilitychange", () => (show(), trends.refresh()));
document.addEventListener("click", ({ target }) => {
  const query = target.closest("[data-trend]")?.dataset.trend;
  if (query) trends.open(JSON.parse(query));
});
$("filter").oninput = show;
$("alarm-summary").onclick = () => scrollTo(0, 0);
setInterval(() => silence() > SILENCE_MS && show(), 500);
show();
trends.run();
for (;;) {
  await pause(POLL_MS);
  await poll();
}
