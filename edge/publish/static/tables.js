// The alarm list, each app's decision, and the tables of tags, links, timing and the journal.
import { $, html, patch } from "./dom.js";
import { MISSING, duration, number, sentence, unit } from "./format.js";

const MOST_ROWS = 300;
const TIGHT = 0.8;
// A priority is told by its shape and its word as well as by its colour.
const SHAPES = { high: "■", medium: "▲", low: "◆" };
const STATUSES = {
  waiting: "Waiting for inputs",
  failed: "The step failed",
  late: "The deadline was missed",
};

const cell = (content, kind) => html("td", { class: kind }, content);
const row = (...cells) => html("tr", {}, cells);
const opens = (query, text) => html("button", { class: "link", "data-trend": JSON.stringify(query) }, text);
export const usable = (reading) => reading.quality === "good" || reading.quality === "uncertain";

export function showAlarms(status, zone, commanding) {
  const button = (alarm, action) =>
    commanding && html("button", { "data-action": action, "data-alarm": alarm.name }, sentence(action));
  patch(
    $("alarm-rows"),
    status.alarms.map((alarm) => {
      const waiting = !alarm.acknowledged;
      const state = alarm.shelved_until
        ? `shelved until ${zone.brief(alarm.shelved_until, status.time)}`
        : alarm.hidden
          ? alarm.state.replaceAll("-", " ")
          : !alarm.active
            ? "cleared, not acknowledged"
            : waiting
              ? "not acknowledged"
              : "acknowledged";
      return html(
        "tr",
        { class: alarm.hidden || !alarm.active ? "silent" : waiting && "unacknowledged" },
        cell(
          html(
            "span",
            { class: `priority ${alarm.priority}` },
            `${SHAPES[alarm.priority]} ${alarm.priority}`,
          ),
        ),
        cell([html("span", {}, sentence(alarm.message)), " ", html("small", {}, alarm.name)]),
        cell(zone.brief(alarm.since, status.time), "nowrap"),
        cell(state),
        cell(
          alarm.shelved_until
            ? button(alarm, "unshelve")
            : [waiting && button(alarm, "acknowledge"), !alarm.hidden && button(alarm, "shelve")],
          "number",
        ),
      );
    }),
  );
  $("alarms").hidden = !status.alarms.length;
  const standing = status.alarms.filter((alarm) => alarm.active && !alarm.hidden);
  const waiting = status.alarms.filter((alarm) => !alarm.acknowledged);
  const summary = standing.length
    ? `${standing.length} active alarm${standing.length > 1 ? "s" : ""}`
    : "No active alarms";
  $("alarm-summary").textContent = !status.live
    ? "Alarms unknown"
    : waiting.length
      ? `${summary}, ${waiting.length} to acknowledge`
      : summary;
  $("alarm-summary").className =
    Object.keys(SHAPES).find((priority) => standing.some((alarm) => alarm.priority === priority)) ?? "";
}

function loopTable(app, status) {
  const shown = (value, live) => cell(live ? number(value) : MISSING, "number value");
  const rows = Object.entries(app.loops).map(([tag, loop]) =>
    row(
      cell([opens({ tag }, loop.name), " ", html("small", {}, unit(loop.unit))]),
      shown(loop.proposed, status.live),
      shown(loop.applied, status.live),
      cell(
        !status.live
          ? MISSING
          : [
              loop.controlled ? "Stillwell" : "PLC",
              (loop.released ?? loop.write_problem) &&
                html("div", { class: "doubt" }, loop.released ?? loop.write_problem),
            ],
      ),
    ),
  );
  const ours = Object.values(app.loops).some((loop) => loop.controlled)
    ? "Stillwell asks"
    : "Stillwell would";
  const head = row(
    html("th", {}, "Loop"),
    html("th", { class: "number" }, ours),
    html("th", { class: "number" }, "PLC applies"),
    html("th", {}, "In charge"),
  );
  return html("table", {}, html("thead", {}, head), html("tbody", {}, rows));
}

function estimateTable(name, app, featured) {
  const bounded = featured.some(
    (estimate) => (app.estimates[estimate].low ?? app.estimates[estimate].high) !== null,
  );
  const rows = featured.map((estimate) => {
    const { value, low, high, unit: units, ...reading } = app.estimates[estimate];
    return row(
      cell([opens({ app: name, estimate }, estimate), " ", html("small", {}, unit(units))]),
      cell(
        usable(reading) ? number(value) : MISSING,
        reading.quality === "good" ? "number value" : "number doubt",
      ),
      bounded &&
        cell(
          usable(reading) && (low ?? high) !== null ? `${number(low)} to ${number(high)}` : "",
          "number quiet",
        ),
    );
  });
  const head = row(
    html("th", {}, "Estimate"),
    html("th", { class: "number" }, "Value"),
    bounded && html("th", { class: "number" }, "Bounds"),
  );
  return html("table", {}, html("thead", {}, head), html("tbody", {}, rows));
}

