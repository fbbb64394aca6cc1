// One trial: its verdicts, transcript and file changes.

const SPEAKERS = { prompt: "User", text: "Agent", notice: "Notice", failure: "Error" };

function verdictList(verdicts) {
  const items = verdicts.map(({ text, passed, evidence, note }) => {
    const status = passed === undefined ? "skipped" : passed ? "pass" : "fail";
    const sign = { pass: "✓", fail: "✕", skipped: "–" }[status];
    return el(
      `li.verdict.${status}`,
      el("span.sign", { role: "img", "aria-label": STATUS[status] }, sign),
      el("div", el("p", text), evidence && el("pre", evidence), note && el("p.caution", note)),
    );
  });
  return items.length && [el("h4", "Verdicts"), el("ul.verdicts", items)];
}

function step(event) {
  if (event.kind === "skill") return el("li.loaded", "Skill fired: ", el("b", event.text));
  if (event.kind !== "tool") {
    return el(`li.said.${event.kind}`, el("small", SPEAKERS[event.kind]), el("p", event.text));
  }
  return el(
    "li.tool",
    el(
      "details",
      el(
        "summary",
        el("b", event.name),
        el("code", event.subject ?? event.input.slice(0, 200)),
        event.failed && badge("fail", "failed"),
      ),
      el("pre", event.input),
      event.output && [el("small", "Result"), el("pre", event.output)],
    ),
  );
}

function diffView(diff) {
  const lines = diff.replace(/\n$/, "").split("\n");
  const opensFile = (at) => lines[at]?.startsWith("--- ") && lines[at + 1]?.startsWith("+++ ");
  const kind = (line, at) => {
    if (opensFile(at) || opensFile(at - 1) || line.startsWith("diff ")) return "file";
    return { "+": "add", "-": "remove", "@": "hunk" }[line[0]] ?? "same";
  };
  const spans = lines.map((line, at) => el(`span.${kind(line, at)}`, `${line}\n`));
  return el("pre.diff", { tabindex: 0 }, el("code", spans));
}

function fileChanges(trial) {
  const files = trial.files.map((file) =>
    el(
      "li",
      el(`span.mark.${file.change}`, file.change),
      el("code", file.link ? `${file.path} → ${file.link}` : file.path),
      file.note && el("small", file.note),
      file.image && el("img", { src: file.image, alt: file.path }),
    ),
  );
  const more = trial.moreFiles && el("li.quiet", `and ${counted(trial.moreFiles, "more file")}`);
  return [
    el("h4", "Files changed"),
    files.length ? el("ul.files", files, more) : el("p.quiet", "None."),
    trial.diff && diffView(trial.diff),
  ];
}

function trialView(trial, item) {
  return [
    el("p.quiet.figures", trial.figures.join(" · ")),
    trial.error && el("pre.problem", trial.error),
    verdictList(trial.verdicts),
    el("h4", "Transcript"),
    trial.steps ? el("ol.transcript", trial.steps.map(step)) : el("p.quiet", "Not recorded."),
    item.tier === "evals" && trial.files && fileChanges(trial),
    el("p.quiet.folder", el("code", trial.folder)),
  ];
}
