// The radar's targets, the colour, and the laser's place on an alignment target.

import { svg } from "./dom.js";

const text = (x, y, anchor, words) => svg("text", { x, y, "text-anchor": anchor }, words);

/** Scales are far apart, so that a picture seldom changes its own. */
function scaleFor(number, scales) {
  return scales.find((scale) => scale >= number) ?? 10 ** Math.ceil(Math.log10(number));
}

function targets([distances, signals], [metres, decibels]) {
  const far = scaleFor(Math.max(...distances), [10, 40]);
  const strong = scaleFor(Math.max(...(signals ?? [])), [120, 260]);
  const stems = distances.map((distance, index) => {
    const x = 8 + (144 * Math.max(distance, 0)) / far;
    const y = 100 - (80 * Math.max(signals?.[index] ?? 0, 0)) / strong;
    return [svg("path.stem", { d: `M${x} 100V${y}` }), svg("circle.dot", { cx: x, cy: y, r: 3.5 })];
  });
  return [
    `Targets: ${distances.length}`,
    svg("path.grid", { d: "M8 20H152M8 60H152" }),
    svg("path.axis", { d: "M8 100H152M8 100v3M80 100v3M152 100v3" }),
    text(8, 14, "start", `${strong} ${decibels}`),
    text(8, 115, "middle", "0"), text(80, 115, "middle", far / 2), text(157, 115, "end", `${far} ${metres}`),
    distances.length ? stems : text(80, 80, "middle", "no target"),
  ];
}

function colour(parts) {
  const hex = `#${parts.map((part) => Math.round(part).toString(16).padStart(2, "0")).join("")}`;
  return [
    `Colour ${hex}`,
    svg("rect.swatch", { x: 20, y: 6, width: 120, height: 92, rx: 10, fill: hex }),
    text(80, 115, "middle", hex.toUpperCase()),
  ];
}

function position([vertical, horizontal], [unit]) {
  const edge = scaleFor(Math.hypot(vertical, horizontal ?? 0), [100, 1000, 5000, 25000]);
  const [x, y] = [80 + (48 * horizontal) / edge, 52 - (48 * vertical) / edge];
  return [
    `Laser at vertical ${vertical}, horizontal ${horizontal ?? "unknown"} ${unit}`,
    [48, 24].map((r) => svg("circle.axis", { cx: 80, cy: 52, r })),
    svg("path.grid", { d: "M28 52H132M80 0V104" }),
    text(80, 116, "middle", `outer ring ${edge} ${unit}`),
    // With one axis the laser may be anywhere on a line.
    horizontal === null ? svg("path.stem", { d: `M28 ${y}H132` }) : svg("circle.dot", { cx: x, cy: y, r: 5 }),
  ];
}

const PICTURES = {
  targets: [targets, ([distances]) => Array.isArray(distances)],
  colour: [colour, (parts) => parts.every(Number.isFinite)],
  position: [position, ([vertical]) => Number.isFinite(vertical)],
};

function blank() {
  const frame = svg("rect.blank", { x: 20, y: 6, width: 120, height: 92, rx: 10 });
  return ["No value", frame, text(80, 56, "middle", "no value")];
}

export function picture({ kind, values, units }) {
  const [draw, hasValues] = PICTURES[kind];
  const [label, ...shapes] = hasValues(values) ? draw(values, units) : blank();
  return svg(`svg.picture.${kind}`, { viewBox: "0 0 160 120", role: "img", "aria-label": label }, shapes);
}
