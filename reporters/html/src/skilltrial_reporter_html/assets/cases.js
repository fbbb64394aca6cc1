// The list of cases, and its filters. Only a page of it is ever in the document.

const PAGE = 100;
const URGENCY = { fail: 1, error: 2, skipped: 3, pass: 4 };
const urgency = (item) => (item.marks.includes("regressed") ? 0 : URGENCY[item.status]);
const ordered = [...report.cases].sort((a, b) => urgency(a) - urgency(b));
const searchable = new Map();
const filters = {};
let matching = [];

const hasResult = (item, kind) => item.status === kind || item.marks.includes(kind);
const caseTitle = (item) =>
  item.title && item.title !== item.id ? `${item.id}: ${item.title}` : item.id;

function wordsOf(item) {
  if (!searchable.has(item)) {
    const verdicts = item.arms[0].verdicts?.map((v) => `${v.text} ${v.evidence}`);
    const parts = [item.id, item.title, item.skill, item.model, item.why, item.prompts, verdicts];
    searchable.set(item, parts.flat().join(" ").toLowerCase());
  }
  return searchable.get(item);
}

function caseRow(item) {
  const baseline = item.arms.find((arm) => arm.arm === "without_skill");
  const where = [item.skill, item.tier.slice(0, -1), models.length > 1 && item.model];
  const row = button(
    ".case",
    () => openCase(item),
    badge(item.status),
    el(
      "span.what",
      el("span.title", caseTitle(item), marks(item)),
      el("small", item.why ?? item.fired ?? item.prompts?.[0]),
    ),
    el(
      "span.where",
      el("small", where.filter(Boolean).join(" · ")),
      baseline && el("small", `without it: ${STATUS[baseline.status].toLowerCase()}`),
    ),
  );
  row.id = `row-${item.key}`;
  return el("li", row);
}

function addPage() {
  const list = find("#list");
  const from = list.children.length;
  list.append(...matching.slice(from, from + PAGE).map(caseRow));
  const left = matching.length - list.children.length;
  find("#more").hidden = !left;
  find("#more").textContent = `Show ${Math.min(PAGE, left)} more of ${number(left)}`;
  return list.children[from];
}

function applyFilters() {
  const words = filters.search.value.toLowerCase().split(/\s+/).filter(Boolean);
  const chosen = ["skill", "model", "tier"].filter((name) => filters[name].value);
  matching = ordered.filter(
    (item) =>
      chosen.every((name) => item[name] === filters[name].value) &&
      (!filters.result.value || hasResult(item, filters.result.value)) &&
      words.every((word) => wordsOf(item).includes(word)),
  );
  find("#count").textContent = `${number(matching.length)} of ${counted(ordered.length, "case")}`;
  fill(find("#list"));
  addPage();
}

function showCases(values) {
  for (const [name, control] of Object.entries(filters)) control.value = values[name] ?? "";
  applyFilters();
  find("#cases").scrollIntoView();
  find("#list button")?.focus({ preventScroll: true });
}

function drawCases() {
  const choice = (label, all, pairs) => select(label, [["", all], ...pairs], applyFilters);
  const same = (values) => values.map((value) => [value, value]);
  const results = Object.entries({ ...STATUS, ...MARKS });
  Object.assign(filters, {
    search: el("input", {
      type: "search",
      placeholder: "Search cases, prompts and evidence",
      "aria-label": "Search",
      oninput: applyFilters,
    }),
    result: choice("Result", "Any result", results.map(([k, word]) => [k, word.toLowerCase()])),
    tier: choice("Tier", "Both tiers", same(["triggers", "evals"])),
    skill: choice("Skill", "All skills", same(skills)),
    model: choice("Model", "All models", same(models)),
  });
  fill(find("#filters"), Object.values(filters));
  find("#filters").addEventListener("submit", (event) => event.preventDefault());
  find("#more").addEventListener("click", () => addPage().querySelector("button").focus());
  applyFilters();
}
