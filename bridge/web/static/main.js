// Asks the bridge for the view that the address names, once a second, and shows it while it is fresh.

import { device } from "./device.js";
import { devices } from "./devices.js";
import { h, update } from "./dom.js";
import { clients, lines, registers, writes } from "./lists.js";
import { badge, capital, clock, empty, icon } from "./parts.js";

const VIEWS = { devices, device, registers, lines, clients, writes };
const REFRESH_MS = 1000;
const FRESH_MS = 3000;
const GIVE_UP_MS = 5000;

const $ = (selector) => document.querySelector(selector);
let request = null;
let nextRefresh = null;
let expiry = null;
let expiresAt = 0;
let lastAnswer = null;

function route() {
  const [, name, query] = location.hash.match(/^#?([^?]*)\??(.*)$/);
  return { name: Object.hasOwn(VIEWS, name) ? name : "devices", query: new URLSearchParams(query) };
}

function alert(level, title, text) {
  return h(`div.trouble.${level}`, icon(level), h("div", h("strong", title), h("p", text)));
}

function show(data, { name, query }) {
  const { bad, warn } = data.levels;
  const troubles = [bad && badge("bad", `${bad} Bad`), warn && badge("warn", `${warn} to check`)];
  document.title = `${bad ? `(${bad} Bad) ` : ""}sensor-bridge`;
  document.body.dataset.state = "live";
  update($("#pulse"), h("a", { href: "#devices" }, troubles), h("span.muted", "Live", h("time", ` ${clock(data.now)}`)));
  update($("#alerts"),
    !data.alive && alert("bad", "A part of the bridge has stopped", "Read its log, and restart it."),
    data.notices.map((notice) => alert("warn", "The bridge needs attention", capital(notice))));
  update($("#version"), `sensor-bridge ${data.version}`);
  update($("main"), VIEWS[name](data, query));
  lastAnswer = data.now;
}

/** The values are removed, not dimmed: a dimmed number is still read as a number. */
function withdraw(state, ...alerts) {
  clearTimeout(expiry);
  expiry = null;
  document.title = `${state === "lost" ? "(no connection) " : ""}sensor-bridge`;
  document.body.dataset.state = state;
  update($("#pulse"), badge(state === "lost" ? "bad" : "idle", "not live"));
  update($("#alerts"), alerts);
  update($("main"), empty("No values are shown until the bridge answers. This page keeps trying."));
}

function showLost() {
  const last = lastAnswer ? `Its last answer came at ${clock(lastAnswer, Date.now() / 1000)}. ` : "";
  withdraw("lost", alert("bad", "The bridge does not answer", `${last}It has stopped or hangs, or the network is down.`));
}

function expireIn(milliseconds) {
  clearTimeout(expiry);
  expiry = setTimeout(showLost, milliseconds);
  expiresAt = Date.now() + milliseconds;
}

async function refresh() {
  clearTimeout(nextRefresh);
  request?.abort();
  const mine = (request = new AbortController());
  if (document.hidden) return withdraw("paused"); // a tab that nobody sees costs the bridge nothing
  if (expiry === null) expireIn(FRESH_MS);
  const [view, asked] = [route(), performance.now()];
  const limit = setTimeout(() => mine.abort(), GIVE_UP_MS);
  let data = null;
  try {
    const response = await fetch(`view/${view.name}?${view.query}`, { signal: mine.signal });
    if (response.ok) data = await response.json();
  } catch {
    // One lost request is no outage: the expiry decides.
  }
  clearTimeout(limit);
  if (request !== mine) return;
  // An answer is as old as its request, since it may have been held up on the way.
  const age = performance.now() - asked;
  nextRefresh = setTimeout(refresh, Math.max(REFRESH_MS - age, REFRESH_MS / 4));
  if (data && age < FRESH_MS) {
    show(data, view);
    expireIn(FRESH_MS - age);
  }
}

function setQuery(key, value) {
  const { name, query } = route();
  if (key === "find" || key === "troubled") query.delete("page");
  if (value) query.set(key, value);
  else query.delete(key);
  history.replaceState(null, "", `#${name}?${query}`);
  return refresh();
}

async function copy(button) {
  getSelection().selectAllChildren(button);
  // The clipboard API exists only on HTTPS and localhost, and a plant's page is seldom on either.
  const copied = await navigator.clipboard?.writeText(button.textContent).then(() => true, () => false);
  const done = copied || document.execCommand("copy");
  update($("#toast"), done ? `Copied ${button.textContent}` : "Selected: press Ctrl+C to copy");
  setTimeout(() => update($("#toast")), 2000);
}

async function press(button) {
  if (button.matches(".copy")) return copy(button);
  const { key, to } = button.dataset;
  await setQuery(key, to);
  if (key === "page") scrollTo(0, 0);
  if (key === "open") button.scrollIntoView({ block: "nearest" }); // the fold above it has closed
}

function navigate() {
  const tab = route().name === "device" ? "devices" : route().name;
  for (const anchor of document.querySelectorAll("nav a")) {
    anchor.setAttribute("aria-current", anchor.hash === `#${tab}` ? "page" : "false");
  }
  update($("main"));
  scrollTo(0, 0);
  refresh();
}

$("main").addEventListener("click", ({ target }) => target.closest("button") && press(target.closest("button")));
$("main").addEventListener("input", ({ target }) => setQuery("find", target.value));
// Timers stand still while a laptop sleeps, but the wall clock does not.
setInterval(() => expiry !== null && Date.now() > expiresAt && showLost(), 200);
document.addEventListener("visibilitychange", refresh);
addEventListener("hashchange", navigate);
navigate();
