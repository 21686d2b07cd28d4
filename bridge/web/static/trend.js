// A measurement's recent past. The line is never drawn across a time when it was Bad.

import { h, svg } from "./dom.js";

const POINTS = 300;
const [UNCERTAIN, BAD] = ["2", "3"];
const [TOP, BOTTOM, HEIGHT] = [8, 92, 100];

function unpack(base64) {
  const bytes = Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
  return [...new Float32Array(bytes.buffer)];
}

function linePath(values, marks, start, low, high) {
  const y = (value) => (high > low ? BOTTOM - ((BOTTOM - TOP) * (value - low)) / (high - low) : 50);
  return values.map((value, index) => {
    if (!Number.isFinite(value)) return "";
    const point = `${start + index + 1} ${y(value).toFixed(1)}`;
    const joined = Number.isFinite(values[index - 1]) && marks[index] !== BAD;
    return joined ? `L${point}` : `M${point}h0`; // h0 makes a lone point show as a dot
  }).join("");
}

function bands(name, marks, mark, start) {
  const percent = (points) => `${((100 * points) / POINTS).toFixed(2)}%`;
  return [...marks.matchAll(new RegExp(`${mark}+`, "g"))].map((run) =>
    svg(`rect.${name}`, { x: percent(start + run.index), width: percent(run[0].length) }));
}

const short = (number) => String(Number(number.toPrecision(5)));

export function trend({ values: packed, marks }, span, name = "") {
  const values = unpack(packed);
  const known = values.filter(Number.isFinite);
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const start = POINTS - values.length;
  const gaps = bands("gap", marks, BAD, start);
  const range = low < high ? `${short(low)} to ${short(high)}` : known.length ? short(low) : "no values";
  const label = `Trend over ${span}: ${range}; gaps: ${gaps.length}`;
  return h("figure.trend",
    svg("svg", { role: "img", "aria-label": label },
      svg("g", gaps, bands("doubt", marks, UNCERTAIN, start)),
      svg("svg", { viewBox: `0 0 ${POINTS} ${HEIGHT}`, preserveAspectRatio: "none" },
        svg("path.line", { d: linePath(values, marks, start, low, high) }))),
    h("figcaption", h("span", `${name && `${name}, `}last ${span}`), h("span", range)));
}

export function legend() {
  const key = (name, text) => h("span", svg("svg.key", svg(`rect.${name}`, { width: "100%" })), text);
  return h("p.legend", key("gap", "Bad or interrupted"), key("doubt", "uncertain"));
}
