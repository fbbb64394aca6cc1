// Draws the page, and wires the theme, the keys and links to cases.

function setTheme(dark) {
  document.documentElement.dataset.theme = dark ? "dark" : "light";
  find("#theme").textContent = dark ? "Light theme" : "Dark theme";
}

function drawHeading() {
  const ran = report.ranAt && `last run ${report.ranAt.slice(0, 16).replace("T", " ")} UTC`;
  const facts = [counted(skills.length, "skill"), counted(models.length, "model"), ran];
  find("#about").textContent = facts.filter(Boolean).join(" · ");
  const problems =
    report.problems.length &&
    el(
      "details.notice",
      el("summary", counted(report.problems.length, "finding"), " from the checks"),
      el("ul", report.problems.map((problem) => el("li", problem))),
    );
  fill(find("#notices"), report.notices.map((notice) => el("p.notice", notice)), problems);
}

function followLink() {
  const item = report.cases.find(({ key }) => location.hash === `#case-${key}`);
  if (item && item !== opened) openCase(item);
}

function onKey(event) {
  const typing = ["INPUT", "SELECT"].includes(event.target.tagName);
  if (typing || event.ctrlKey || event.metaKey || event.altKey) return;
  const by = { j: 1, k: -1 }[event.key];
  if (by && dialog.open) {
    moveCase(by);
  } else if (by) {
    const rows = [...document.querySelectorAll("#list button")];
    rows[rows.indexOf(document.activeElement) + by]?.focus();
  } else if (event.key === "/" && !dialog.open) {
    event.preventDefault();
    filters.search.focus();
  }
}

const prefersDark = matchMedia("(prefers-color-scheme: dark)");
setTheme(prefersDark.matches);
prefersDark.addEventListener("change", (event) => setTheme(event.matches));
find("#theme").addEventListener("click", () =>
  setTheme(document.documentElement.dataset.theme !== "dark"),
);
addEventListener("keydown", onKey);
addEventListener("hashchange", followLink);

drawHeading();
drawTiles();
drawOverview();
byModel(find("#lift"), liftPlot);
byModel(find("#confusion"), confusion);
drawCases();
followLink();
