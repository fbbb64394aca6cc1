// The trigger confusion matrix: one for each bundle, as only siblings compete for a query.

const MOST_DIAGONAL = 6;

function tallyRuns(cases) {
  // Other tools do not record which skill fired instead, and unknown is not zero.
  const recorded = cases.every((item) => item.firing.others);
  const tally = { runs: 0, hits: 0, none: 0, others: new Map(), recorded };
  for (const { firing } of cases) {
    let rest = firing.runs - (firing.hits ?? 0);
    for (const [name, runs] of Object.entries(firing.others ?? {})) {
      tally.others.set(name, (tally.others.get(name) ?? 0) + runs);
      rest -= runs;
    }
    tally.runs += firing.runs;
    tally.hits += firing.hits ?? 0;
    tally.none += Math.max(0, rest);
  }
  return tally;
}

function heatCell(count, tally, right) {
  if (count === undefined && !tally.recorded) {
    return el("td.heat.nil", { title: "not recorded" }, "–");
  }
  if (!count) return el("td.heat.nil", "0");
  const style = `--share:${Math.round(12 + (38 * count) / tally.runs)}%`;
  const title = `${count} of ${counted(tally.runs, "run")}, ${right ? "as" : "not as"} expected`;
  return el(`td.heat.${right ? "right" : "wrong"}`, { style, title }, number(count));
}

function matrix(bundle, cases, captioned) {
  const groups = [true, false].flatMap((should) => {
    const own = cases.filter((item) => item.should === should);
    return [...groupBy(own, (item) => item.name)].map(([name, members]) => ({
      name,
      should,
      tally: tallyRuns(members),
    }));
  });
  // With many skills the diagonal folds into one column, or the table would be mostly zeros.
  const names = distinct(groups.map((group) => group.name));
  const folded = names.length > MOST_DIAGONAL;
  const takers = groups.flatMap((group) => [...group.tally.others.keys()]).sort();
  const columns = distinct([...(folded ? [] : names), ...takers]);
  const rest = groups.every((group) => group.tally.recorded) ? "no skill" : "another or none";

  const rows = groups.map(({ name, should, tally }) =>
    el(
      "tr",
      el("th", { scope: "row" }, el("span.quiet", should ? "for " : "not for "), name),
      folded && heatCell(tally.hits, tally, should),
      columns.map((column) =>
        column === name && !folded
          ? heatCell(tally.hits, tally, should)
          : heatCell(tally.others.get(column), tally, !should),
      ),
      heatCell(tally.none, tally, !should),
    ),
  );
  const head = ["Query", ...(folded ? ["that skill"] : []), ...columns, rest];
  return el(
    "table.matrix",
    captioned && el("caption", bundle),
    el("thead", el("tr", head.map((name) => el("th", { scope: "col" }, name)))),
    el("tbody", rows),
  );
}

function confusion(model) {
  const graded = (item) => item.firing?.runs && ["pass", "fail"].includes(item.status);
  const cases = report.cases.filter((item) => graded(item) && (!model || item.model === model));
  const bundles = groupBy(cases, (item) => item.plugin);
  if (!bundles.size) return el("p.empty", "No trigger query was measured.");
  return [...bundles].map(([bundle, own]) => matrix(bundle, own, bundles.size > 1));
}
