// Keeps the trends in view up to date, and the one that is opened from a tag or a node.
import { get, pause } from "./api.js";
import { chartPanel, drawChart } from "./chart.js";
import { $, html } from "./dom.js";

const SPANS = { "10 min": 600, "1 h": 3600, "6 h": 21600, "24 h": 86400, "7 d": 604800, "30 d": 2592000 };
const REFRESH_MS = 2000;
const PATIENCE_MS = 60000;

const loadPlotly = () =>
  new Promise((resolve) => {
    const script = html("script", { src: "static/plotly.min.js" });
    script.onload = resolve;
    script.onerror = () => {
      script.remove();
      pause(REFRESH_MS).then(loadPlotly).then(resolve);
    };
    document.head.append(script);
  });

export class Trends {
  #inView = new Set();
  #drawn = new Map();
  #wake = () => {};
  #detail = null;
  #shown = null;
  #again = false;

  constructor(site, zone) {
    this.zone = zone;
    const step = Math.max(site.scan_s, ...Object.values(site.apps).map((app) => app.sample_s));
    this.span = Object.values(SPANS).find((span) => span >= 36 * step) ?? SPANS["7 d"];
    this.watcher = new IntersectionObserver(
      (entries) => {
        for (const { target, isIntersecting } of entries)
          this.#inView[isIntersecting ? "add" : "delete"](target);
        this.#draw();
      },
      { rootMargin: "200px" },
    );
    for (const [label, span] of Object.entries(SPANS)) {
      const button = html("button", { "aria-pressed": String(span === this.span) }, label);
      button.onclick = () => {
        for (const other of $("spans").children) other.setAttribute("aria-pressed", other === button);
        this.span = span;
        this.refresh();
      };
      $("spans").append(button);
    }
    $("detail-chart").append(chartPanel());
  }

  refresh() {
    this.#again = true;
    this.#wake();
  }

  /** `query` names a tag, or an app and its estimate. */
  open(query) {
    this.#detail = query;
    $("detail-chart").style.visibility = "hidden";
    $("detail").showModal();
    this.refresh();
  }

  async run() {
    await loadPlotly();
    for (;;) {
      const started = performance.now();
      this.#again = false;
      if (!document.hidden) await this.#update();
      // A slow tablet gets fewer redraws, so that its buttons still answer.
      const rest = Math.max(REFRESH_MS, Math.min(3 * (performance.now() - started), 15000));
      if (!this.#again) await Promise.race([pause(rest), new Promise((resolve) => (this.#wake = resolve))]);
    }
  }

  async #update() {
    const detail = $("detail").open ? this.#detail : null;
    if (!detail && $("view-overview").hidden) return;
    let frame;
    try {
      frame = await get(`trends?${new URLSearchParams({ span: this.span, ...detail })}`, PATIENCE_MS);
    } catch {
      $("trend-note").replaceChildren(html("span", { class: "doubt" }, "The trends are not updating."));
      return;
    }
    $("trend-note").textContent = frame.note ?? `Times in ${this.zone.name}. What lies ahead is shaded.`;
    if (detail) {
      await drawChart($("detail-chart").firstChild, frame.charts[0], frame, this.zone);
      if (detail === this.#detail) $("detail-chart").style.visibility = "";
      return;
    }
    while ($("charts").children.length < frame.charts.length)
      this.watcher.observe($("charts").appendChild(chartPanel()));
    while ($("charts").children.length > frame.charts.length) this.#remove($("charts").lastChild);
    this.#shown = frame;
    this.#draw();
  }

  #remove(panel) {
    this.watcher.unobserve(panel);
    this.#inView.delete(panel);
    this.#drawn.delete(panel);
    Plotly.purge(panel.querySelector(".plot"));
    panel.remove();
  }

  #draw() {
    const frame = this.#shown;
    frame?.charts.forEach((chart, index) => {
      const panel = $("charts").children[index];
      const content = this.#inView.has(panel) && JSON.stringify([frame.start, chart]);
      if (!content || this.#drawn.get(panel) === content) return;
      this.#drawn.set(panel, content);
      drawChart(panel, chart, frame, this.zone);
    });
  }
}
