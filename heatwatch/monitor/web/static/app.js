// The live page. The service renders and escapes all HTML; this file asks for it, and puts it in place.
"use strict";

const REFRESH_MS = 2000;
const PAGE_ROWS = 100;
const main = document.querySelector("main");
const trouble = document.querySelector("#trouble");
const listing = { sort: "verdict", reverse: false, find: "", most: PAGE_ROWS }; // outlives a visit to an asset
let view = null;
let timer = null;
let requests = 0;

async function request(path, body) {
  const token = sessionStorage.getItem("token");
  const headers = { ...(token && { Authorization: `Bearer ${token}` }), ...(body && { "Content-Type": "application/json" }) };
  const answer = await fetch(path, { method: body ? "POST" : "GET", headers, body: body && JSON.stringify(body) });
  if (answer.ok) return answer;
  const { detail } = await answer.json().catch(() => ({ detail: `HTTP ${answer.status}` }));
  const cause = Array.isArray(detail) ? detail.map((each) => each.msg).join("; ") : detail;
  throw Object.assign(new Error(cause[0].toUpperCase() + cause.slice(1)), { status: answer.status });
}

// Replaces a block only when it has changed, and keeps the focus on the same control.
function fill(blocks) {
  const identity = (control) => JSON.stringify([control.href, control.dataset]);
  for (const node of main.querySelectorAll("[data-block]")) {
    const html = blocks[node.dataset.block];
    if (html === node.html) continue;
    const focused = node.contains(document.activeElement) && identity(document.activeElement);
    node.innerHTML = node.html = html;
    if (focused) [...node.querySelectorAll("a, button")].find((each) => identity(each) === focused)?.focus({ preventScroll: true });
  }
}

function say(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

function overviewView() {
  const search = main.querySelector("input");
  const change = (changes) => {
    Object.assign(listing, { most: PAGE_ROWS }, changes);
    search.value = listing.find;
    schedule(0);
  };
  search.value = listing.find;
  search.oninput = () => change({ find: search.value });
  main.onclick = ({ target: { dataset } }) => {
    if (dataset.sort) change({ sort: dataset.sort, reverse: dataset.sort === listing.sort && !listing.reverse });
    if (dataset.find) change({ find: dataset.find === listing.find ? "" : dataset.find });
    if ("more" in dataset) change({ most: Math.min(listing.most + 4 * PAGE_ROWS, 2000) });
  };
  return { title: "Assets", query: () => listing };
}

function assetView(name) {
  const [period, zoomOut, inputs] = ["select", "[data-zoom-out]", "#inputs"].map((each) => main.querySelector(each));
  let zoomed = null;
  let days = 0;
  let seen = "";
  const zoom = (range) => {
    zoomed = range;
    if (!range) period.value = days;
    schedule(0);
  };
  const charts = new Charts(main, zoom);
  period.onchange = () => {
    days = period.value;
    zoom(null);
  };
  zoomOut.onclick = () => zoom(null);
  return {
    title: name,
    fields: { asset: name },
    query: () => ({ name, seen, ...(zoomed ?? { days }) }),
    leave: () => charts.clear(),
    show(asset) {
      seen = asset.version;
      this.fields = { asset: name, now: asset.now, ...(zoomed && asset.period) };
      for (const button of main.querySelectorAll("[data-needs-health]")) button.hidden = !asset.has_health || !asset.time;
      main.querySelector(".period").hidden = !asset.charts.length && !zoomed;
      zoomOut.hidden = !zoomed;
      if (zoomed) Object.assign(period.lastElementChild, { textContent: asset.period.words, selected: true });
      inputs.hidden = !asset.blocks.inputs;
      // While it learns, its inputs are what there is to see.
      const isFirst = asset.status === "learning";
      if (isFirst !== (inputs.nextElementSibling !== null)) isFirst ? main.querySelector("#history").before(inputs) : main.append(inputs);
      main.querySelector("#details").hidden = !asset.blocks.details && !asset.charts.some((chart) => chart.group === "details");
      charts.show(asset.charts, asset.clock);
    },
  };
}

function tokenView() {
  main.querySelector("form").onsubmit = (event) => {
    event.preventDefault();
    sessionStorage.setItem("token", main.querySelector("input").value);
    route();
  };
  return { title: "Token" };
}

const VIEWS = {
  overview: overviewView,
  asset: assetView,
  alerts: () => ({ title: "Alerts" }),
  intake: () => ({ title: "Intake" }),
  token: tokenView,
};

function schedule(delay) {
  clearTimeout(timer);
  timer = setTimeout(refresh, delay);
}

async function refresh() {
  if (view.name === "token") return;
  const started = performance.now();
  const number = ++requests;
  try {
    const content = await (await request(`page/${view.name}?${new URLSearchParams(view.query?.())}`)).json();
    if (number !== requests) return; // a later request has overtaken it
    if (content.blocks) {
      fill(content.blocks);
      view.show?.(content);
    }
    say(trouble, content.problem && `No readings are coming in: ${content.problem}.`);
    say(document.querySelector("#notice"), content.notice);
    say(document.querySelector("header .zone"), `Times in ${content.timezone}`);
  } catch (error) {
    if (number !== requests) return;
    if (error.status === 401) return show("token");
    say(trouble, error.status ? `${error.message}.` : "heatwatch does not answer. What you see may be out of date.");
  }
  // A large site gets fewer refreshes, and so does a hidden tab.
  schedule(Math.max(document.hidden ? 15 * REFRESH_MS : REFRESH_MS, 5 * (performance.now() - started)));
}

function show(name, subject) {
  view?.leave?.();
  requests++;
  main.onclick = null;
  main.replaceChildren(document.getElementById(name).content.cloneNode(true));
  view = { name, ...VIEWS[name](subject) };
  document.title = `${view.title} · heatwatch`;
}

function route() {
  const [, page = "", name = ""] = location.hash.split("/");
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.hash === `#/${page === "asset" ? "" : page}` ? "page" : null;
  document.querySelector("dialog[open]")?.close();
  show(["asset", "alerts", "intake"].includes(page) ? page : "overview", decodeURIComponent(name));
  scrollTo(0, 0);
  schedule(0);
}

connectDialogs({ request, fields: () => view.fields ?? {}, onChange: () => schedule(600) });
addEventListener("hashchange", route);
document.addEventListener("visibilitychange", () => document.hidden || schedule(0));
route();
