// The dialog for one case, with its arms side by side.

const ARMS = { with_skill: "With the skill", without_skill: "Without it", old_skill: "Old skill" };
const dialog = find("#detail");
const parsed = new Promise((done) => addEventListener("DOMContentLoaded", done));
let opened = null;

async function trialsOf(item) {
  await parsed;
  const packed = document.getElementById(`trials-${item.key}`);
  if (!packed) return [];
  const bytes = Uint8Array.from(atob(packed.textContent), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(stream).json();
}

function runName(trial, item) {
  if (trial.status === "error" || item.tier === "evals") return STATUS[trial.status].toLowerCase();
  return trial.fired.length ? trial.fired.join(", ") : "no skill";
}

function armView(arm, trials, item) {
  const body = el("div");
  const tabs = trials.map((trial) =>
    button(".run", () => choose(trial), `Run ${trial.repeat}: ${runName(trial, item)}`),
  );
  function choose(trial) {
    tabs.forEach((tab, at) => tab.setAttribute("aria-pressed", trials[at] === trial));
    fill(body, trialView(trial, item));
  }
  if (trials.length) {
    choose(trials.find((trial) => trial.repeat === arm.first) ?? trials[0]);
  } else {
    fill(
      body,
      el("p.quiet.figures", arm.figures?.join(" · ")),
      arm.error && el("pre.problem", arm.error),
      verdictList(arm.verdicts ?? []),
      el("p.quiet.folder", "No transcript: the run's folder was not where this page was made."),
    );
  }
  return el(
    "section.arm",
    { "aria-label": ARMS[arm.arm] },
    el("h3", item.tier === "evals" ? ARMS[arm.arm] : "Runs", badge(arm.status)),
    arm.notices?.map((notice) => el("p.caution", notice)),
    tabs.length > 1 && el("div.runs", tabs),
    body,
  );
}

async function openCase(item) {
  opened = item;
  const trials = await trialsOf(item);
  if (opened !== item) return;
  const place = item.line ? `${item.path}:${item.line}` : item.path;
  const quoted = (title, text) => text && el("div.task", el("h4", title), el("p", text));
  const several = item.prompts?.length > 1;
  const content = el(
    "div.content",
    { tabindex: -1 },
    item.prompts?.map((prompt, at) => quoted(several ? `Turn ${at + 1}` : "Prompt", prompt)),
    quoted("Expected output", item.expected),
    quoted("The skill", item.fired),
    el("div.arms", item.arms.map((arm, at) => armView(arm, trials[at] ?? [], item))),
  );
  fill(
    dialog,
    el(
      "header",
      el(
        "div",
        el("h2", { id: "detail-title" }, caseTitle(item)),
        el("p.quiet", badge(item.status), marks(item), `${item.skill} · ${item.model} · ${place}`),
      ),
      el(
        "nav",
        button("", () => moveCase(-1), "Previous"),
        button("", () => moveCase(1), "Next"),
        button("", () => dialog.close(), "Close"),
      ),
    ),
    content,
  );
  if (!dialog.open) dialog.showModal();
  content.focus();
  history.replaceState(null, "", `#case-${item.key}`);
}

function moveCase(by) {
  const next = matching[matching.indexOf(opened) + by];
  if (next) openCase(next);
}

dialog.addEventListener("click", (event) => event.target === dialog && dialog.close());
dialog.addEventListener("close", () => {
  if (dialog.open) return;
  history.replaceState(null, "", location.href.split("#")[0]);
  document.getElementById(`row-${opened.key}`)?.focus();
  opened = null;
});
