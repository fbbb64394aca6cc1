// The tiles, the skill by model table and the lift plot.

function drawTiles() {
  const words = { pass: "Passed", fail: "Failed", error: "Errors", skipped: "Skipped" };
  Object.assign(words, { regressed: "Regressed", flaky: "Flaky", stale: "Stale" });
  const tiles = Object.entries(words).map(([kind, word]) => {
    const count = report.cases.filter((item) => hasResult(item, kind)).length;
    if (!count && ["skipped", "flaky", "stale"].includes(kind)) return null;
    return button(
      `.tile.${count ? kind : "zero"}`,
      () => showCases({ result: kind }),
      el("span", word),
      el("strong", number(count)),
    );
  });
  fill(find("#tiles"), tiles);
}

function scoreLine(label, score) {
  if (!score) return null;
  const { pass = 0, fail = 0, error = 0, skipped = 0 } = score.counts;
  const parts = Object.entries({ pass, fail, error, skipped }).map(
    ([status, count]) => count && el(`i.${status}`, { style: `flex:${count}` }),
  );
  const apart = [error && counted(error, "error"), skipped && `${skipped} skipped`];
  return el(
    "span.line",
    el("span.label", label),
    el("span.bar", parts),
    el("b", pass + fail ? `${pass}/${pass + fail}` : "–"),
    el("small", [...score.rate, ...apart].filter(Boolean).join(" · ")),
  );
}

function scoreCell(score) {
  if (!score) return el("td.quiet", "not run");
  const lift = score.lift;
  const lines = [
    scoreLine("Triggers", score.triggers),
    scoreLine("Evals", score.evals),
    lift &&
      el(
        "span.line",
        el("span.label", "Lift"),
        el("span.gain", el("b", lift.points), badge(lift.verdict, lift.verdict)),
      ),
  ];
  const open = () => showCases({ skill: score.skill, model: score.model });
  return el("td", button(".cell", open, lines));
}

function drawOverview() {
  const rows = [...groupBy(report.scores, (score) => score.skill)].map(([skill, scores]) => {
    const bundle = scores[0].plugin !== report.project && el("small", scores[0].plugin);
    const cells = models.map((model) => scoreCell(scores.find((s) => s.model === model)));
    return el("tr", el("th", { scope: "row" }, skill, bundle), cells);
  });
  const head = ["Skill", ...models].map((name) => el("th", { scope: "col" }, name));
  const table = el(
    models.length === 1 ? "table.scores.single" : "table.scores",
    el("thead", el("tr", head)),
    el("tbody", rows),
  );
  fill(find("#overview .scroll"), rows.length ? table : el("p.empty", "No case was run."));
}

function liftRow(score, lift, against) {
  const at = (value) => `${(value + 1) * 50}%`;
  const range = `left:${at(lift.low)};width:${(lift.high - lift.low) * 50}%`;
  const subject = [models.length > 1 && score.model, against].filter(Boolean).join(" · ");
  return el(
    `div.lift.${lift.verdict}`,
    el("div.name", el("b", score.skill), subject && el("small", subject)),
    el(
      "div.track",
      { role: "img", "aria-label": lift.text },
      el("i.range", { style: range }),
      el("i.point", { style: `left:${at(lift.value)}` }),
    ),
    el("div.figure", badge(lift.verdict, lift.verdict)),
    el("small.details", el("b", lift.text), ` · ${lift.tally}`, el("span", lift.notes.join(" · "))),
  );
}

function liftPlot(model) {
  const rows = [...report.pooled, ...report.scores]
    .filter((score) => !model || score.model === model)
    .flatMap((score) => [
      score.lift && liftRow(score, score.lift),
      score.oldLift && liftRow(score, score.oldLift, "over the old version"),
    ])
    .filter(Boolean);
  if (!rows.length) return el("p.empty", "No eval was measured both with and without its skill.");
  const ticks = ["−100", "−50", "0", "+50", "+100"].map((tick) => el("span", el("span", tick)));
  return [el("div.lift.axis", { "aria-hidden": true }, el("div.name"), el("div.ticks", ticks)), rows];
}
