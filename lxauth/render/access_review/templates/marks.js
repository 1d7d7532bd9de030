// The marks, and the file of commands that they become.

const bar = byId("marks"), save = bar.querySelector("button");
const memberships = [...document.querySelectorAll("fieldset")];
let isSaved = true;

function count() {
  const keep = marked(document, "keep"), remove = marked(document, "remove");
  bar.hidden = keep + remove === 0;
  bar.querySelector("p").textContent = `${keep} to keep, ${remove} to remove, ${memberships.length - keep - remove} not marked`;
}

// Every name on the page has its control characters spelt out, so none can end a comment's line.
function about(membership) {
  const subject = membership.closest("article").querySelector("h3").textContent;
  return `${subject} in group ${membership.querySelector("legend b").textContent}`;
}

function removal(membership) {
  const { command, look, idp } = membership.dataset;
  const lines = ["", `# Remove ${about(membership)}`];
  if (idp !== undefined) lines.push("# An IdP group gives this group too. Change that at the identity provider.");
  if (look === undefined) return [...lines, command];
  return [
    ...lines,
    "# LOOK FIRST: this also takes away access elsewhere. Read the preview; to go on, take the # off the line after it.",
    'echo "PREVIEW ONLY. This removal is not made:"',
    `${command} --dry-run`,
    `# ${command}`,
  ];
}

function commands() {
  const having = (value) => memberships.filter((one) => marked(one, value));
  const kept = having("keep"), removed = having("remove");
  return [
    "#!/bin/sh",
    `# Marks from: ${save.dataset.title}`,
    `# ${save.dataset.subtitle}`,
    `# ${removed.length} to remove, ${kept.length} to keep, ${memberships.length - kept.length - removed.length} not marked.`,
    "# Read this file, then run it with sh, where lxauth reaches that server. It stops at the first error.",
    "set -e",
    ...removed.flatMap(removal),
    "",
    ...kept.map((one) => `# Keep ${about(one)}`),
    "",
  ].join("\n");
}

document.addEventListener("change", (event) => {
  if (event.target.type !== "radio") return;
  isSaved = false;
  count();
});
save.addEventListener("click", () => {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([commands()], { type: "application/x-sh" }));
  link.download = save.dataset.file;
  link.click();
  isSaved = true;
});
addEventListener("beforeunload", (event) => isSaved || event.preventDefault());
addEventListener("pageshow", count);
