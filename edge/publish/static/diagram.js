// An app's network: symbols with live values or, where nodes have `colour_by`, a map coloured by a bound.
import { html, patch, svg } from "./dom.js";
import { MISSING, number, setting, unit } from "./format.js";
import { usable } from "./tables.js";

const DENSE = 20;
const MOST_LABELS = 40;
const LINE = 15;
const LETTER = 6.6;
const BELOW = "#f08a00",
  ABOVE = "#f2cf1d",
  UNKNOWN = "#ffffff";
const WITHIN = ["#cddbe8", "#9db8d1", "#6690b8", "#33659a"];
const circle = (r) => `M${-r} 0a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0z`;
// Half of the width and the height, the outline, and what is drawn inside it.
const SYMBOLS = {
  tank: [20, 26, "M-20-26h40v52h-40z"],
  pump: [14, 14, circle(14), "M-7-12L14 0L-7 12"],
  valve: [14, 9, "M-14-9L14 9V-9L-14 9z"],
  junction: [6, 6, circle(6)],
  sensor: [11, 11, "M0-12L12 0L0 12L-12 0z"],
  source: [14, 12, "M-14-12h18l10 12l-10 12h-18z"],
  outlet: [14, 12, "M-14-12h28L0 12z"],
};

/** The part of a signal's name that the node's name does not already say. */
function caption(node, name) {
  const words = new Set(node.name.toLowerCase().split(/[^\p{L}\p{N}]+/u));
  return name
    .split(/[_\s]+/)
    .filter((word) => !words.has(word.toLowerCase()))
    .join(" ")
    .replace(/ (at|in|of|after)$/, "");
}

const overlap = (a, b) =>
  Math.max(0, Math.min(a.x + a.w, b.x + b.w) - Math.max(a.x, b.x)) *
  Math.max(0, Math.min(a.y + a.h, b.y + b.h) - Math.max(a.y, b.y));

export class Diagram {
  #view = { zoom: 1, x: 0, y: 0 };
  #places = [];

  constructor(name, layout) {
    Object.assign(this, { name, layout, dense: layout.nodes.length > DENSE });
    this.picture = svg("svg", {
      class: this.dense ? "diagram dense" : "diagram",
      role: "group",
      "aria-label": layout.title,
    });
    this.legend = html("div", { class: "legend" });
    const zooms =
      this.dense &&
      html(
        "div",
        { class: "choices" },
        [
          ["−", 0.5, "Zoom out"],
          ["+", 2, "Zoom in"],
        ].map(([sign, factor, label]) =>
          Object.assign(html("button", { "aria-label": label }, sign), {
            onclick: () => this.#move(0, 0, factor),
          }),
        ),
      );
    this.panel = html(
      "section",
      { class: "panel network" },
      html("div", { class: "bar" }, html("h2", {}, layout.title), html("span"), zooms),
      this.picture,
      this.legend,
    );
    this.#followDrags();
    new ResizeObserver(
      () => this.panel.clientWidth !== this.width && requestAnimationFrame(() => this.#arrange()),
    ).observe(this.panel);
  }

  /** The picture slides while it is dragged, and is laid out again when it is let go. */
  #followDrags() {
    let start = null;
    const moved = (event) => [event.clientX - start.clientX, event.clientY - start.clientY];
    this.picture.onpointerdown = (event) => (start = this.#view.zoom > 1 ? event : null);
    this.picture.onpointermove = (event) => {
      if (!start || Math.hypot(...moved(event)) < 5) return;
      this.picture.setPointerCapture(event.pointerId);
      for (const layer of this.picture.children)
        layer.setAttribute("transform", `translate(${moved(event)})`);
    };
    this.picture.onpointerup = this.picture.onpointercancel = (event) => {
      if (start && this.picture.hasPointerCapture(event.pointerId)) this.#move(...moved(event), 1);
      start = null;
    };
  }

  #move(dx, dy, factor) {
    const { zoom: old, x, y } = this.#view;
    const zoom = Math.min(Math.max(old * factor, 1), 32);
    this.#view =
      zoom === 1 ? { zoom, x: 0, y: 0 } : { zoom, x: ((x + dx) * zoom) / old, y: ((y + dy) * zoom) / old };
    this.picture.classList.toggle("zoomed", zoom > 1);
    this.#arrange();
  }

