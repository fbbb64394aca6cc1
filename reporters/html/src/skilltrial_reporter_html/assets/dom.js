"use strict";

const report = JSON.parse(document.getElementById("data").textContent);
const find = (selector) => document.querySelector(selector);
const STATUS = { pass: "Pass", fail: "Fail", error: "Error", skipped: "Skipped" };
const MARKS = {
  regressed: "regressed",
  fixed: "fixed",
  flaky: "flaky",
  stale: "stale",
  weak: "weak assertion",
};

// Strings become text nodes, never markup: all that a suite or an agent wrote goes through here.
function el(spec, ...children) {
  const [tag, ...classes] = spec.split(".");
  const node = document.createElement(tag);
  if (classes.length) node.className = classes.join(" ");
  if (children[0]?.constructor === Object) {
    for (const [name, value] of Object.entries(children.shift())) {
      if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
      else if (value !== undefined) node.setAttribute(name, value);
    }
  }
  return fill(node, children);
}

function fill(node, ...children) {
  node.replaceChildren();
  for (const child of children.flat(Infinity)) if (child) node.append(child);
  return node;
}

const button = (spec, onclick, ...children) =>
  el(`button${spec}`, { type: "button", onclick }, children);
const badge = (status, text = STATUS[status]) => el(`span.badge.${status}`, text);
const marks = (item) => item.marks.map((mark) => el(`span.mark.${mark}`, MARKS[mark]));
const distinct = (values) => [...new Set(values)];
const number = (value) => value.toLocaleString("en");
const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

function groupBy(items, key) {
  const groups = new Map();
  for (const item of items) {
    if (!groups.has(key(item))) groups.set(key(item), []);
    groups.get(key(item)).push(item);
  }
  return groups;
}

const models = distinct(report.scores.map((score) => score.model)).sort();
const skills = distinct(report.scores.map((score) => score.skill));

function select(label, options, onchange) {
  const choices = options.map(([value, text]) => el("option", { value }, text));
  return el("select", { "aria-label": label, onchange }, choices);
}

// Draws a section for one model or for all, with a choice when there are several.
function byModel(section, draw) {
  const show = (model) => fill(section.querySelector(".scroll"), draw(model));
  if (models.length > 1) {
    const options = [["", "All models"], ...models.map((model) => [model, model])];
    const label = `Model for ${section.querySelector("h2").textContent.toLowerCase()}`;
    section.querySelector("header").append(select(label, options, (e) => show(e.target.value)));
  }
  show("");
}
