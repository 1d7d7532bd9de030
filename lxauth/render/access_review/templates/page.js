"use strict";
const byId = (id) => document.getElementById(id);
const cards = [...document.querySelectorAll("#people article")];
const people = [...document.querySelectorAll("#map tbody tr")].map((row, index) => ({
  row,
  card: cards[index],
  text: row.dataset.find.toLowerCase(),
  flags: row.dataset.flags.split(" "),
}));
const number = (value) => value.toLocaleString("en");
const marked = (within, value) => within.querySelectorAll(`input[value="${value}"]:checked`).length;

// Search and filters

const search = byId("search"), project = byId("project"), word = byId("word"), flag = byId("flag");
const further = document.querySelectorAll(".further"), atOnce = Number(byId("map").dataset.atOnce);
let limit = atOnce;

function reaches(person) {
  person.cells ??= [...person.row.querySelectorAll(".cell")].map(({ dataset }) => ({
    places: dataset.in.split(" "),
    words: dataset.can.split(" "),
  }));
  return person.cells.some(({ places, words }) =>
    (!project.value || places.includes(project.value) || places.includes("*")) &&
    (!word.value || words.includes(word.value)));
}

function isFlagged({ card, flags }) {
  if (flag.value === "removed") return marked(card, "remove") > 0;
  if (flag.value === "undecided") return card.querySelector("fieldset:not(:has(:checked))") !== null;
  return flags.includes(flag.value);
}

function filter() {
  const terms = search.value.toLowerCase().split(/\s+/);
  let found = 0;
  for (const person of people) {
    const fits = terms.every((term) => person.text.includes(term)) &&
      (!(project.value || word.value) || reaches(person)) &&
      (!flag.value || isFlagged(person));
    found += fits;
    for (const element of [person.row, person.card]) {
      if (element.hidden === fits) element.hidden = !fits;
      if (fits) element.classList.toggle("later", found > limit);
    }
  }
  const text = `Filtered to ${number(found)} of ${number(people.length)}, here and under "Each person".`;
  byId("shown").textContent = found < people.length ? text : "";
  for (const button of further) {
    button.hidden = found <= limit;
    button.textContent = `Show more (${number(found - limit)} to go)`;
  }
}

byId("filters").hidden = false;
byId("filters").addEventListener("input", () => { limit = atOnce; filter(); });
for (const button of further) button.addEventListener("click", () => { limit *= 2; filter(); });
addEventListener("pageshow", () => { filter(); count(); });  // A reload may bring back what was typed and marked.

// A cell opens its person's card. The card itself moves, so that each mark exists once.

const dialog = document.querySelector("dialog");
let opened = null;

function putBack() {
  if (!opened) return;
  const { card, gap, target, wasHidden } = opened;
  target.classList.remove("chosen");
  card.hidden = wasHidden;
  gap.replaceWith(card);
  opened = null;
}

function close() {
  dialog.close();
  putBack();
}

document.addEventListener("click", (event) => {
  const link = event.target.closest("a");
  if (link?.classList.contains("opens")) {
    event.preventDefault();
    putBack();
    const target = byId(link.hash.slice(1)), card = target.closest("article");
    opened = { card, target, gap: document.createComment(""), wasHidden: card.hidden };
    card.replaceWith(opened.gap);
    card.hidden = false;
    target.classList.add("chosen");
    dialog.append(card);
    dialog.showModal();
    target.scrollIntoView({ block: "nearest" });
  } else if (dialog.open && (link || event.target === dialog || event.target.matches(".close"))) {
    close();
  }
});
dialog.addEventListener("close", () => dialog.open || putBack());
addEventListener("beforeprint", close);

// Marks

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
