// The live page. Text from the service only ever becomes text nodes.
"use strict";

const REFRESH_MS = 2000;
const PAGE_ROWS = 100;
const main = document.querySelector("main");
const trouble = document.querySelector("#trouble");
let view = null;
let timer = null;

function el(spec, properties = {}, ...children) {
  const [tag, ...classes] = spec.split(".");
  const node = Object.assign(document.createElement(tag), properties);
  if (classes.length) node.classList.add(...classes);
  node.append(...children.flat().filter((child) => child !== null && child !== undefined && child !== false));
  return node;
}

const when = (time) => (time ? time.slice(0, 16).replace("T", " ") : "–");
const words = (name) => name.replaceAll("_", " ");
const badge = (level, text) => el(`span.badge.${level}`, {}, text);
const assetLink = (name) => (name === "heatwatch" ? name : el("a", { href: `#/asset/${encodeURIComponent(name)}` }, name));
const button = (label, onclick) => el("button", { type: "button", onclick }, label);
const panel = (title, ...children) => el("section.panel", {}, el("h2", {}, title), ...children);

function table(style, headings, rows, empty) {
  if (!rows.length) return el("p.muted", {}, empty);
  const head = el("thead", {}, el("tr", {}, headings.map((heading) => el("th", {}, heading))));
  const cell = (content) => (content?.tagName === "TD" ? content : el("td", {}, content));
  return el(`table.${style}`, {}, head, el("tbody", {}, rows.map((cells) => el("tr", {}, cells.map(cell)))));
}

// Redraws only when the data changed, so that focus and selections survive a refresh.
function region(draw) {
  const node = el("div");
  let drawn = null;
  node.show = (data) => {
    const key = JSON.stringify(data);
    if (key !== drawn) node.replaceChildren(...[draw(data)].flat().filter(Boolean));
    drawn = key;
  };
  return node;
}

async function request(path, body) {
  const token = sessionStorage.getItem("token");
  const headers = { ...(token && { Authorization: `Bearer ${token}` }), ...(body && { "Content-Type": "application/json" }) };
  const answer = await fetch(path, { method: body ? "POST" : "GET", headers, body: body && JSON.stringify(body) });
  const content = await answer.json();
  if (!answer.ok) throw Object.assign(new Error(String(content.detail)), { status: answer.status });
  return content;
}

async function act(action, event) {
  event.target.disabled = true;
  try {
    await request("api/v1/actions", action);
    schedule(700);
  } catch (error) {
    alert(`That did not work: ${error.message}`);
  }
  setTimeout(() => (event.target.disabled = false), REFRESH_MS);
}

function alertPanel(alert, withAsset) {
  const on = (action, extra) => (event) => act({ asset: alert.asset, alert: alert.alert, action, ...extra }, event);
  const shelve = [["8 h", 8], ["7 d", 168]].map(([label, hours]) => button(`Shelve ${label}`, on("shelve", { hours })));
  const state = [alert.acknowledged && "acknowledged", alert.shelved_until && `shelved until ${when(alert.shelved_until)}`];
  return el(`div.panel.alert.${alert.severity}`, {},
    el("h2", {}, badge(alert.severity, words(alert.alert)), withAsset && assetLink(alert.asset),
      el("span.muted", {}, [`raised ${when(alert.since)} UTC`, ...state].filter(Boolean).join(" · "))),
    el("p", {}, alert.message),
    el("div.actions", {}, !alert.acknowledged && button("Acknowledge", on("acknowledge")),
      alert.shelved_until ? button("Unshelve", on("unshelve")) : shelve));
}

function eventTable(events, withAsset) {
  const rows = events.map((event) => [
    el("td.time", {}, when(event.time)),
    el("td.time", {}, withAsset && [assetLink(event.asset), ": "], `${words(event.alert)} ${event.event}`),
    event.message,
  ]);
  return panel("History", table("stacked", ["Time (UTC)", "Event", "Message"], rows, "Nothing has happened yet."));
}

function assetsView() {
  let cards = [];
  let most = PAGE_ROWS;
  const search = el("input", { type: "search", placeholder: "Find an asset or a verdict", ariaLabel: "Find", oninput: () => show() });
  const tally = region((counts) => el("div.tally", {}, counts.map(([level, verdict, n]) => badge(level, `${n} ${verdict}`))));
  const list = region(({ rows, hidden }) => [
    table("assets", ["Asset", "Verdict", "Health", "Service date", "Last step (UTC)"], rows.map((card) => [
      assetLink(card.asset),
      badge(card.level, card.verdict),
      card.health === undefined ? "–" : [el(`progress.${card.level}`, { max: 100, value: card.health }), `${card.health.toFixed(0)} %`],
      card.limit?.slice(0, 10) ?? "–",
      `${when(card.time)} ${card.status && card.status !== "ok" ? `(${words(card.status)})` : ""}`,
    ]), "No asset matches, or none has been heard from yet."),
    hidden > 0 && button(`Show more (${hidden} left)`, () => { most += 5 * PAGE_ROWS; show(); }),
  ]);
  function show() {
    const wanted = search.value.toLowerCase();
    const found = cards.filter((card) => `${card.asset} ${card.verdict} ${card.kind}`.toLowerCase().includes(wanted));
    const counts = new Map();
    for (const { level, verdict } of cards) counts.set(verdict, [level, verdict.toLowerCase(), (counts.get(verdict)?.[2] ?? 0) + 1]);
    tally.show([...counts.values()]);
    const rows = found.slice(0, most).map(({ estimate, alerts, ...card }) =>
      ({ ...card, health: estimate.health && Math.round(100 * estimate.health), limit: estimate.limit_time }));
    list.show({ rows, hidden: found.length - most });
  }
  return {
    nodes: [el("div.bar", {}, el("h1", {}, "Assets"), search), tally, el("section.panel", {}, list)],
    refresh: async () => { cards = await request("api/v1/assets"); show(); },
  };
}

