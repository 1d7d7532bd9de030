// Counts the memberships that are marked to keep or to remove, and saves the marks as a shell script.

const marksBar = byId("marks");
const saveButton = marksBar.querySelector("button");
const memberships = [...document.querySelectorAll("fieldset")];
let isSaved = true;

// Show how many memberships have each mark. The bar is hidden while none has any.
function updateMarksBar() {
  const keep = countMarks(document, "keep");
  const remove = countMarks(document, "remove");
  const unmarked = memberships.length - keep - remove;
  marksBar.hidden = keep + remove === 0;
  marksBar.querySelector("p").textContent = `${keep} to keep, ${remove} to remove, ${unmarked} not marked`;
}

// Return "SUBJECT in group GROUP", for a comment in the script.
// Every name on the page has its control characters spelt out, so none can end a comment's line.
function membershipText(membership) {
  const subject = membership.closest("article").querySelector("h3").textContent;
  const group = membership.querySelector("legend b").textContent;
  return `${subject} in group ${group}`;
}

// Return the script's lines that remove a membership. If the group gives access elsewhere too, they only preview that.
function removalLines(membership) {
  const { command } = membership.dataset;
  const comesFromIdpToo = "idp" in membership.dataset;
  const needsPreview = "look" in membership.dataset;
  const lines = ["", `# Remove ${membershipText(membership)}`];
  if (comesFromIdpToo) lines.push("# An IdP group gives this group too. Change that at the identity provider.");
  if (!needsPreview) return [...lines, command];
  return [
    ...lines,
    "# LOOK FIRST: this also takes away access elsewhere. Read the preview; to go on, take the # off the line after it.",
    'echo "PREVIEW ONLY. This removal is not made:"',
    `${command} --dry-run`,
    `# ${command}`,
  ];
}

// Return the shell script for the marks: a command for each membership to remove, and a comment for each to keep.
function marksScript() {
  const kept = memberships.filter((membership) => countMarks(membership, "keep") > 0);
  const removed = memberships.filter((membership) => countMarks(membership, "remove") > 0);
  const unmarked = memberships.length - kept.length - removed.length;
  return [
    "#!/bin/sh",
    `# Marks from: ${saveButton.dataset.title}`,
    `# ${saveButton.dataset.subtitle}`,
    `# ${removed.length} to remove, ${kept.length} to keep, ${unmarked} not marked.`,
    "# Read this file, then run it with sh, where lxauth reaches that server. It stops at the first error.",
    "set -e",
    ...removed.flatMap(removalLines),
    "",
    ...kept.map((membership) => `# Keep ${membershipText(membership)}`),
    "",
  ].join("\n");
}

document.addEventListener("change", (event) => {
  if (event.target.type !== "radio") return;
  isSaved = false;
  updateMarksBar();
});
saveButton.addEventListener("click", () => {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([marksScript()], { type: "application/x-sh" }));
  link.download = saveButton.dataset.file;
  link.click();
  isSaved = true;
});
addEventListener("beforeunload", (event) => {
  if (!isSaved) event.preventDefault();  // The browser then asks before it leaves the page.
});
addEventListener("pageshow", updateMarksBar);
