"use strict";
// Shows values under the pointer. Text reaches the page only as text nodes, never as markup.

const tip = document.getElementById("tip");
const cursor = Object.assign(document.createElement("div"), { className: "cursor" });
const parsed = new WeakMap();

function dataOf(plot) {
  if (!parsed.has(plot)) {
    const data = JSON.parse(plot.dataset.hover);
    data.names = data.names.split("|");
    data.rows = data.rows.map(([label, color, values]) => ({ label, color, values: values.split("|") }));
    parsed.set(plot, data);
  }
  return parsed.get(plot);
}

function element(name, className, ...children) {
  const made = Object.assign(document.createElement(name), { className });
  made.append(...children);
  return made;
}

function describeSlot(plot, clientX) {
  const { edges, names, unit, rows } = dataOf(plot);
  const box = plot.getBoundingClientRect();
  const after = edges.findIndex((edge) => edge > (clientX - box.left) / box.width);
  const slot = after < 0 ? names.length - 1 : Math.max(0, after - 1);
  cursor.style.left = `${100 * edges[slot]}%`;
  cursor.style.width = `${100 * (edges[slot + 1] - edges[slot])}%`;
  plot.append(cursor);
  const lines = rows.map(({ label, color, values }) =>
    element("div", "", element("i", color), `${label} `, element("b", "", values[slot]), ` ${unit}`));
  tip.replaceChildren(element("small", "", names[slot]), ...lines);
}

function hide() {
  tip.hidden = true;
  cursor.remove();
}

function show(event) {
  const target = event.target.closest?.("[data-tip], [data-hover]");
  if (!target) return hide();
  if (target.dataset.hover) describeSlot(target, event.clientX);
  else tip.textContent = target.dataset.tip;
  tip.hidden = false;
  tip.style.left = "0";
  const { width, height } = tip.getBoundingClientRect();
  const room = document.documentElement.clientWidth;
  const left = event.clientX + 16 + width < room ? event.clientX + 16 : event.clientX - 16 - width;
  tip.style.left = `${Math.max(4, left)}px`;
  tip.style.top = `${Math.max(4, event.clientY - height - 12)}px`;
}

addEventListener("pointermove", show);
addEventListener("pointerdown", show);
addEventListener("scroll", hide, true);
addEventListener("beforeprint", () => document.querySelectorAll("details").forEach((part) => (part.open = true)));