function assetView(name) {
  const cleaned = (event) => confirm(`Record that ${name} has just been cleaned?`) && act({ asset: name, action: "cleaned" }, event);
  const cleanedButton = button("Record a cleaning", cleaned);
  const spans = [["All", 0], ["30 days", 30], ["7 days", 7], ["24 hours", 1]];
  const span = el("select", { ariaLabel: "Period", onchange: () => { clearCharts(charts); schedule(0); } },
    spans.map(([label, value]) => el("option", { value }, label)));
  const title = region((asset) => el("h1", {}, name, " ", badge(asset.level, asset.verdict)));
  const alerts = region((standing) => standing.map((alert) => alertPanel(alert, false)));
  const facts = region((asset) => [
    ...asset.notes.map((note) => el("p.note", {}, note)),
    el("dl.facts", {}, asset.facts.map(([label, value]) => el("div", {}, el("dt", {}, label), el("dd", {}, value)))),
    el("p.muted", {}, `Last step: ${when(asset.time)} UTC${asset.status ? `, ${words(asset.status)}` : ""}.`),
  ]);
  const charts = el("div.charts");
  const history = region((events) => eventTable(events, false));
  return {
    nodes: [el("div.bar", {}, title, el("div.actions", {}, span, cleanedButton)), alerts, facts, charts, history],
    leave: () => clearCharts(charts),
    refresh: async () => {
      const asset = await request(`page/asset?${new URLSearchParams({ name, days: span.value })}`);
      title.show({ level: asset.level, verdict: asset.verdict });
      cleanedButton.hidden = !asset.has_health;
      alerts.show(asset.alerts);
      facts.show({ notes: asset.notes, facts: asset.facts, time: asset.time, status: asset.status });
      if (charts.isConnected) drawCharts(charts, asset.charts);
      history.show(asset.events);
    },
  };
}

function alertsView() {
  const standing = region((alerts) => [
    ...alerts.slice(0, PAGE_ROWS).map((alert) => alertPanel(alert, true)),
    alerts.length > PAGE_ROWS && el("p.muted", {}, `${alerts.length - PAGE_ROWS} more are on their assets' pages.`),
    !alerts.length && el("p.panel", {}, badge("good", "No alert stands")),
  ]);
  const history = region((events) => eventTable(events, true));
  return {
    nodes: [el("h1", {}, "Alerts"), standing, history],
    refresh: async () => {
      const [alerts, events] = await Promise.all([request("api/v1/alerts"), request("api/v1/events")]);
      standing.show(alerts);
      history.show(events);
    },
  };
}

function intakeView() {
  const code = (text) => el("code", {}, text);
  const body = region((intake) => [
    el("dl.facts", {}, ["messages", "readings", "steps", "rejected", "missing_values", "repeated_values"].map((name) =>
      el("div", {}, el("dt", {}, words(name)), el("dd", {}, intake.counts[name].toLocaleString("en"))))),
    panel("Outputs", table("plain", ["Output", "State", "Waiting", "Dropped"], intake.outputs.map((output) =>
      [output.name, output.problem ? [badge("critical", "Failing"), " ", output.problem] : badge("good", "Working"),
        String(output.backlog), String(output.dropped)]))),
    panel("Set aside", table("stacked", ["Time (UTC)", "Topic", "Reason", "Payload"], intake.rejects.map((reject) =>
      [el("td.time", {}, when(reject.time)), reject.topic, `${words(reject.reason)}: ${reject.detail}`, code(reject.payload)]), "Nothing.")),
    panel("Last messages", table("stacked", ["Time (UTC)", "Topic", "Payload"], intake.messages.map((message) =>
      [el("td.time", {}, when(message.time)), message.topic, code(message.payload)]), "None yet. Check the topics.")),
  ]);
  return { nodes: [el("h1", {}, "Intake"), el("p.muted", {}, "Counted since the service started."), body], refresh: async (intake) => body.show(intake) };
}

function tokenView() {
  const input = el("input", { type: "password", ariaLabel: "Token", placeholder: "web.token", required: true });
  const onsubmit = (event) => { event.preventDefault(); sessionStorage.setItem("token", input.value); route(); };
  return { nodes: [panel("This page needs its token", el("form.actions", { onsubmit }, input, el("button", {}, "Open")))] };
}

function schedule(delay) {
  clearTimeout(timer);
  timer = setTimeout(refresh, delay);
}

async function refresh() {
  const started = performance.now();
  try {
    const intake = await request("api/v1/intake");
    await view.refresh?.(intake);
    trouble.textContent = intake.problem && `No readings are coming in: ${intake.problem}.`;
  } catch (error) {
    if (error.status === 401) return show(tokenView());
    trouble.textContent = error.status ? error.message : "heatwatch does not answer. What you see may be out of date.";
  }
  trouble.hidden = !trouble.textContent;
  // A large site gets fewer refreshes, and so does a hidden tab.
  schedule(Math.max(document.hidden ? 15 * REFRESH_MS : REFRESH_MS, 5 * (performance.now() - started)));
}

function show(next) {
  view?.leave?.();
  view = next;
  main.replaceChildren(...view.nodes);
}

function route() {
  const [, page, name] = location.hash.split("/");
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.hash === `#/${page === "asset" ? "" : page ?? ""}` ? "page" : null;
  show(page === "asset" ? assetView(decodeURIComponent(name)) : page === "alerts" ? alertsView() : page === "intake" ? intakeView() : assetsView());
  schedule(0);
}

addEventListener("hashchange", route);
document.addEventListener("visibilitychange", () => document.hidden || schedule(0));
route();