  #arrange() {
    this.width = this.panel.clientWidth;
    if (!this.width || !this.status) return;
    const { nodes, links } = this.layout;
    const extent = (axis) =>
      nodes.reduce(
        ([least, most], node) => [Math.min(least, node[axis]), Math.max(most, node[axis])],
        [Infinity, -Infinity],
      );
    const [[left, right], [bottom, top]] = [extent("x"), extent("y")];
    const width = Math.max(this.width - 26, this.dense ? 0 : 620);
    const rows = new Set(nodes.map((node) => node.y)).size;
    const pad = this.dense
      ? [40, 24]
      : [80, 32 + LINE * Math.max(...nodes.map((node) => node.signals.length + 1))];
    const height = this.dense ? 460 : 2 * pad[1] + Math.min(110 * (rows - 1), 220);
    let scales = [(width - 2 * pad[0]) / (right - left || 1), (height - 2 * pad[1]) / (top - bottom || 1)];
    if (!this.dense) scales[0] = Math.min(scales[0], (280 * (nodes.length - 1)) / (right - left || 1));
    if (this.dense && right > left && top > bottom) scales = scales.map(() => Math.min(...scales)); // A map keeps its shape.
    const { zoom, x, y } = this.#view;
    const dot = Math.min(Math.max(Math.sqrt((100 * zoom) / nodes.length), 0.35), 0.9);
    this.#places = nodes.map((node) => ({
      node,
      size: !this.dense ? 1 : node.shape === "junction" ? dot : Math.max(0.55 * dot, 0.25),
      x: width / 2 + x + (node.x - (left + right) / 2) * scales[0] * zoom,
      y: height / 2 + y - (node.y - (bottom + top) / 2) * scales[1] * zoom,
    }));
    const byName = new Map(this.#places.map((place) => [place.node.name, place]));
    const pipes = links.map((ends) => ends.map((end) => byName.get(end))).filter(([from, to]) => from && to);
    this.#placeLabels(pipes, { x: 0, y: 0, w: width, h: height });
    this.picture.setAttribute("viewBox", `0 0 ${width} ${height}`);
    // Labelled nodes go last, and so on top.
    const slots = [false, true].flatMap((labelled) =>
      this.#places.filter((place) => Boolean(place.label) === labelled),
    );
    this.nodes = svg(
      "g",
      {},
      slots.map((place) => (place.slot = svg("g"))),
    );
    this.picture.replaceChildren(
      svg("path", {
        class: "pipe",
        d: pipes.map(([from, to]) => `M${from.x} ${from.y}L${to.x} ${to.y}`).join(""),
      }),
      // In a distribution network the water may run either way.
      ...(this.dense || this.layout.colour_band ? [] : pipes).map(([from, to]) =>
        svg("path", {
          class: "arrow",
          d: "M-4-4L5 0L-4 4z",
          transform: `translate(${(from.x + to.x) / 2} ${(from.y + to.y) / 2}) rotate(${(Math.atan2(to.y - from.y, to.x - from.x) * 180) / Math.PI})`,
        }),
      ),
      this.nodes,
    );
    this.show(this.status);
  }

  /** Put each label on the side of its node where it covers least. */
  #placeLabels(pipes, frame) {
    const half = ({ node, size }) => SYMBOLS[node.shape].slice(0, 2).map((length) => length * size + 4);
    const taken = this.#places.map((place) => {
      const [w, h] = half(place);
      return { x: place.x - w, y: place.y - h, w: 2 * w, h: 2 * h };
    });
    for (const [from, to] of this.dense ? [] : pipes) {
      for (let share = 0; share < 1; share += 0.05)
        taken.push({
          x: from.x + share * (to.x - from.x) - 3,
          y: from.y + share * (to.y - from.y) - 3,
          w: 6,
          h: 6,
        });
    }
    const labelled = this.#places.filter(
      ({ node }) =>
        !this.dense ||
        this.#view.zoom ** 2 * DENSE >= this.#places.length ||
        node.signals.length ||
        ["tank", "source"].includes(node.shape),
    );
    const inView = labelled.filter(({ x, y }) => overlap({ x, y, w: 1, h: 1 }, frame));
    for (const place of inView
      .sort((a, b) => b.node.signals.length - a.node.signals.length)
      .slice(0, MOST_LABELS)) {
      const { node, x, y } = place;
      const lengths = node.signals.map(
        (signal) => caption(node, signal.name).length + this.#reading(signal).unit.length + 6,
      );
      const [w, h] = [LETTER * Math.max(1.1 * node.name.length, ...lengths), LINE * (lengths.length + 1)];
      const [dx, dy] = half(place);
      const sides = [
        [x - w / 2, y + dy, "middle"],
        [x - w / 2, y - dy - h, "middle"],
        [x + dx, y - h / 2, "start"],
        [x - dx - w, y - h / 2, "end"],
        [x + dx, y + 6, "start"],
        [x + dx, y - h - 6, "start"],
        [x - dx - w, y + 6, "end"],
        [x - dx - w, y - h - 6, "end"],
      ].map(([x, y, anchor]) => {
        const box = { x, y, w, h, anchor };
        return {
          ...box,
          cost: Math.round(
            taken.reduce((sum, other) => sum + overlap(box, other), w * h - overlap(box, frame)),
          ),
        };
      });
      const best = sides.reduce((a, b) => (b.cost < a.cost ? b : a));
      if (this.dense && best.cost > 0.5 * w * h) continue;
      taken.push((place.label = best));
    }
  }

  #reading({ name, kind }) {
    const app = this.status.apps[this.name];
    if (kind === "tag") return { ...this.status.tags[name], query: { tag: name } };
    if (kind === "estimate") return { ...app.estimates[name], query: { app: this.name, estimate: name } };
    const loop = app.loops[name];
    return {
      value: loop.applied,
      unit: loop.unit,
      quality: this.status.live && loop.applied !== null ? "good" : "bad",
      query: { tag: name },
    };
  }

  #bound(node) {
    const estimate = this.#reading({ name: node.colour_by, kind: "estimate" });
    const low = usable(estimate) ? (estimate.low ?? estimate.value) : null;
    const [least, most] = this.layout.colour_band;
    // Finer steps near the low limit, where a difference matters most.
    const shade =
      WITHIN[
        Math.min(Math.floor(WITHIN.length * Math.sqrt((low - least) / (most - least))), WITHIN.length - 1)
      ];
    return {
      ...estimate,
      low,
      bounded: estimate.low !== null,
      colour: low === null ? UNKNOWN : low < least ? BELOW : low > most ? ABOVE : shade,
    };
  }

  #label({ node, x, y, label }, readings) {
    const left = label.x - x + { start: 0, middle: label.w / 2, end: label.w }[label.anchor];
    const line = (index, attributes, ...parts) =>
      svg(
        "text",
        { x: left, y: label.y - y + LINE * index + 12, "text-anchor": label.anchor, ...attributes },
        parts,
      );
    return [
      line(0, { class: "name" }, node.name),
      ...readings.map((reading, index) =>
        line(
          index + 1,
          { role: "button", "data-trend": JSON.stringify(reading.query) },
          `${caption(node, node.signals[index].name)} `,
          svg(
            "tspan",
            { class: reading.quality === "good" ? "value" : "doubt" },
            usable(reading) ? number(reading.value) : MISSING,
            reading.quality === "uncertain" && "?",
          ),
          ` ${unit(reading.unit)}`,
        ),
      ),
    ];
  }

  #gauge({ bottom, top, low, high }, reading) {
    const level = (value) => 25 - 50 * Math.min(Math.max((value - bottom) / (top - bottom), 0), 1);
    return [
      usable(reading) &&
        svg("path", { class: "water", d: `M-19 25V${level(reading.value).toFixed(1)}H19V25z` }),
      ...[low, high]
        .filter((limit) => limit !== null)
        .map((limit) => svg("path", { class: "limit", d: `M-20 ${level(limit)}h40` })),
    ];
  }

  #node(place, bound) {
    const { node, x, y, size } = place;
    const [w, h, outline, mark] = SYMBOLS[node.shape];
    const readings = node.signals.map((signal) => this.#reading(signal));
    const alarm = this.status.alarms.find(
      (alarm) => alarm.active && !alarm.hidden && node.signals.some(({ name }) => name === alarm.signal),
    );
    const query = (bound ?? readings[0])?.query;
    // A map may have thousands of nodes, of which few change between two answers.
    const look = JSON.stringify([readings, bound?.colour, bound && number(bound.low), alarm?.priority]);
    if (look === place.look) return null;
    place.look = look;
    return svg(
      "g",
      { transform: `translate(${x} ${y})`, class: alarm?.priority },
      svg(
        "g",
        {
          transform: `scale(${size})`,
          role: query && "button",
          "data-trend": query && JSON.stringify(query),
        },
        svg(
          "title",
          {},
          node.name,
          bound && `: ${bound.bounded ? "at least " : ""}${number(bound.low)} ${unit(bound.unit)}`,
        ),
        svg("rect", { class: "halo", x: -w - 4, y: -h - 4, width: 2 * w + 8, height: 2 * h + 8, rx: 4 }),
        svg("path", { class: "body", d: outline, style: bound && `fill:${bound.colour}` }),
        mark && svg("path", { class: "mark", d: mark }),
        node.gauge && !bound && this.#gauge(node.gauge, readings[0]),
      ),
      place.label && this.#label(place, readings),
    );
  }

  #key(bounds) {
    if (!bounds.length) return [];
    const [least, most] = this.layout.colour_band;
    const count = (...colours) => bounds.filter((bound) => colours.includes(bound.colour)).length;
    const key = (colours, text) =>
      count(...colours) &&
      html(
        "span",
        {},
        colours.map((colour) => html("i", { class: "swatch", style: `background:${colour}` })),
        `${text} (${count(...colours)})`,
      );
    return [
      html(
        "span",
        {},
        `${bounds.some((bound) => bound.bounded) ? "Lower bound" : "Estimate"}, ${unit(bounds[0].unit)}:`,
      ),
      key([BELOW], `under ${setting(least)}`),
      key(WITHIN, `${setting(least)} to ${setting(most)}`),
      key([ABOVE], `over ${setting(most)}`),
      key([UNKNOWN], "unknown"),
    ].filter(Boolean);
  }

  show(status) {
    this.status = status;
    if (!this.nodes) return this.#arrange();
    const bounds = this.#places.map(({ node }) =>
      node.colour_by && this.layout.colour_band ? this.#bound(node) : undefined,
    );
    this.#places.forEach((place, index) => {
      const changed = this.#node(place, bounds[index]);
      if (changed) patch(place.slot, [changed]);
    });
    patch(this.legend, this.#key(bounds.filter(Boolean)));
  }
}
