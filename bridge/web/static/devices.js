// All devices at a glance, with whatever is wrong on top.

import { h } from "./dom.js";
import { badge, capital, clock, empty, heading, icon, link, pager, plural, quality, search, setter, since, toggle, value } from "./parts.js";
import { picture } from "./pictures.js";
import { trend } from "./trend.js";

const FEW = 8;

function summary({ bad = 0, warn = 0, idle = 0, good = 0 }) {
  const total = bad + warn + idle + good;
  const troubled = bad + warn;
  if (troubled) return `${troubled} of ${plural(total, "device")} need${troubled === 1 ? "s" : ""} attention`;
  if (idle) return `Waiting for ${idle} of ${plural(total, "device")}`;
  if (total < 2) return total ? "The device is Good" : "No devices are configured";
  return `All ${total} devices are Good`;
}

function trouble({ name, level, title, reason, since: time }, now) {
  return h(`a.trouble.${level}`, { href: link("device", { name }) }, icon(level),
    h("div", h("strong", `${name}: ${title}`), h("p", capital(reason))),
    h("span.when", since(time, now)));
}

function card({ name, model, verdict, readings: [main, ...others], ...device }, now) {
  const labelled = (reading) => [h("dt", reading.name), h("dd", value(reading),
    reading.level !== "good" && reading.text !== null && quality(reading))];
  return h(`a.card.panel.${verdict.level}`, { href: link("device", { name }) },
    h("div",
      h("div.top", h("h2", name), badge(verdict.level, verdict.title)),
      h("div.top.muted", h("span", model), h("span.when", `since ${clock(verdict.since, now)}`))),
    h("div.body",
      h("div", main && h("dl.main", labelled(main)), h("dl.others", others.map(labelled))),
      device.picture && picture(device.picture)),
    device.trend && trend(device.trend, "min", main.name));
}

export function devices({ levels, troubles, cards, paging, now }, query) {
  const count = Object.values(levels).reduce((sum, each) => sum + each, 0);
  const more = (levels.bad ?? 0) + (levels.warn ?? 0) - troubles.length;
  const filtered = query.has("find") || query.has("troubled");
  const tools = [search(query, "Find a device"), toggle("troubled", query, "All", "Needing attention")];
  return [
    heading(summary(levels), null, (count > FEW || filtered) && tools),
    h("div.troubles", troubles.map((each) => trouble(each, now)),
      more > 0 && !query.has("troubled") && setter("troubled", "1", {}, `Show these and ${more} more`)),
    h("div.cards", cards.map((each) => card(each, now))),
    filtered && !cards.length && empty("No device matches."),
    pager(paging),
  ];
}
