// Search, filters, and a long list in parts.

const cards = [...document.querySelectorAll("#people article")];
// An administrator is in every project, and a search for one must find them.
const everywhere = [...byId("project").options].slice(1).map((option) => option.textContent).join(" ");
const people = [...document.querySelectorAll("#map tbody tr")].map((row, index) => ({
  row,
  card: cards[index],
  text: `${row.dataset.find} ${row.dataset.flags.split(" ").includes("administrator") ? everywhere : ""}`.toLowerCase(),
  flags: row.dataset.flags.split(" "),
}));
const number = (value) => value.toLocaleString("en");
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
addEventListener("pageshow", filter);  // A reload may bring back what was typed.