export function showDecision(panel, name, layout, status, zone) {
  const app = status.apps[name];
  const current = status.live && app.current;
  const trouble = current
    ? STATUSES[app.status]
    : app.time === null
      ? "No decision yet"
      : "No current decision";
  const why =
    [trouble, current && sentence(app.reason)].filter(Boolean).join(". ") || "The last step went normally.";
  const loops = Object.keys(app.loops).length;
  const featured = layout.featured
    .filter((estimate) => app.status !== "solved" || app.estimates[estimate].value !== null)
    .slice(0, loops ? 3 : 7);
  const when = app.time === null ? "" : `${zone.brief(app.time, status.time)}, then `;
  patch(
    panel,
    [
      html(
        "div",
        { class: "bar" },
        html("h2", {}, loops ? "What and why" : "Assessment"),
        html("span", { class: "number" }, `${when}every ${duration(layout.sample_s)}`),
      ),
      html("p", { class: trouble && app.time !== null ? "why trouble" : "why" }, why),
      loops && loopTable(app, status),
      featured.length && estimateTable(name, app, featured),
    ].filter(Boolean),
  );
}

export function showTags(site, status) {
  const tags = Object.entries(status.tags).map(([tag, reading]) => {
    const { device, address, description } = site.tags[tag];
    return {
      ...reading,
      name: tag,
      query: { tag },
      source: `${device} ${address}`,
      note: reading.reason ?? description,
    };
  });
  const estimates = Object.entries(status.apps).flatMap(([app, { estimates }]) =>
    Object.entries(estimates).map(([estimate, reading]) => ({
      ...reading,
      name: estimate,
      query: { app, estimate },
      source: `${app} estimate`,
      note:
        reading.reason ??
        ((reading.low ?? reading.high) === null
          ? ""
          : `bounds ${number(reading.low)} to ${number(reading.high)}`),
    })),
  );
  const wanted = $("filter").value.trim().toLowerCase();
  const matches = [...tags, ...estimates].filter((item) =>
    `${item.name} ${item.quality} ${item.source}`.toLowerCase().includes(wanted),
  );
  $("tags-note").textContent =
    matches.length > MOST_ROWS
      ? `The first ${MOST_ROWS} of ${matches.length}. Filter by name, source or quality.`
      : "";
  patch(
    $("tag-rows"),
    matches
      .slice(0, MOST_ROWS)
      .map((item) =>
        row(
          cell(opens(item.query, item.name)),
          cell(usable(item) ? number(item.value) : MISSING, "number value"),
          cell(unit(item.unit)),
          cell(item.quality, item.quality !== "good" && "doubt"),
          cell(item.source, "quiet"),
          cell(item.note, "quiet"),
        ),
      ),
  );
}

function timingRow(label, { last_ms: last, worst_ms: worst }, budget, note, live) {
  const time = (milliseconds) =>
    cell(milliseconds === null || !live ? MISSING : duration(milliseconds / 1000), "number");
  const bar = (milliseconds) =>
    html("i", { style: `width:${live ? Math.min((100 * milliseconds) / budget, 100).toFixed(1) : 0}%` });
  const meter = html(
    "span",
    { class: worst > TIGHT * budget ? "meter tight" : "meter" },
    bar(worst),
    bar(last),
  );
  return row(
    cell(label),
    time(last),
    time(worst),
    cell(duration(budget / 1000), "number"),
    cell(meter),
    cell(note, "quiet"),
  );
}

export function showHealth(status) {
  const state = (good, yes, no) =>
    !status.live ? cell("unknown", "doubt") : good ? cell(yes) : cell(no, "doubt");
  const simple =
    (kind, yes, no) =>
    ([name, { ok, reason }]) =>
      row(cell(name), cell(kind), state(ok, yes, no), cell(), cell(), cell(reason, "quiet"));
  patch($("link-rows"), [
    ...Object.entries(status.links).map(([name, link]) =>
      row(
        cell(name),
        cell("device"),
        state(link.connected, "connected", "down"),
        cell(
          status.live && link.round_trip_ms !== null ? duration(link.round_trip_ms / 1000) : MISSING,
          "number",
        ),
        cell(link.failures, "number"),
        cell(link.reason, "quiet"),
      ),
    ),
    ...Object.entries(status.feeds).map(simple("feed", "in use", "not in use")),
    ...Object.entries(status.services).map(simple("northbound", "up", "down")),
  ]);
  patch($("timing-rows"), [
    timingRow("scan", status.scan, status.scan.budget_ms, `${status.scan.count} scans`, status.live),
    ...Object.entries(status.apps).flatMap(([name, { step, stages, samples, solver }]) => {
      const counts = Object.entries(samples)
        .filter(([, count]) => count)
        .map(([word, count]) => `${count} ${word}`)
        .join(", ");
      return [
        timingRow(name, step, step.budget_ms, [counts, solver].filter(Boolean).join(" · "), status.live),
        ...Object.entries(stages).map(([stage, timing]) =>
          timingRow(`\u2003${stage}`, timing, step.budget_ms, "", status.live),
        ),
      ];
    }),
  ]);
}

export function showCounts(status) {
  const count = (group, bad) => Object.values(group).filter(bad).length;
  const down =
    count(status.links, (link) => !link.connected) +
    count(status.feeds, (feed) => !feed.ok) +
    count(status.services, (service) => !service.ok);
  $("tags-count").textContent = (status.live && count(status.tags, (tag) => tag.quality !== "good")) || "";
  $("health-count").textContent = (status.live && down) || "";
}

export function showJournal(status, zone) {
  patch(
    $("journal-rows"),
    status.journal.map((entry) =>
      row(cell(zone.stamp(entry.time), "nowrap"), cell(entry.kind), cell(entry.text)),
    ),
  );
}
