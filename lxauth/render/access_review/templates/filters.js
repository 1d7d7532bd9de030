// Searches and filters the people, in the map and among the cards, and shows a long list a part at a time.

const searchBox = byId("search");
const projectFilter = byId("project");
const wordFilter = byId("word");
const flagFilter = byId("flag");
const moreButtons = document.querySelectorAll(".further");
const shownAtFirst = Number(byId("map").dataset.atOnce);
let mostShown = shownAtFirst;

const projectNames = [...projectFilter.options].slice(1).map((option) => option.textContent).join(" ");
const cards = [...document.querySelectorAll("#people article")];
const people = [...document.querySelectorAll("#map tbody tr")].map((row, index) => {
  const flags = row.dataset.flags.split(" ");
  // Whoever holds the server or can take it is in every project, and a search for one must find them.
  const extraText = flags.includes("administrator") || flags.includes("climber") ? projectNames : "";
  return { row, card: cards[index], flags, searchText: `${row.dataset.find} ${extraText}`.toLowerCase() };
});

const withCommas = (number) => number.toLocaleString("en");

// Return whether one of the person's cells has both the chosen project and the chosen word, where those are chosen.
function matchesAccess(person) {
  const project = projectFilter.value;
  const word = wordFilter.value;
  if (!project && !word) return true;
  person.cells ??= [...person.row.querySelectorAll(".cell")].map(({ dataset }) => ({
    places: dataset.in.split(" "),
    words: dataset.can.split(" "),
  }));
  return person.cells.some(({ places, words }) => {
    const hasProject = !project || places.includes(project) || places.includes("*");
    const hasWord = !word || words.includes(word);
    return hasProject && hasWord;
  });
}

// Return whether the person fits the choice under "Show": a flag, or the state of their marks.
function matchesFlag({ card, flags }) {
  const flag = flagFilter.value;
  if (!flag) return true;
  if (flag === "removed") return countMarks(card, "remove") > 0;
  if (flag === "undecided") return card.querySelector("fieldset:not(:has(:checked))") !== null;
  return flags.includes(flag);
}

// Show the rows and cards of the first people who match the search and the filters, and say how many match.
function applyFilters() {
  const terms = searchBox.value.toLowerCase().split(/\s+/);
  let matchCount = 0;
  for (const person of people) {
    const matchesSearch = terms.every((term) => person.searchText.includes(term));
    const matches = matchesSearch && matchesAccess(person) && matchesFlag(person);
    if (matches) matchCount += 1;
    for (const element of [person.row, person.card]) {
      element.toggleAttribute("hidden", !matches);
      if (matches) element.classList.toggle("later", matchCount > mostShown);
    }
  }
  const status = `Filtered to ${withCommas(matchCount)} of ${withCommas(people.length)}, here and under "Each person".`;
  byId("shown").textContent = matchCount < people.length ? status : "";
  for (const button of moreButtons) {
    button.hidden = matchCount <= mostShown;
    button.textContent = `Show more (${withCommas(matchCount - mostShown)} to go)`;
  }
}

byId("filters").hidden = false;
byId("filters").addEventListener("input", () => {
  mostShown = shownAtFirst;
  applyFilters();
});
for (const button of moreButtons) {
  button.addEventListener("click", () => {
    mostShown *= 2;
    applyFilters();
  });
}
addEventListener("pageshow", applyFilters);  // A reload may bring back what was typed.
